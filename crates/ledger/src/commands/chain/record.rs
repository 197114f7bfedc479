//! A run of final blocks: its deposits, its redemptions, and the withdrawals that it has outlasted.

use std::{ops::Range, time::Duration};

use serde::Serialize;
use serde_json::json;
use valetkey_protocol::{
    Address, Amount, Evidence, Reason, Result, Timestamp,
    chain::{Block, Inflow, Redemption, Stretch, Sums},
    methods::WithdrawalStatus,
};

use super::revise;
use crate::{
    Command, Names,
    damage::damaged,
    draft::Draft,
    records::{Chain, Deposit, Key, StrayRedemption, VoucherId, Waypoint, Withdrawal, chain::Progress},
};

/// Blocks in which nothing happened are recorded this often at most.
const IDLE_INTERVAL: Duration = Duration::from_mins(10);
const ANCHOR_INTERVAL: Duration = Duration::from_hours(1);
const ANCHORS: usize = 6;

/// It makes one entry, however much has happened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RecordStretch {
    /// Of the [`Chain`] from whose place the reading began.
    pub revision: u64,
    pub stretch: Stretch,
    /// Withdrawals that the vault, asked at the stretch's last block, says it has not redeemed.
    pub unredeemed: Vec<u64>,
    /// Those of the chain's `midway_to` that the node still had while the stretch was read.
    pub standing: Vec<Block>,
}

/// What the operator should be told of a stretch.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Recorded {
    /// Inflows that credit nobody.
    pub uncredited: Vec<Inflow>,
    /// Redemptions that pay no pending withdrawal.
    pub strays: Vec<Redemption>,
}

impl RecordStretch {
    pub fn new(revision: u64, stretch: Stretch, unredeemed: Vec<u64>) -> Self {
        Self { revision, stretch, unredeemed, standing: Vec::new() }
    }

    /// Whether it would make an entry. A broker that asks this first leaves the writer alone on an idle chain.
    pub fn is_worth_recording(&self, chain: &Chain, now: Timestamp) -> bool {
        let Progress::Following(reached) = Progress::of(chain) else { return true };
        // The ledger's time may have been set back.
        let has_waited = now.since(chain.reached_at).max(chain.reached_at.since(now)) >= IDLE_INTERVAL;
        let is_awaited = chain.midway_to.iter().any(|block| self.covers(block));
        let has_fallen = chain.sums().iter().any(|sums| !self.stretch.sums.contains(sums));
        !self.stretch.is_idle()
            || has_fallen
            || !self.unredeemed.is_empty()
            || is_awaited
            || (has_waited && self.stretch.last != reached)
    }

    /// Whether `block` is known to be the stretch's last, or to lie before it on the same branch.
    fn covers(&self, block: &Block) -> bool {
        let last = self.stretch.last;
        *block == last || (block.number <= last.number && self.standing.contains(block))
    }

    /// Its redemptions count first, and then its inflows.
    pub(super) fn event_count(&self) -> usize {
        self.stretch.redemptions.len() + self.stretch.inflows.len()
    }

    fn events(&self, range: &Range<usize>) -> (&[Redemption], &[Inflow]) {
        let Stretch { inflows, redemptions, .. } = &self.stretch;
        let border = redemptions.len();
        let redemptions = &redemptions[range.start.min(border)..range.end.min(border)];
        (redemptions, &inflows[range.start.saturating_sub(border)..range.end.saturating_sub(border)])
    }

    pub(super) fn name_events(&self, range: &Range<usize>, names: &mut Names) {
        let (redemptions, inflows) = self.events(range);
        let of_inflow = |it: &Inflow| [deposit_key(it), Key::Wallet(it.from), Key::Balances(it.from)];
        names.records.extend(inflows.iter().flat_map(of_inflow));
        names.records.extend(redemptions.iter().map(|it| Key::VoucherId(it.id)));
    }

