//! The ledger as one sender may use it: in turns with the others, within bounds, and at its own cost.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, Semaphore},
};
use valetkey_ledger::{
    Archive, Command,
    internal::{Meter, Metered, Step},
};
use valetkey_protocol::{Address, Reason, Result, Timestamp};

use crate::{
    Store,
    job::{MakeAnswer, Terms, as_json},
    line::{Origin, Place},
    memory::Recall,
    reads::turn_at,
    tab::Tab,
};

/// A query is tried on the caller's own thread, then on another, and last among the few large ones. It moves on when
/// it has read this much, so nothing has to know its size beforehand.
const INLINE_BYTES: usize = 256 * 1024;
const SMALL_BYTES: usize = 1 << 20;
/// A large read is charged for its time too, as it may have stepped through a long list to find little.
const TIME_OF_A_KIB: Duration = Duration::from_micros(16);
const LONGEST_REST: Duration = Duration::from_secs(1);
const RETRY_AFTER_MS: u64 = 1000;

/// Its commands take effect in the order in which they were put in line.
pub struct Lane {
    store: Store,
    id: u64,
    origin: Origin,
    /// For upkeep: whose it is.
    wallet: Option<Address>,
    tab: Option<Arc<dyn Tab>>,
}

/// One run of a query.
struct Reading<T> {
    answer: Result<T>,
    bytes: usize,
    is_cut_short: bool,
}

/// An address's turn at large reads. It is given back only after as long again as it was used, which leaves a core to
/// others half of the time.
struct RestingTurn {
    turn: Option<OwnedSemaphorePermit>,
    since: Instant,
    runtime: Handle,
}

impl Drop for RestingTurn {
    fn drop(&mut self) {
        let turn = self.turn.take();
        let rest = self.since.elapsed().min(LONGEST_REST);
        self.runtime.spawn(async move {
            tokio::time::sleep(rest).await;
            drop(turn);
        });
    }
}

impl Lane {
    pub fn new(store: &Store, origin: Origin, tab: Option<Arc<dyn Tab>>) -> Self {
        static LAST_ID: AtomicU64 = AtomicU64::new(Store::OWN_LANE);
        Self { store: store.clone(), id: LAST_ID.fetch_add(1, Ordering::Relaxed) + 1, origin, wallet: None, tab }
    }

    /// For what the broker does by itself, on behalf of `wallet` if that is known.
    pub fn for_upkeep(store: &Store, wallet: Option<Address>) -> Self {
        Self { wallet, ..Self::new(store, Origin::Upkeep, None) }
    }

    /// Puts `command` in line, and gives its answer to wait for, as JSON.
    pub fn enqueue<C: Command>(&self, command: C) -> Result<impl Future<Output = Result<String>> + use<C>> {
        self.submit(command, as_json::<C>)
    }

    /// Decides `command`, and answers once its effect is durable.
    pub async fn execute<C: Command>(&self, command: C) -> Result<C::Output> {
        self.submit(command, |output, _| Ok(output))?.await
    }

