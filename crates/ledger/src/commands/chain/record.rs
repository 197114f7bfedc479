//! A run of final blocks: its deposits, its redemptions, and the withdrawals that it has outlasted.

use std::time::Duration;

use serde::Serialize;
use serde_json::json;
use valetkey_protocol::{
    Address, Amount, Evidence, Result, Timestamp,
    chain::{Inflow, Redemption, Stretch},
    methods::WithdrawalStatus,
};

use crate::{
    Command, Names, State,
    draft::Draft,
    records::{Chain, Deposit, Key, StrayRedemption, VoucherId, Withdrawal},
    state::damaged,
};

/// Blocks in which nothing happened are recorded this often at most.
const IDLE_INTERVAL: Duration = Duration::from_mins(10);
const ANCHOR_INTERVAL: Duration = Duration::from_hours(1);
const ANCHORS: usize = 6;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RecordStretch {
    /// Of the [`Chain`] from whose place the reading began.
    pub revision: u64,
    pub stretch: Stretch,
    /// Withdrawals that the vault, asked at the stretch's last block, says it has not redeemed.
    pub unredeemed: Vec<u64>,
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
        Self { revision, stretch, unredeemed }
    }

    /// With the grants that lapses give their allowance back to.
    fn load_withdrawals_ahead(&self, state: &dyn State) -> Result<()> {
        let mut keys = Vec::new();
        for redemption in &self.stretch.redemptions {
            keys.extend(state.view::<VoucherId>(redemption.id)?.map(|it| Key::Withdrawal(it.withdrawal)));
        }
        for &id in &self.unredeemed {
            keys.extend(state.view::<Withdrawal>(id)?.and_then(|it| it.grant_id).map(Key::Grant));
        }
        state.load_ahead(&keys, &[])
    }

    /// Whether it would make an entry. A broker that asks this first leaves the writer alone on an idle chain.
    pub fn is_worth_recording(&self, chain: &Chain, now: Timestamp) -> bool {
        let Some(reached) = chain.reached.filter(|_| chain.reread_from.is_none()) else { return true };
        // The ledger's time may have been set back.
        let has_waited = now.since(chain.reached_at).max(chain.reached_at.since(now)) >= IDLE_INTERVAL;
        !self.stretch.is_idle() || !self.unredeemed.is_empty() || (has_waited && self.stretch.last != reached)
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
        let Stretch { inflows, redemptions, .. } = &self.stretch;
        let of_inflow = |it: &Inflow| [deposit_key(it), Key::Wallet(it.from), Key::Balances(it.from)];
        names.records.extend(inflows.iter().flat_map(of_inflow));
        names.records.extend(redemptions.iter().map(|it| Key::VoucherId(it.id)));
        names.records.extend(self.unredeemed.iter().copied().map(Key::Withdrawal));
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Recorded> {
        let (mut chain, mut recorded) = (draft.state().require::<Chain>(())?, Recorded::default());
        if chain.revision != self.revision || chain.stopped.is_some() || !self.is_worth_recording(&chain, draft.now) {
            return Ok(recorded);
        }
        advance(&mut chain, &self.stretch)?;
        self.load_withdrawals_ahead(draft)?;
        for redemption in &self.stretch.redemptions {
            if !settle(draft, &mut chain, redemption)? {
                recorded.strays.push(redemption.clone());
            }
        }
        for inflow in &self.stretch.inflows {
            if !credit(draft, &chain, inflow)? {
                recorded.uncredited.push(inflow.clone());
            }
        }
        for &id in &self.unredeemed {
            let withdrawal: Withdrawal = draft.state().require(id)?;
            if withdrawal.is_pending() && withdrawal.voucher.deadline < self.stretch.last.time {
                draft.lapse(withdrawal)?;
            }
        }
        draft.revise(Chain { reached_at: draft.now, ..chain });
        Ok(recorded)
    }
}

fn deposit_key(inflow: &Inflow) -> Key {
    Key::Deposit((inflow.origin.tx_hash, inflow.token, inflow.position))
}

/// Moves the chain's place to the end of `stretch`.
fn advance(chain: &mut Chain, stretch: &Stretch) -> Result<()> {
    let is_short = chain.reached.is_some_and(|reached| stretch.last.number < reached.number);
    if chain.reread_from.is_some() && is_short {
        chain.reread_from = Some(stretch.last.number + 1);
        chain.unread_from = chain.unread_from.map(|first| first.max(stretch.last.number + 1));
        return Ok(());
    }
    let continues = chain.reached.is_some() && chain.reread_from.is_none();
    if continues && (is_short || !stretch.follows(&chain.sums())) {
        return Err(damaged("blocks were read that do not follow the last ones recorded"));
    }
    for asset in &mut chain.assets {
        let sums = stretch.sums.iter().find(|sums| sums.token == asset.sums.token);
        asset.sums = *sums.ok_or_else(|| damaged("blocks were read without one of the backed assets"))?;
    }
    (chain.reached, chain.reread_from, chain.unread_from, chain.is_rescan) = (Some(stretch.last), None, None, false);
    if chain.anchors.last().is_none_or(|anchor| stretch.last.time.since(anchor.time) >= ANCHOR_INTERVAL) {
        chain.anchors.push(stretch.last);
        chain.anchors.drain(..chain.anchors.len().saturating_sub(ANCHORS));
    }
    Ok(())
}

/// Says `false` of a new inflow that credits nobody.
fn credit(draft: &mut Draft<'_>, chain: &Chain, inflow: &Inflow) -> Result<bool> {
    let &Inflow { origin, token, position, from, units, .. } = inflow;
    let Some(asset) = chain.assets.iter().find(|asset| asset.sums.token == token) else { return Ok(true) };
    if draft.state().record(&deposit_key(inflow))?.is_some() {
        return Ok(true);
    }
    let has_owner = ![Some(Address::ZERO), chain.vault, Some(draft.rules.context.broker)].contains(&Some(from));
    let room = draft.use_asset(&asset.symbol)?.room();
    let amount = Amount::from_units(units, asset.decimals).filter(|it| has_owner && !it.is_zero() && *it <= room);
    let movement = amount.map(|amount| draft.deposit(from, &asset.symbol, amount)).transpose()?.map(|it| it.id);
    if movement.is_some() {
        draft.books.note_origin(origin);
    }
    draft.put(Deposit { tx_hash: origin.tx_hash, token, position, movement });
    Ok(movement.is_some())
}

/// Says `false` of a new stray, which stops the chain.
fn settle(draft: &mut Draft<'_>, chain: &mut Chain, redemption: &Redemption) -> Result<bool> {
    let id = draft.state().view::<VoucherId>(redemption.id)?.map(|it| it.withdrawal);
    let withdrawal = id.map(|id| draft.state().require::<Withdrawal>(id)).transpose()?;
    let pending = withdrawal.as_ref().filter(|it| it.is_pending()).map(|it| it.id);
    match withdrawal.filter(|it| it.has_terms_of(redemption)) {
        Some(it) if it.is_pending() => return draft.record_payout(it, redemption.origin).map(|()| true),
        Some(it) if it.status == WithdrawalStatus::Paid => return Ok(true),
        _ if draft.state().view::<StrayRedemption>(redemption.id)?.is_some() => return Ok(true),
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
    Ok(false)
}
