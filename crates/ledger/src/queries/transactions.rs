use std::sync::Arc;

use valetkey_protocol::{
    Account, Address, Amount, Result, Symbol, Timestamp,
    methods::{
        Allocation, GetLedgerBalances, GetLedgerEntries, GetLedgerTransactions, LedgerBalances, LedgerEntries,
        LedgerEntry, LedgerTransactions, Page, Sort, Transaction, TransactionType,
    },
};

use super::{Query, Reading, wanted};
use crate::{
    Archive, Entry, List, Movement, Party, State,
    damage::damaged,
    records::{AppSession, Balances, Key, Pot, Wallet},
};

/// Clearnode's number for an ordinary account.
const ACCOUNT_TYPE: u16 = 1000;

impl Query for GetLedgerBalances {
    fn answer(&self, reading: &Reading<'_>) -> Result<LedgerBalances> {
        let caller = reading.wallet()?;
        let ledger_balances = match self.account_id.unwrap_or(caller.into()) {
            Account::Wallet(wallet) => {
                reading.check_visible(&[wallet])?;
                reading.held_by(wallet)?
            }
            Account::Pot(id) => {
                let pot = reading.visible_pot(id)?;
                let own = pot.split().iter().filter(|share| share.participant == caller);
                own.map(|it| Allocation { asset: it.asset.clone(), amount: pot.held(caller, &it.asset) }).collect()
            }
        };
        Ok(LedgerBalances { ledger_balances })
    }
}

impl Query for GetLedgerTransactions {
    fn answer(&self, reading: &Reading<'_>) -> Result<LedgerTransactions> {
        let account = reading.account_or_default(self.account_id)?;
        let movements =
            reading.movements(&reading.lists(account, None, self.asset.as_ref(), self.tx_type)?, self.page())?;
        let wallets = movements.iter().flat_map(|(it, _)| [it.from, it.to]).filter_map(Account::wallet);
        reading.archive.load_ahead(&wallets.map(Key::Wallet).collect::<Vec<_>>(), &[])?;
        let payer = reading.wallet().ok().filter(|_| self.include_keys == Some(true));
        let rows = movements.iter().map(|(movement, at)| {
            let session_key = movement.session_key.filter(|_| movement.from.wallet() == payer);
            Ok(Transaction { session_key, ..transaction(reading.state(), movement, *at)? })
        });
        Ok(LedgerTransactions { ledger_transactions: rows.collect::<Result<_>>()? })
    }
}

impl Query for GetLedgerEntries {
    fn answer(&self, reading: &Reading<'_>) -> Result<LedgerEntries> {
        let account = reading.account_or_default(self.account_id.or(self.wallet.map(Into::into)))?;
        let page = self.page();
        let lists = reading.lists(account, self.wallet, self.asset.as_ref(), None)?;
        // A movement has one entry in an account, and two in the whole ledger.
        let sides = if account.is_some() { 1 } else { 2 };
        let mut entries = Vec::new();
        for (movement, at) in reading.movements(&lists, Page { offset: page.offset / sides, ..page })? {
            let mut both = double_entry(&movement, at);
            if page.sort == Sort::Descending {
                both.reverse();
            }
            entries.extend(both.into_iter().filter(|entry| account.is_none_or(|account| account == entry.account_id)));
        }
        Ok(LedgerEntries { ledger_entries: entries.into_iter().skip(page.offset % sides).take(page.limit).collect() })
    }
}

