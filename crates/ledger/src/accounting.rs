//! What a wallet's account of its payments needs beside an entry's own movements. A new entry gets it when it is sealed,
//! and an old one by a later entry.

use std::{collections::BTreeMap, sync::Arc};

use valetkey_protocol::{Address, Result};

use crate::{
    Entry, Item, List, Listing, State,
    records::{Approval, Balances, ClosingBalances, Key, Record, SessionKey, Stored},
    sides::{KeyTrace, Side},
};

impl KeyTrace {
    pub(crate) fn grant_id(self, state: &dyn State) -> Result<u64> {
        Ok(match self {
            Self::Grant(id) => id,
            Self::Address(address) => state.require_view::<SessionKey>(address)?.grant_id,
            Self::Approval(id) => state.require_view::<Approval>(id)?.grant_id,
        })
    }
}

impl Entry {
    /// The balances of `wallet` after it, if it has them whole.
    pub(crate) fn balances_of(&self, wallet: Address) -> Option<Arc<Balances>> {
        let position = self.records.binary_search_by_key(&Key::Balances(wallet), Record::key).ok()?;
        Balances::from_record(self.records[position].clone())
    }

    /// Its place among the resets, and that of each movement which is on the account of a key that did not sign it.
    pub(crate) fn account_listings(&self, state: &dyn State) -> Result<Vec<Listing>> {
        let mut listings = Vec::from_iter(self.listing_as_reset());
        for movement in &self.movements {
            let has_signed = |side: &Side| movement.session_key.is_some() && movement.from == side.wallet.into();
            for key in self.sides(movement).filter(|side| !has_signed(side)).filter_map(|side| side.key) {
                let list = List::OnAccountOf(key.grant_id(state)?);
                listings.push(Listing { list, item: Item::new(movement.id), present: true });
            }
        }
        Ok(listings)
    }

    /// One for each wallet that has a payment in it, and for which `lacking` gives the balances after it.
    pub(crate) fn closing_balances(
        &self,
        lacking: impl Fn(Address) -> Result<Option<Arc<Balances>>>,
    ) -> Result<Vec<ClosingBalances>> {
        let mut assets = BTreeMap::<Address, Vec<_>>::new();
        for movement in &self.movements {
            self.sides(movement).for_each(|side| assets.entry(side.wallet).or_default().push(&movement.asset));
        }
        let mut closing = Vec::new();
        for (wallet, assets) in assets {
            if let Some(balances) = lacking(wallet)? {
                let amounts = assets.into_iter().map(|asset| (asset.clone(), balances.amount(asset))).collect();
                closing.push(ClosingBalances { entry: self.number, wallet, amounts });
            }
        }
        Ok(closing)
    }
}
