//! The chain as the ledger has it: for clients, and for the broker that reads it.

use std::collections::HashMap;

use valetkey_protocol::{
    Amount, Digest, Reason, Result, Timestamp,
    chain::Stretch,
    methods::{ChainInfo, ChainStatus, GetWithdrawals, Page, Reserves, Sort, WithdrawalStatus, Withdrawals},
};

use super::{Query, Reading, transactions::movements_of, wanted};
use crate::{
    Archive, Item, List, Movement, Rules, State,
    money::Backing,
    records::{Chain, Key, Withdrawal},
};

const MOVEMENTS_AT_ONCE: usize = 500;

impl Query for GetWithdrawals {
    fn answer(&self, reading: &Reading<'_>) -> Result<Withdrawals> {
        let wallet = reading.wallet()?;
        let lists: Vec<_> =
            wanted(WithdrawalStatus::ALL, self.status).map(|it| List::Withdrawals(wallet, it)).collect();
        let withdrawals = reading.load::<Withdrawal>(&reading.ids(&lists, self.page())?)?;
        if withdrawals.is_empty() {
            reading.refuse_unnamed_wallet(wallet)?;
        }
        Ok(Withdrawals::new(withdrawals.iter().map(|it| it.info(reading.rules.vault_key())).collect()))
    }
}

/// The answer to `get_chain`, from a broker that has or has not caught up with its node.
pub fn chain_info(state: &dyn State, rules: &Rules, has_caught_up: bool) -> Result<ChainInfo> {
    let configured = rules.chain.as_ref().ok_or_else(|| Reason::Unsupported.because("this broker has no chain"))?;
    loop {
        let chain = state.view::<Chain>(())?;
        let status = match &chain {
            Some(chain) if chain.stopped.is_some() => ChainStatus::Stopped,
            Some(chain) if has_caught_up && chain.is_current(rules) => ChainStatus::Ok,
            _ => ChainStatus::Behind,
        };
        let mut info = ChainInfo::new(configured.id, status, Vec::new());
        info.vault = configured.vault;
        info.block = chain.as_ref().and_then(|it| Some(it.reached?.number));
        for asset in rules.backed_assets() {
            let reserves =
                |it: Backing| Reserves::new(asset.symbol.clone(), asset.token, asset.decimals, it.owed, it.held());
            info.assets.extend(Backing::of(state, rules, &asset.symbol)?.map(reserves));
        }
        // Blocks that were recorded between these reads would look like a shortfall.
        if state.view::<Chain>(())? == chain {
            return Ok(info);
        }
    }
}

impl Chain {
    /// Up to `limit` pending withdrawals whose deadline is before `time`, soonest first, each with its voucher's id.
    pub fn overdue(archive: &dyn Archive, time: Timestamp, limit: usize) -> Result<Vec<(u64, Digest)>> {
        let mut due = archive.list(&[List::LapsingWithdrawals], Page { offset: 0, limit, sort: Sort::Ascending })?;
        due.retain(|item| item.rank < time.as_millis());
        archive.load_ahead(&due.iter().map(|item| Key::Withdrawal(item.id)).collect::<Vec<_>>(), &[])?;
        let state: &dyn State = archive;
        due.iter().map(|item| Ok((item.id, state.require_view::<Withdrawal>(item.id)?.voucher.id))).collect()
    }

    /// The deposits and payouts that were recorded for the blocks of `stretch`, which begins at `first`, and that it lacks.
    pub fn vanished(&self, archive: &dyn Archive, first: u64, stretch: &Stretch) -> Result<Vec<Movement>> {
        let inflows = stretch.inflows.iter().map(|it| (it.origin, it.token, it.units, Some(it.from)));
        let redemptions = stretch.redemptions.iter().map(|it| (it.origin, it.token, it.units, None));
        let mut found = HashMap::<_, usize>::new();
        for (origin, token, units, sender) in inflows.chain(redemptions) {
            let Some(asset) = self.assets.iter().find(|asset| asset.sums.token == token) else { continue };
            let amount = Amount::from_units(units, asset.decimals);
            *found.entry((Some(origin.tx_hash), asset.symbol.clone(), amount, sender)).or_default() += 1;
        }
        let mut vanished = Vec::new();
        let mut bounds = Item::ranked(first..=stretch.last.number);
        loop {
            let page = Page { offset: 0, limit: MOVEMENTS_AT_ONCE, sort: Sort::Ascending };
            let items = archive.list_within(&[List::OnChain], bounds.clone(), page)?;
            let Some(&last) = items.last() else { return Ok(vanished) };
            for (it, _) in movements_of(archive, &items.iter().map(|item| item.id).collect::<Vec<_>>())? {
                let sender = it.to.wallet().filter(|_| it.escrow().is_none());
                match found.get_mut(&(it.origin.map(|it| it.tx_hash), it.asset.clone(), Some(it.amount), sender)) {
                    Some(count @ 1..) => *count -= 1,
                    _ => vanished.push(it),
                }
            }
            bounds = Item { id: last.id + 1, ..last }..=*bounds.end();
        }
    }
}