impl Reading<'_> {
    fn account_or_default(&self, named: Option<Account>) -> Result<Option<Account>> {
        if named.is_some() { Ok(named) } else { Ok(self.default_wallet()?.map(Account::Wallet)) }
    }

    fn held_by(&self, wallet: Address) -> Result<Vec<Allocation>> {
        let rows = Balances::of(self.state(), wallet)?.rows();
        if rows.is_empty() {
            self.refuse_unnamed_wallet(wallet)?;
        }
        Ok(rows)
    }

    fn visible_pot(&self, id: valetkey_protocol::Digest) -> Result<Pot> {
        let session = AppSession::find(self.state(), id)?;
        self.check_visible(session.as_ref().map_or(&[], |session| &session.definition.participants))?;
        Ok(session.map(|session| session.pot).unwrap_or_default())
    }

    /// The lists that hold exactly the matching movements, so that no filter ever scans.
    fn lists(
        &self,
        account: Option<Account>,
        participant: Option<Address>,
        asset: Option<&Symbol>,
        kind: Option<TransactionType>,
    ) -> Result<Vec<List>> {
        let mut kinds = TransactionType::ALL;
        let everyone = || self.rules.context.assets.iter().map(|it| (Party::Everyone, it.symbol.clone())).collect();
        let is_wanted = |wallet| participant.is_none_or(|participant| participant == wallet);
        let slices: Vec<(Party, Symbol)> = match account {
            None => everyone(),
            Some(Account::Wallet(wallet)) => {
                self.check_visible(&[wallet])?;
                self.check_visible(&[participant.unwrap_or(wallet)])?;
                if wallet == self.rules.context.broker {
                    kinds = &[TransactionType::Deposit, TransactionType::Withdrawal];
                    everyone()
                } else {
                    let held = self.held_by(wallet)?.into_iter();
                    held.filter(|_| is_wanted(wallet)).map(|row| (Party::Wallet(wallet), row.asset)).collect()
                }
            }
            Some(Account::Pot(id)) => {
                kinds = &[TransactionType::AppDeposit, TransactionType::AppWithdrawal];
                let pot = self.visible_pot(id)?;
                let shares = pot.split().iter().filter(|share| is_wanted(share.participant));
                shares.map(|share| (Party::Pot(id, share.participant), share.asset.clone())).collect()
            }
        };
        let slices = slices.iter().filter(|(_, held)| asset.is_none_or(|asset| asset == held));
        Ok(slices
            .flat_map(|(party, asset)| wanted(kinds, kind).map(|kind| List::Movements(*party, asset.clone(), kind)))
            .collect())
    }

    fn movements(&self, lists: &[List], page: Page) -> Result<Vec<(Movement, Timestamp)>> {
        Ok(movements_of(&self.archive, &self.ids(lists, page)?)?
            .into_iter()
            .map(|(it, entry)| (it, entry.at))
            .collect())
    }
}

/// Each of the movements `ids`, with its entry.
pub(super) fn movements_of(archive: &dyn Archive, ids: &[u64]) -> Result<Vec<(Movement, Arc<Entry>)>> {
    archive.load_ahead(&[], ids)?;
    let mut found: Vec<(Movement, Arc<Entry>)> = Vec::new();
    for &id in ids {
        // One entry can have thousands.
        let at_hand = found.last().map(|(_, entry)| entry.clone()).filter(|it| (it.number..it.next).contains(&id));
        let entry = at_hand.map_or_else(|| (archive as &dyn State).require_entry(id), Ok)?;
        let movement = entry.movements.iter().find(|movement| movement.id == id).cloned();
        found.push((movement.ok_or_else(|| damaged(format_args!("transaction {id} is missing")))?, entry));
    }
    Ok(found)
}

/// A movement as clients see it.
pub(crate) fn transaction(state: &dyn State, movement: &Movement, at: Timestamp) -> Result<Transaction> {
    let tag_of = |account: Account| -> Result<Option<String>> {
        Ok(account
            .wallet()
            .map(|wallet| state.view::<Wallet>(wallet))
            .transpose()?
            .flatten()
            .and_then(|it| it.tag.clone()))
    };
    Ok(Transaction {
        id: movement.id,
        tx_type: movement.kind,
        from_account: movement.from,
        from_account_tag: tag_of(movement.from)?,
        to_account: movement.to,
        to_account_tag: tag_of(movement.to)?,
        asset: movement.asset.clone(),
        amount: movement.amount,
        created_at: at,
        session_key: None,
    })
}

/// The debit, and then the credit.
fn double_entry(&Movement { id, from, to, ref asset, amount, .. }: &Movement, at: Timestamp) -> [LedgerEntry; 2] {
    let side = |id, account_id: Account, other: Account, credit, debit| LedgerEntry {
        id,
        account_id,
        account_type: ACCOUNT_TYPE,
        asset: asset.clone(),
        participant: account_id.wallet().or(other.wallet()).unwrap_or_default(),
        credit,
        debit,
        created_at: at,
    };
    [side(2 * id - 1, from, to, Amount::ZERO, amount), side(2 * id, to, from, amount, Amount::ZERO)]
}
