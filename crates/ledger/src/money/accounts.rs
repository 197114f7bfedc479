//! Double entry: every movement takes from one account exactly what it gives to another.

use std::{collections::BTreeMap, sync::Arc};

use valetkey_protocol::{Account, Address, Amount, Reason, Refusal, Result, Symbol, methods::TransactionType};

use super::{Balances, total::add};
use crate::{
    Movement, State,
    damage::damaged,
    draft::Draft,
    records::{AssetTerms, SessionKey, UsedAssets, Wallet},
};

impl Balances {
    /// The balances of `wallet`, which are empty if it has never held anything.
    pub fn of(state: &dyn State, wallet: Address) -> Result<Arc<Self>> {
        Ok(state.view(wallet)?.unwrap_or_else(|| Arc::new(Self { wallet, amounts: BTreeMap::new(), as_of: 0 })))
    }
}

impl Draft<'_> {
    /// Brings money into the ledger.
    pub(crate) fn deposit(&mut self, wallet: Address, asset: &Symbol, amount: Amount) -> Result<Movement> {
        if self.state().view::<Wallet>(wallet)?.is_none() {
            self.put(Wallet::new(wallet));
        }
        self.book(TransactionType::Deposit, self.rules.context.broker.into(), wallet.into(), asset, amount)
    }

    /// Stores an asset's terms at its first use, and holds every later use to them.
    pub(crate) fn use_asset(&mut self, symbol: &Symbol) -> Result<Arc<AssetTerms>> {
        let configured = self.rules.context.asset("asset", symbol)?;
        let Some(terms) = self.state().view::<AssetTerms>(symbol.clone())? else {
            self.put(AssetTerms::new(configured));
            self.note_assets([symbol.clone()])?;
            return Ok(AssetTerms::new(configured).into());
        };
        match terms.conflict(configured) {
            Some(conflict) => Err(Reason::Internal.because(format_args!("this broker is misconfigured: {conflict}"))),
            None => Ok(terms),
        }
    }

    pub(crate) fn note_assets(&mut self, symbols: impl IntoIterator<Item = Symbol>) -> Result<()> {
        let mut used = self.state().get::<UsedAssets>(())?.unwrap_or_default();
        used.symbols.extend(symbols);
        self.put(used);
        Ok(())
    }

    pub(super) fn book(
        &mut self,
        kind: TransactionType,
        from: Account,
        to: Account,
        asset: &Symbol,
        amount: Amount,
    ) -> Result<Movement> {
        // A pot's side is kept in its own record, by the caller.
        if let Account::Wallet(wallet) = from {
            self.take(wallet, asset, amount)?;
        }
        if let Account::Wallet(wallet) = to {
            self.give(wallet, asset, amount)?;
        }
        let session_key = from.wallet().and_then(|payer| self.key_acting_for(payer));
        let grant_id =
            session_key.map(|key| self.state().require_view::<SessionKey>(key)).transpose()?.map(|it| it.grant_id);
        let id = self.new_id();
        let asset = asset.clone();
        let movement = Movement { id, kind, from, to, asset, amount, session_key, grant_id, origin: None };
        self.books.movements.push(movement.clone());
        Ok(movement)
    }

    fn take(&mut self, account: Address, asset: &Symbol, amount: Amount) -> Result<()> {
        if account == self.rules.context.broker {
            let mut terms = Arc::unwrap_or_clone(self.use_asset(asset)?);
            let room = terms.room();
            if amount > room {
                let hint = format_args!("all {asset} together would be too large; at most {room} more can be issued");
                return Err(Reason::InvalidAmount.because(hint));
            }
            add(&mut terms.issued, amount)?;
            self.put(terms);
            return Ok(());
        }
        self.change_balance(account, asset, |held| {
            *held = held
                .checked_sub(amount)
                .ok_or_else(|| Refusal::shortfall(Reason::InsufficientFunds, asset, amount, *held))?;
            Ok(())
        })
    }

    fn give(&mut self, account: Address, asset: &Symbol, amount: Amount) -> Result<()> {
        if account == self.rules.context.broker {
            let mut terms = Arc::unwrap_or_clone(self.use_asset(asset)?);
            terms.issued = terms.issued.checked_sub(amount).ok_or_else(|| damaged("more is held than was issued"))?;
            self.put(terms);
            return Ok(());
        }
        self.change_balance(account, asset, |held| add(held, amount))
    }

    fn change_balance(
        &mut self,
        wallet: Address,
        asset: &Symbol,
        change: impl FnOnce(&mut Amount) -> Result<()>,
    ) -> Result<()> {
        let mut balances = Arc::unwrap_or_clone(Balances::of(self, wallet)?);
        change(balances.amounts.entry(asset.clone()).or_default())?;
        balances.as_of = self.head.next;
        self.put(balances);
        Ok(())
    }
}