    /// Records these of its events, after all those before them. With the last, it moves the chain's place. It gives
    /// `None` if the reading no longer counts.
    pub(super) fn record_events(&self, draft: &mut Draft<'_>, range: &Range<usize>) -> Result<Option<Recorded>> {
        let known = draft.state().require_view::<Chain>(())?;
        // A stray redemption in an earlier part must not keep the rest from being recorded.
        let is_stopped = known.stopped.is_some() && range.start == 0;
        if known.revision != self.revision || is_stopped || !self.is_worth_recording(&known, draft.now) {
            return Ok(None);
        }
        let mut chain = Chain::clone(&known);
        advance(&mut chain, &self.stretch)?;
        let is_last = range.end == self.event_count();
        if !is_last {
            chain = Chain::clone(&known);
        }
        if known.is_rescan {
            chain.replaced_to = chain.replaced_to.max(Some(self.stretch.last.number));
        }
        chain.midway_to.retain(|block| !self.covers(block));
        chain.midway_to.extend((!is_last).then_some(self.stretch.last));

        let (redemptions, inflows) = self.events(range);
        let mut withdrawals = Vec::new();
        for redemption in redemptions {
            withdrawals
                .extend(draft.state().view::<VoucherId>(redemption.id)?.map(|it| Key::Withdrawal(it.withdrawal)));
        }
        draft.state().load_ahead(&withdrawals, &[])?;
        let mut recorded = Recorded::default();
        for redemption in redemptions {
            match settle(draft, &mut chain, redemption)? {
                Settlement::Stray => recorded.strays.push(redemption.clone()),
                Settlement::Paid | Settlement::SeenBefore => {}
            }
        }
        for inflow in inflows {
            match credit(draft, &chain, inflow)? {
                Crediting::CreditsNobody => recorded.uncredited.push(inflow.clone()),
                Crediting::Credited | Crediting::SeenBefore | Crediting::OtherToken => {}
            }
        }
        if is_last {
            revise(draft, Chain { reached_at: draft.now, ..chain });
        } else if chain != *known {
            draft.put(chain);
        }
        Ok(Some(recorded))
    }
}

impl Command for RecordStretch {
    type Output = Recorded;

    fn method(&self) -> &'static str {
        "chain_blocks"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: json!({ "last": self.stretch.last }).to_string() }
    }

    fn names(&self, names: &mut Names) {
        self.name_events(&(0..self.event_count()), names);
        names.records.extend(self.unredeemed.iter().copied().map(Key::Withdrawal));
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Recorded> {
        let Some(recorded) = self.record_events(draft, &(0..self.event_count()))? else {
            return Ok(Recorded::default());
        };
        self.unredeemed.iter().try_for_each(|&id| lapse_if_overdue(draft, id, self.stretch.last))?;
        Ok(recorded)
    }
}

/// The vault has said that it had not paid the withdrawal `id` by the final `block`.
pub(super) fn lapse_if_overdue(draft: &mut Draft<'_>, id: u64, block: Block) -> Result<()> {
    let withdrawal: Withdrawal = draft.state().require(id)?;
    if withdrawal.is_pending() && withdrawal.voucher.deadline < block.time {
        draft.lapse_withdrawal(withdrawal)?;
    }
    Ok(())
}

fn deposit_key(inflow: &Inflow) -> Key {
    Key::Deposit((inflow.origin.tx_hash, inflow.token, inflow.position))
}

