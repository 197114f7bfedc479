//! How many connections each address has open.

use std::{collections::HashMap, net::IpAddr, sync::Arc};

use parking_lot::Mutex;

#[derive(Clone, Debug, Default)]
pub(super) struct Seats(Arc<Mutex<HashMap<IpAddr, usize>>>);

/// One of an address's connections.
#[derive(Debug)]
pub(crate) struct AddressSeat {
    source: IpAddr,
    seats: Seats,
}

impl Seats {
    /// `None` if `source` has `most` already.
    pub(super) fn take(&self, source: IpAddr, most: usize) -> Option<AddressSeat> {
        let mut taken = self.0.lock();
        let open = taken.entry(source).or_default();
        if *open >= most {
            return None;
        }
        *open += 1;
        Some(AddressSeat { source, seats: self.clone() })
    }
}

impl Drop for AddressSeat {
    fn drop(&mut self) {
        let mut taken = self.seats.0.lock();
        if let Some(open) = taken.remove(&self.source).filter(|&open| open > 1) {
            taken.insert(self.source, open - 1);
        }
    }
}
