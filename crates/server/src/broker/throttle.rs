//! Request rates, and connections by address.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    num::NonZeroU32,
    sync::Arc,
    time::Duration,
};

use governor::{
    DefaultDirectRateLimiter, DefaultKeyedRateLimiter, Quota, RateLimiter,
    clock::{Clock, DefaultClock},
};
use parking_lot::Mutex;
use valetkey_protocol::{Limits, Reason, Refusal, Result};

use super::Caller;

/// A large answer counts as one more request for each this many bytes, since it waits in memory for its reader.
const BYTES_PER_REQUEST: usize = 16 * 1024;

#[derive(Debug)]
pub(crate) struct Throttle {
    /// `None` with `rate_limits = false`.
    rates: Option<Rates>,
    most_sockets: usize,
    sockets: Arc<Mutex<HashMap<IpAddr, usize>>>,
}

#[derive(Debug)]
struct Rates {
    per_connection: Quota,
    requests: DefaultKeyedRateLimiter<IpAddr>,
    request_burst: NonZeroU32,
    /// Apart from `requests`, or a runaway bot would keep an owner at the same address from pausing it.
    keys: DefaultKeyedRateLimiter<IpAddr>,
    logins: DefaultKeyedRateLimiter<IpAddr>,
}

/// One of an address's connections.
#[derive(Debug)]
pub(crate) struct AddressSeat {
    source: IpAddr,
    sockets: Arc<Mutex<HashMap<IpAddr, usize>>>,
}

/// Whom an address counts as. One IPv6 subscriber holds a whole /64.
pub(crate) fn source_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

impl Throttle {
    pub(super) fn new(limits: &Limits) -> Self {
        let positive = |number| NonZeroU32::new(number).unwrap_or(NonZeroU32::MIN);
        let quota = |per_sec, burst| Quota::per_second(positive(per_sec)).allow_burst(positive(burst));
        let rates = limits.rate_limits.then(|| Rates {
            per_connection: quota(limits.connection_requests_per_sec, limits.connection_request_burst),
            requests: RateLimiter::keyed(quota(limits.address_requests_per_sec, limits.address_request_burst)),
            keys: RateLimiter::keyed(quota(limits.address_requests_per_sec, limits.address_request_burst)),
            request_burst: positive(limits.address_request_burst),
            logins: RateLimiter::keyed(quota(limits.address_logins_per_sec, limits.address_login_burst)),
        });
        let most_sockets = if limits.rate_limits { limits.connections_per_address } else { usize::MAX };
        Self { rates, most_sockets, sockets: Arc::default() }
    }

    fn rates_for(&self, caller: &Caller) -> Option<&Rates> {
        self.rates.as_ref().filter(|_| caller.operator.is_none())
    }

    pub(crate) fn request(&self, caller: &Caller) -> Result<()> {
        let Some(rates) = self.rates_for(caller) else { return Ok(()) };
        let own: &DefaultDirectRateLimiter = caller.rate.get_or_init(|| RateLimiter::direct(rates.per_connection));
        own.check().map_err(|until| too_many("requests on this socket", until.wait_time_from(now())))?;
        rates
            .requests
            .check_key(&caller.source)
            .map_err(|until| too_many("requests from this address", until.wait_time_from(now())))
    }

    /// For what a stranger can make the broker keep or build: a challenge, a nonce, a one-call login, a sub-key,
    /// a question to the node, `rpc.discover`.
    pub(super) fn login(&self, caller: &Caller) -> Result<()> {
        let Some(rates) = self.rates_for(caller) else { return Ok(()) };
        rates
            .logins
            .check_key(&caller.source)
            .map_err(|until| too_many("logins from this address", until.wait_time_from(now())))
    }

    /// For a request that acts on `count` keys. It takes at most half a burst, or a wallet with many could never send it.
    pub(super) fn keys(&self, caller: &Caller, count: usize) -> Result<()> {
        let Some(rates) = self.rates_for(caller) else { return Ok(()) };
        let weight = |burst: NonZeroU32| NonZeroU32::new(u32::try_from(count).unwrap_or(u32::MAX).min(burst.get() / 2));
        if let (Some(own), Some(weight)) = (caller.rate.get(), weight(rates.per_connection.burst_size()))
            && let Ok(Err(until)) = own.check_n(weight)
        {
            return Err(too_many("changes to keys on this socket", until.wait_time_from(now())));
        }
        match weight(rates.request_burst).map(|weight| rates.keys.check_key_n(&caller.source, weight)) {
            Some(Ok(Err(until))) => Err(too_many("changes to keys from this address", until.wait_time_from(now()))),
            _ => Ok(()),
        }
    }

    /// Only for reads, which a late refusal leaves no trace of.
    pub(super) fn answer(&self, caller: &Caller, bytes: usize) -> Result<()> {
        let weight = NonZeroU32::new(u32::try_from(bytes / BYTES_PER_REQUEST).unwrap_or(u32::MAX));
        let (Some(rates), Some(weight)) = (self.rates_for(caller), weight) else { return Ok(()) };
        match rates.requests.check_key_n(&caller.source, weight.min(rates.request_burst)) {
            Ok(Err(until)) => Err(too_many("large answers for this address", until.wait_time_from(now()))),
            _ => Ok(()),
        }
    }

    pub(crate) fn seat(&self, source: IpAddr) -> Result<AddressSeat> {
        let mut sockets = self.sockets.lock();
        let open = sockets.entry(source).or_default();
        if *open >= self.most_sockets {
            return Err(too_many(
                &format!("sockets from this address (at most {})", self.most_sockets),
                Duration::from_secs(1),
            ));
        }
        *open += 1;
        Ok(AddressSeat { source, sockets: self.sockets.clone() })
    }

    /// Forgets addresses that have their whole burst back.
    pub(super) fn sweep(&self) {
        for limiter in self.rates.iter().flat_map(|rates| [&rates.requests, &rates.keys, &rates.logins]) {
            limiter.retain_recent();
            limiter.shrink_to_fit();
        }
    }
}

impl Drop for AddressSeat {
    fn drop(&mut self) {
        let mut sockets = self.sockets.lock();
        if let Some(open) = sockets.remove(&self.source).filter(|&open| open > 1) {
            sockets.insert(self.source, open - 1);
        }
    }
}

fn now() -> <DefaultClock as Clock>::Instant {
    DefaultClock::default().now()
}

pub(crate) fn too_many(what: &str, wait: Duration) -> Refusal {
    let millis = u64::try_from(wait.as_millis()).unwrap_or(u64::MAX).saturating_add(1);
    Reason::RateLimited
        .because(format_args!("too many {what}; wait {millis} ms"))
        .with(|it| it.retry_after_ms = Some(millis))
}