    fn submit<C: Command, T: Send + 'static>(
        &self,
        command: C,
        make_answer: MakeAnswer<C, T>,
    ) -> Result<impl Future<Output = Result<T>> + use<C, T>> {
        if let (Some(tab), more @ 1..) = (&self.tab, command.requests().saturating_sub(1)) {
            tab.reserve(command.method(), more)?;
        }
        let place = Place { lane: self.id, origin: self.origin, wallet: self.wallet.or_else(|| command.wallet()) };
        self.store.put_in_line(place, Terms::InSteps(Step::USUAL, self.tab.clone()), command, make_answer)
    }

    /// Runs `query` on durable state, with the ledger's time. It may run several times.
    pub async fn read<T: Send + 'static>(
        &self,
        query: impl Fn(&dyn Archive, Timestamp) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let now = self.store.now();
        let mut inline = None;
        let recall =
            self.store.reads.source.read_from_memory(&mut |it| inline = Some(run(&query, it, now, INLINE_BYTES)));
        if let Some(reading) = inline.filter(|it| recall == Recall::Complete && !it.is_cut_short) {
            self.charge(reading.bytes);
            return reading.answer;
        }
        // Boxed, so that the usual read does not carry room for this.
        Box::pin(self.read_slowly(Arc::new(query), now)).await
    }

    /// As [`Store::read_as_announced`] does.
    pub async fn read_as_announced<T: Send + 'static>(
        &self,
        query: impl Fn(&dyn Archive, Timestamp) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let now = self.store.now();
        let mut inline = None;
        let recall =
            self.store.reads.source.read_as_announced(&mut |it| inline = Some(run(&query, it, now, INLINE_BYTES)));
        match inline.filter(|it| recall == Recall::Complete && !it.is_cut_short) {
            Some(reading) => reading.answer,
            None => Box::pin(self.read_slowly(Arc::new(query), now)).await,
        }
    }

    async fn read_slowly<T: Send + 'static, Q>(&self, query: Arc<Q>, now: Timestamp) -> Result<T>
    where
        Q: Fn(&dyn Archive, Timestamp) -> Result<T> + Send + Sync + 'static,
    {
        let tab = self.tab.as_deref();
        let turn = own_turn(tab.map(|tab| &tab.readers().small)).await?;
        tab.map_or(Ok(()), Tab::check_read)?;
        let reading = self.read_blocking(query.clone(), now, SMALL_BYTES, turn).await?;
        if !reading.is_cut_short {
            return reading.answer;
        }
        let turn = own_turn(tab.map(|tab| &tab.readers().large)).await?;
        tab.map_or(Ok(()), Tab::check_large_read)?;
        let among_all = turn_at(&self.store.reads.large).await?;
        let resting =
            turn.map(|turn| RestingTurn { turn: Some(turn), since: Instant::now(), runtime: Handle::current() });
        self.read_blocking(query, now, usize::MAX, (resting, among_all)).await?.answer
    }

    /// The read runs on if its client hangs up, so it is the read that keeps the `turns` and charges the tab.
    async fn read_blocking<T: Send + 'static, Q>(
        &self,
        query: Arc<Q>,
        now: Timestamp,
        most_bytes: usize,
        turns: impl Send + 'static,
    ) -> Result<Reading<T>>
    where
        Q: Fn(&dyn Archive, Timestamp) -> Result<T> + Send + Sync + 'static,
    {
        let tab = self.tab.clone();
        let read = self.store.reads.blocking(move |source| {
            let _turns = turns;
            let began = Instant::now();
            let mut reading = None;
            source.read(&mut |archive| reading = Some(run(&*query, archive, now, most_bytes)))?;
            let reading = reading.ok_or(Reason::Internal)?;
            let took = if most_bytes > SMALL_BYTES { began.elapsed() } else { Duration::ZERO };
            let by_time = usize::try_from(1024 * took.as_micros() / TIME_OF_A_KIB.as_micros()).unwrap_or(usize::MAX);
            tab.inspect(|tab| tab.charge_read(reading.bytes.max(by_time)));
            Ok(reading)
        });
        read.await
    }

    fn charge(&self, bytes: usize) {
        self.tab.iter().for_each(|tab| tab.charge_read(bytes));
    }
}

async fn own_turn(gate: Option<&Arc<Semaphore>>) -> Result<Option<OwnedSemaphorePermit>> {
    let Some(gate) = gate else { return Ok(None) };
    let too_many = |_| {
        let refusal = Reason::RateLimited.because("too many slow reads from this address; send fewer at a time");
        refusal.with(|details| details.retry_after_ms = Some(RETRY_AFTER_MS))
    };
    turn_at(gate).await.map(Some).map_err(too_many)
}

fn run<T>(
    query: &impl Fn(&dyn Archive, Timestamp) -> Result<T>,
    archive: &dyn Archive,
    now: Timestamp,
    most_bytes: usize,
) -> Reading<T> {
    let meter = Meter::up_to(most_bytes);
    let answer = query(&Metered { base: archive, meter: &meter }, now);
    Reading { answer, bytes: meter.work().bytes, is_cut_short: meter.is_overdrawn() }
}

impl fmt::Debug for Lane {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Lane").field("origin", &self.origin).finish_non_exhaustive()
    }
}