/// Moves the chain's place to the end of `stretch`.
fn advance(chain: &mut Chain, stretch: &Stretch) -> Result<()> {
    let is_short = chain.reached.is_some_and(|reached| stretch.last.number < reached.number);
    if chain.reread_from.is_some() && is_short {
        chain.reread_from = Some(stretch.last.number + 1);
        chain.reread_to = Some(Waypoint { block: stretch.last, sums: stretch.sums.clone() });
        chain.unread_from = chain.unread_from.map(|first| first.max(stretch.last.number + 1));
        return Ok(());
    }
    if let Progress::Following(reached) = Progress::of(chain) {
        let blocks = reached.number + 1..=stretch.last.number;
        let before: Vec<Sums> = chain.sums().iter().map(|sums| sums.less(&chain.shortfalls, &blocks)).collect();
        if is_short || !stretch.follows(&before) {
            return Err(damaged("blocks were read that do not follow the last ones recorded"));
        }
    }
    for asset in &mut chain.assets {
        let sums = stretch.sums.iter().find(|sums| sums.token == asset.sums.token);
        asset.sums = *sums.ok_or_else(|| damaged("blocks were read without one of the backed assets"))?;
    }
    chain.reached = Some(stretch.last);
    chain.reread_from = None;
    chain.reread_to = None;
    chain.unread_from = None;
    chain.is_rescan = false;
    if chain.anchors.last().is_none_or(|anchor| stretch.last.time.since(anchor.time) >= ANCHOR_INTERVAL) {
        chain.anchors.push(stretch.last);
        chain.anchors.drain(..chain.anchors.len().saturating_sub(ANCHORS));
    }
    Ok(())
}

enum Crediting {
    Credited,
    CreditsNobody,
    SeenBefore,
    OtherToken,
}

fn credit(draft: &mut Draft<'_>, chain: &Chain, inflow: &Inflow) -> Result<Crediting> {
    let &Inflow { origin, token, position, from, units, .. } = inflow;
    let Some(asset) = chain.assets.iter().find(|asset| asset.sums.token == token) else {
        return Ok(Crediting::OtherToken);
    };
    if let Some(known) = draft.state().view::<Deposit>((origin.tx_hash, token, position))? {
        // Taking another deposit for this one would lose it.
        if let Some(block) = known.block.filter(|&block| block != origin.block && Some(block) > chain.replaced_to) {
            return Err(Reason::Unavailable.because(format_args!(
                "the node gives transaction {} in block {}, and gave it in block {block} before, so its logs cannot be \
                 told apart",
                origin.tx_hash, origin.block
            )));
        }
        return Ok(Crediting::SeenBefore);
    }
    let has_owner = ![Some(Address::ZERO), chain.vault, Some(draft.rules.context.broker)].contains(&Some(from));
    let room = draft.use_asset(&asset.symbol)?.room();
    let amount = Amount::from_units(units, asset.decimals).filter(|it| has_owner && !it.is_zero() && *it <= room);
    let movement = amount.map(|amount| draft.deposit(from, &asset.symbol, amount)).transpose()?.map(|it| it.id);
    if movement.is_some() {
        draft.books.note_origin(origin);
    }
    draft.put(Deposit { tx_hash: origin.tx_hash, token, position, movement, block: Some(origin.block) });
    Ok(if movement.is_some() { Crediting::Credited } else { Crediting::CreditsNobody })
}

enum Settlement {
    Paid,
    SeenBefore,
    /// It pays no pending withdrawal, and has stopped the chain.
    Stray,
}

fn settle(draft: &mut Draft<'_>, chain: &mut Chain, redemption: &Redemption) -> Result<Settlement> {
    let id = draft.state().view::<VoucherId>(redemption.id)?.map(|it| it.withdrawal);
    let withdrawal = id.map(|id| draft.state().require::<Withdrawal>(id)).transpose()?;
    let pending = withdrawal.as_ref().filter(|it| it.is_pending()).map(|it| it.id);
    match withdrawal.filter(|it| it.has_terms_of(redemption)) {
        Some(it) if it.is_pending() => return draft.record_payout(it, redemption.origin).map(|()| Settlement::Paid),
        Some(it) if it.status == WithdrawalStatus::Paid => return Ok(Settlement::SeenBefore),
        _ if draft.state().view::<StrayRedemption>(redemption.id)?.is_some() => return Ok(Settlement::SeenBefore),
        _ => {}
    }
    draft.put(StrayRedemption { id: redemption.id, redemption: redemption.clone() });
    chain.spoilt.extend(pending);
    let Redemption { wallet, origin, .. } = redemption;
    chain.stopped.get_or_insert_with(|| {
        format!(
            "in transaction {}, the vault paid a voucher of wallet {wallet} that is not pending here",
            origin.tx_hash
        )
    });
    Ok(Settlement::Stray)
}
