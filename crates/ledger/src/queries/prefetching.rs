use std::{ops::RangeInclusive, sync::Arc};

use valetkey_protocol::{Result, methods::Page};

use crate::{
    Archive, Entry, Item, List, Marker, State,
    records::{Key, Record},
};

/// An archive as a query sees it: each announcement of reads goes to [`Archive::prefetch`], which a store may override.
pub(super) struct Prefetching<'a>(pub(super) &'a dyn Archive);

impl State for Prefetching<'_> {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        self.0.record(key)
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        self.0.is_marked(marker)
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.0.entry(id)
    }

    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.0.stored_entry(id)
    }

    fn load_ahead(&self, keys: &[Key], ids: &[u64]) -> Result<()> {
        self.0.prefetch(keys, ids)
    }
}

impl Archive for Prefetching<'_> {
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>> {
        self.0.list(lists, page)
    }

    fn list_within(&self, lists: &[List], bounds: RangeInclusive<Item>, page: Page) -> Result<Vec<Item>> {
        self.0.list_within(lists, bounds, page)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use valetkey_protocol::{Address, Limits, Timestamp, methods::GetKeyDetails, wire::Context};

    use super::*;
    use crate::{Login, Query, Reader, Reading, Rules};

    /// An empty store that knows only `prefetch`.
    #[derive(Default)]
    struct Announced(RefCell<Vec<Key>>);

    impl State for Announced {
        fn record(&self, _: &Key) -> Result<Option<Record>> {
            Ok(None)
        }

        fn is_marked(&self, _: &Marker) -> Result<bool> {
            Ok(false)
        }

        fn entry(&self, _: u64) -> Result<Option<Arc<Entry>>> {
            Ok(None)
        }
    }

    impl Archive for Announced {
        fn list(&self, _: &[List], _: Page) -> Result<Vec<Item>> {
            Ok(Vec::new())
        }

        fn prefetch(&self, records: &[Key], _: &[u64]) -> Result<()> {
            self.0.borrow_mut().extend_from_slice(records);
            Ok(())
        }
    }

    #[test]
    fn a_query_announces_its_reads_to_an_override_of_prefetch() {
        let wallet = Address::from([1; 20]);
        let rules = Rules::new(Context { broker: Address::ZERO, assets: Vec::new(), limits: Limits::default() });
        let reader = Reader::LoggedIn(Login { wallet, session_key: wallet, epoch: 0, expires_at: Timestamp::MAX });
        let store = Announced::default();
        GetKeyDetails::default().answer(&Reading::new(&store, &rules, Timestamp::default(), &reader)).unwrap();
        assert_eq!(store.0.into_inner(), [Key::WalletLimits(wallet), Key::Keyring(wallet), Key::SubKeyring(wallet)]);
    }
}
