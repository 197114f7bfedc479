//! The addresses that have been here lately, with their tabs and their sockets.

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use parking_lot::Mutex;
use valetkey_protocol::{Limits, Result};

use super::{
    seats::{AddressSeat, Seats},
    tab::{AddressTab, ClientTab, too_many},
    tallies::Tallies,
};

#[derive(Debug)]
pub(crate) struct Throttle {
    limits: Limits,
    addresses: Mutex<HashMap<IpAddr, Arc<AddressTab>>>,
    seats: Seats,
    tallies: Arc<Tallies>,
}

/// Whom an address counts as. One IPv6 subscriber holds a whole /64.
pub(crate) fn source_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

impl Throttle {
    pub(crate) fn new(limits: &Limits, tallies: Arc<Tallies>) -> Self {
        Self { limits: limits.clone(), addresses: Mutex::default(), seats: Seats::default(), tallies }
    }

    pub(crate) fn open_tab(&self, source: IpAddr) -> ClientTab {
        let address =
            self.addresses.lock().entry(source).or_insert_with(|| AddressTab::new(&self.limits).into()).clone();
        ClientTab::new(address, &self.limits, self.tallies.clone())
    }

    pub(crate) fn operators_tab(&self) -> ClientTab {
        ClientTab::unlimited(&self.limits)
    }

    pub(crate) fn seat(&self, source: IpAddr) -> Result<AddressSeat> {
        let most = if self.limits.rate_limits { self.limits.connections_per_address } else { usize::MAX };
        let refusal = || too_many(&format!("sockets from this address (at most {most})"), Duration::from_secs(1));
        self.seats.take(source, most).ok_or_else(refusal)
    }

    /// Forgets addresses that have left, and have their whole burst back.
    pub(crate) fn sweep(&self) {
        let now = Instant::now();
        let mut addresses = self.addresses.lock();
        addresses.retain(|_, address| Arc::strong_count(address) > 1 || !address.is_settled(now));
        addresses.shrink_to_fit();
    }
}
