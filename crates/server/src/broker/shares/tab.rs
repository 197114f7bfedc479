//! What one connection's requests cost, counted against its own rate and its address's.
//!
//! The unit is an ordinary request. One that checks more signatures, or reads and writes more bytes, counts as several.

use std::{
    future::poll_fn,
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use valetkey_ledger::internal::{Blame, Work};
use valetkey_protocol::{
    Limits, Reason, Refusal, Result,
    internal::count_checks,
    methods::{Method, PauseSessionKeys, RevokeSessionKey, RevokeSessionKeys},
};
use valetkey_store::internal::{Readers, Tab};

use super::{
    bucket::{Bucket, Rate},
    tallies::Tallies,
};

const BYTES_OF_A_REQUEST: usize = 16 * 1024;
/// NitroRPC reads a signature in three ways if it is not by the connection's login.
const CHECKS_OF_A_REQUEST: usize = 3;
/// These have an allowance of their own, or a runaway bot would keep an owner at the same address from stopping it.
const STOPS: [&str; 3] = [PauseSessionKeys::NAME, RevokeSessionKey::NAME, RevokeSessionKeys::NAME];
/// A refusal costs the broker something too, so input is read only this many times as fast as it could be accepted. A
/// call counts twice: as a call, and as a message.
const INPUT_FACTOR: u64 = 4;
const INPUT_BYTES_OF_A_CALL: usize = 4 * 1024;
/// What costly requests count as beyond an ordinary one has almost no burst. Many at once would fill every thread, and
/// each other client would wait behind them all.
const COSTLY_BURST: u8 = 128;
/// What sending a push costs, beyond its bytes.
const BYTES_OF_A_PUSH: usize = 256;
/// Many bots at one address may follow one busy wallet, so it may be sent more than it may read.
const PUSH_FACTOR: u64 = 2;
/// An HTTP request that would wait longer to be parsed is refused. Its client could hang up, and leave the debt behind.
const LONGEST_WAIT_TO_PARSE: Duration = Duration::from_secs(2);

/// The rates of one address.
#[derive(Debug)]
struct Buckets {
    requests: Bucket,
    stops: Bucket,
    logins: Bucket,
    /// Going beyond these three is not refused. It only makes a connection wait.
    input: Bucket,
    costly: Bucket,
    pushed_bytes: Bucket,
}

/// What an address's connections share.
#[derive(Debug)]
pub(super) struct AddressTab {
    /// `None` with `rate_limits = false`.
    buckets: Option<Buckets>,
    readers: Readers,
}

impl AddressTab {
    pub(super) fn new(limits: &Limits) -> Self {
        let bucket = |rate| Bucket::new(rate, Instant::now());
        let requests = Rate::new(limits.address_requests_per_sec, limits.address_request_burst);
        // A low rate is there to be told of, and not to hold a client up.
        let usual = Limits::default();
        let per_sec = requests.per_sec.max(usual.address_requests_per_sec.into());
        let burst = requests.burst.max(usual.address_request_burst.into());
        let bytes_per_sec = PUSH_FACTOR * per_sec * BYTES_OF_A_REQUEST as u64;
        let buckets = limits.rate_limits.then(|| Buckets {
            requests: bucket(requests),
            stops: bucket(requests),
            logins: bucket(Rate::new(limits.address_logins_per_sec, limits.address_login_burst)),
            input: bucket(Rate::new(INPUT_FACTOR * per_sec, INPUT_FACTOR * burst)),
            costly: bucket(Rate::new(per_sec, COSTLY_BURST)),
            pushed_bytes: bucket(Rate::new(bytes_per_sec, bytes_per_sec)),
        });
        Self { buckets, readers: Readers::default() }
    }

    pub(super) fn is_settled(&self, now: Instant) -> bool {
        self.buckets.iter().all(|Buckets { requests, stops, logins, input, costly, pushed_bytes }| {
            [requests, stops, logins, input, costly, pushed_bytes].iter().all(|bucket| bucket.is_full(now))
        })
    }
}

#[derive(Debug)]
pub(crate) struct ClientTab {
    address: Arc<AddressTab>,
    socket: Bucket,
    input_resumes_at: Mutex<Option<Instant>>,
    tallies: Arc<Tallies>,
}

impl ClientTab {
    pub(super) fn new(address: Arc<AddressTab>, limits: &Limits, tallies: Arc<Tallies>) -> Self {
        let rate = Rate::new(limits.connection_requests_per_sec, limits.connection_request_burst);
        Self { address, socket: Bucket::new(rate, Instant::now()), input_resumes_at: Mutex::default(), tallies }
    }

    /// For the operator.
    pub(super) fn unlimited(limits: &Limits) -> Self {
        Self::new(Arc::new(AddressTab { buckets: None, readers: Readers::default() }), limits, Arc::default())
    }

    fn buckets(&self) -> Option<&Buckets> {
        self.address.buckets.as_ref()
    }

    /// The buckets that a call of `method` counts against, each with what a refusal says there is too much of.
    fn buckets_for(&self, method: &str) -> impl Iterator<Item = (&Bucket, &'static str)> {
        let chosen = self.buckets().map(|buckets| match STOPS.contains(&method) {
            true => [Some((&buckets.stops, "changes to keys from this address")), None],
            false => [
                Some((&self.socket, "requests on this socket")),
                Some((&buckets.requests, "requests from this address")),
            ],
        });
        chosen.into_iter().flatten().flatten()
    }

    /// Counts a call whose params have this many `bytes`, or refuses it.
    pub(crate) fn admit(&self, method: &str, bytes: usize) -> Result<()> {
        self.note_input(0);
        self.reserve(method, 1 + bytes / BYTES_OF_A_REQUEST)
    }

    /// For what a stranger can make the broker keep or build: a challenge, a nonce, a one-call login, a sub-key,
    /// a question to the node, `rpc.discover`.
    pub(crate) fn admit_login(&self) -> Result<()> {
        let taken = self.buckets().map_or(Ok(()), |buckets| buckets.logins.take(1, Instant::now()));
        taken.map_err(|wait| too_many("logins from this address", wait))
    }

    /// Runs a call of `method`, and counts the signatures that it checks, wherever it does so.
    pub(crate) async fn counting_checks<T>(&self, method: &str, call: impl Future<Output = T>) -> T {
        let mut call = pin!(call);
        let mut included = CHECKS_OF_A_REQUEST;
        poll_fn(|context| {
            let (progress, checks) = count_checks(|| call.as_mut().poll(context));
            let further = checks.saturating_sub(included);
            self.owe(method, further);
            self.spread(further);
            included = included.saturating_sub(checks);
            progress
        })
        .await
    }

    fn owe(&self, method: &str, requests: usize) {
        if requests > 0 {
            self.buckets_for(method).for_each(|(bucket, _)| _ = bucket.charge(requests as u64, Instant::now()));
        }
    }

    /// Has this connection wait until its address has earned what a costly request took.
    fn spread(&self, requests: usize) {
        if let (Some(buckets), 1..) = (self.buckets(), requests) {
            self.pause_input(buckets.costly.charge(requests as u64, Instant::now()));
        }
    }

    /// Counts a message that has been received, whatever becomes of it.
    pub(crate) fn note_input(&self, bytes: usize) {
        let calls = 1 + bytes / INPUT_BYTES_OF_A_CALL;
        self.pause_input(self.buckets().and_then(|buckets| buckets.input.charge(calls as u64, Instant::now())));
    }

    /// Refuses a large HTTP request that would wait long for its turn.
    pub(crate) fn check_parsing(&self, bytes: usize) -> Result<()> {
        let buckets = self.buckets().filter(|_| bytes >= INPUT_BYTES_OF_A_CALL);
        match buckets.and_then(|buckets| buckets.costly.check(0, Instant::now()).err()) {
            Some(wait) if wait > LONGEST_WAIT_TO_PARSE => Err(too_many("large requests from this address", wait)),
            _ => Ok(()),
        }
    }

    /// Books the time to parse a large message. Gives until when it must wait, and pauses the input as long.
    pub(crate) fn book_parsing(&self, bytes: usize) -> Option<Instant> {
        let requests = Some(bytes / INPUT_BYTES_OF_A_CALL).filter(|requests| *requests > 0)?;
        let turn = self.buckets()?.costly.charge(requests as u64, Instant::now());
        self.pause_input(turn);
        turn
    }

    fn pause_input(&self, until: Option<Instant>) {
        if until.is_some() {
            let mut resumes_at = self.input_resumes_at.lock();
            *resumes_at = until.max(*resumes_at);
        }
    }

    /// Until when nothing more should be read from this connection.
    pub(crate) fn input_pause(&self) -> Option<Instant> {
        let mut resumes_at = self.input_resumes_at.lock();
        *resumes_at = resumes_at.filter(|at| Instant::now() < *at);
        *resumes_at
    }

    /// Counts a push that is being sent. Gives until when the next should wait.
    pub(crate) fn note_push(&self, bytes: usize) -> Option<Instant> {
        self.buckets()?.pushed_bytes.charge((BYTES_OF_A_PUSH + bytes) as u64, Instant::now())
    }

    fn check_reads(&self, spare: fn(&Bucket) -> u64, what: &str) -> Result<()> {
        let Some(Buckets { requests, .. }) = self.buckets() else { return Ok(()) };
        requests.check(spare(requests), Instant::now()).map_err(|wait| too_many(what, wait))
    }
}

impl Tab for ClientTab {
    fn reserve(&self, method: &str, requests: usize) -> Result<()> {
        self.buckets_for(method).try_for_each(|(bucket, what)| {
            bucket.take(requests as u64, Instant::now()).map_err(|wait| too_many(what, wait))
        })
    }

    fn check(&self, method: &str) -> Result<()> {
        self.buckets_for(method)
            .try_for_each(|(bucket, what)| bucket.check(0, Instant::now()).map_err(|wait| too_many(what, wait)))
    }

    fn charge(&self, method: &str, work: Work, requests: usize) {
        self.owe(method, (work.bytes / BYTES_OF_A_REQUEST + work.keys_left).saturating_sub(requests));
    }

    fn note_refusal(&self, blame: Blame) {
        self.tallies.count(blame);
    }

    fn check_read(&self) -> Result<()> {
        self.check_reads(|_| 0, "requests from this address")
    }

    /// It stops short of a debt, which would hold up the address's small requests too.
    fn check_large_read(&self) -> Result<()> {
        self.check_reads(|requests| requests.burst() / 4, "large answers for this address")
    }

    fn charge_read(&self, bytes: usize) {
        if let (Some(buckets), requests @ 1..) = (self.buckets(), bytes / BYTES_OF_A_REQUEST) {
            buckets.requests.charge(requests as u64, Instant::now());
            self.spread(requests.min(COSTLY_BURST.into()));
        }
    }

    fn readers(&self) -> &Readers {
        &self.address.readers
    }
}

pub(crate) fn too_many(what: &str, wait: Duration) -> Refusal {
    let millis = u64::try_from(wait.as_millis()).unwrap_or(u64::MAX).saturating_add(1);
    Reason::RateLimited
        .because(format_args!("too many {what}; wait {millis} ms"))
        .with(|it| it.retry_after_ms = Some(millis))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_messages_from_one_address_wait_their_turn_and_small_ones_do_not() {
        let limits = Limits::default();
        let address = Arc::new(AddressTab::new(&limits));
        let connection = || ClientTab::new(address.clone(), &limits, Arc::default());
        let turns = [(); 64].map(|()| connection().book_parsing(limits.message_bytes as usize));
        assert_eq!(turns[0], None);
        assert!(turns[63].is_some() && turns.is_sorted());
        assert_eq!(connection().book_parsing(1000), None);
        (0..1000).for_each(|_| _ = connection().book_parsing(limits.message_bytes as usize));
        assert_eq!([1000, 5000].map(|bytes| connection().check_parsing(bytes).is_ok()), [true, false]);
    }
}
