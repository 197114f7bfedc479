use std::{
    fmt,
    sync::{Arc, Once},
    time::Duration,
};

use tokio::sync::{Semaphore, mpsc, oneshot};
use valetkey_ledger::{
    Archive, Command, Entry, Head, ListHistory, ResetTime, Rules, State,
    records::{AssetTerms, Chain},
};
use valetkey_protocol::{Clock, Operator, Reason, Result, Timestamp, methods::TimeReset};

use crate::{
    Challenges, Location, OpenError,
    backend::{ENTRIES_AT_ONCE, Opened, Opening, Snapshot, Source, closed},
    time::{Lead, LedgerTime},
    vitals::{Figures, Probe, Vitals},
    writer::{Listeners, MakeAnswer, Message, QUEUE_LENGTH, Submission, Writer},
};

const LONGEST_HEALTH_CHECK: Duration = Duration::from_secs(3);
/// Brokers' clocks differ by this much anyway.
const SLIGHT_LEAD: Duration = Duration::from_secs(1);
const SLOW_READS: usize = 8;
const LONGEST_WAIT_TO_READ: Duration = Duration::from_secs(8);

/// Hears from the writer thread, and must not keep it waiting.
pub trait Observer: Send + Sync {
    /// An entry is durable. Entries come in journal order, and before their answers.
    fn on_entry(&self, _entry: &Arc<Entry>) {}

    /// A group of entries took this long to write.
    fn on_sync(&self, _took: Duration) {}
}

impl Observer for () {}

#[expect(missing_debug_implementations, reason = "an observer need not be Debug")]
pub struct Setup {
    pub rules: Arc<Rules>,
    pub clock: Arc<dyn Clock>,
    pub observer: Arc<dyn Observer>,
}

/// A handle to an open ledger. Clones share it.
#[derive(Clone)]
pub struct Store {
    queue: mpsc::Sender<Message>,
    pub(crate) source: Arc<dyn Source>,
    pub(crate) rules: Arc<Rules>,
    /// Bounds the threads, connections and memory that slow reads hold.
    readers: Arc<Semaphore>,
    challenges: Arc<Challenges>,
    time: Arc<LedgerTime>,
    vitals: Arc<Vitals>,
}

impl Store {
    /// Opens the ledger at `location`, making it if there is none.
    pub async fn open(location: &Location, setup: Setup) -> Result<Self, OpenError> {
        Self::start(location, setup, true).await
    }

    /// The same, but fails with [`OpenError::NoLedger`] if there is none.
    pub async fn open_existing(location: &Location, setup: Setup) -> Result<Self, OpenError> {
        Self::start(location, setup, false).await
    }

    async fn start(
        location: &Location,
        Setup { rules, clock, observer }: Setup,
        may_create: bool,
    ) -> Result<Self, OpenError> {
        let ((queue, inbox), time) =
            (mpsc::channel(QUEUE_LENGTH), Arc::new(LedgerTime::new(clock, rules.request_window)));
        let waker = queue.downgrade();
        // A hook may count what it is asked.
        let decides_once = !rules.hooks.is_empty() && matches!(location, Location::Postgres(_));
        let opening = Opening {
            broker: rules.context.broker,
            may_create,
            challenge_bytes: rules.context.limits.challenge_bytes,
            wake: Box::new(move || drop(waker.upgrade().map(|queue| queue.try_send(Message::Tidy)))),
            time: Some(time.clone()),
            decides_once,
        };
        let place = location.clone();
        let Opened { appender, source, challenges, head, is_new, is_importing } =
            tokio::task::spawn_blocking(move || place.open(opening)).await.map_err(OpenError::unreadable)??;
        if is_importing {
            return Err(OpenError::Unfinished);
        }
        if is_new {
            tracing::info!("the ledger in {location} is new, and empty");
        }
        time.start(head.at);
        let vitals = Arc::new(Vitals::default());
        *vitals.last_entry_at.lock() = (head != Head::EMPTY).then_some(head.at);

        let listeners = Listeners { time: time.clone(), vitals: vitals.clone(), observer };
        let writer = Writer::new(appender, rules.clone(), decides_once, listeners, inbox);
        let thread = std::thread::Builder::new().name("valetkey-writer".into());
        thread.spawn(move || writer.run()).map_err(OpenError::unreadable)?;
        let (readers, challenges) = (Arc::new(Semaphore::new(SLOW_READS)), Arc::new(challenges));
        let store = Self { queue, source, rules: rules.clone(), readers, challenges, time, vitals };
        let checks = async {
            store.check_assets(rules.clone()).await?;
            store.check_chain(rules.clone()).await?;
            store.check_dev_mode(rules.faucet.is_some()).await?;
            store.list_history().await.map_err(OpenError::unreadable)
        };
        if let Err(error) = checks.await {
            store.close().await;
            return Err(error);
        }
        Ok(store)
    }

    async fn check_assets(&self, rules: Arc<Rules>) -> Result<(), OpenError> {
        let conflict = self.read(move |archive, _| {
            for asset in &rules.context.assets {
                let stored = (archive as &dyn State).get::<AssetTerms>(asset.symbol.clone())?;
                if let Some(conflict) = stored.and_then(|terms| terms.conflict(asset)) {
                    return Ok(Some(conflict));
                }
            }
            Ok(None)
        });
        conflict.await.map_err(OpenError::unreadable)?.map_or(Ok(()), |it| Err(OpenError::AssetChanged(it)))
    }

    async fn check_chain(&self, rules: Arc<Rules>) -> Result<(), OpenError> {
        let chain = self.read(|archive, _| (archive as &dyn State).view::<Chain>(())).await;
        let conflict = chain.map_err(OpenError::unreadable)?.and_then(|chain| chain.conflict(&rules));
        conflict.map_or(Ok(()), |it| Err(OpenError::ChainChanged(it)))
    }

    /// The ledger's time, which goes back only by [`Self::reset_time`].
    pub fn now(&self) -> Timestamp {
        self.time.now()
    }

    pub fn challenges(&self) -> &Challenges {
        &self.challenges
    }

    /// Puts `command` in line, and gives its answer to wait for, as JSON. Commands take effect in the order in which
    /// they were put in line, whether or not anyone waits.
    pub async fn enqueue<C: Command>(&self, command: C) -> Result<impl Future<Output = Result<String>> + use<C>> {
        let json: MakeAnswer<C, String> = |output, entry| match entry {
            Some(entry) => Ok(entry.answer.clone()),
            None => serde_json::to_string(&output).map_err(|error| Reason::Internal.because(error)),
        };
        self.submit(command, json).await
    }

    /// Decides `command`, and answers once its effect is durable.
    pub async fn execute<C: Command>(&self, command: C) -> Result<C::Output> {
        self.submit(command, |output, _| Ok(output)).await?.await
    }

    async fn submit<C: Command, T: Send + 'static>(
        &self,
        command: C,
        make_answer: MakeAnswer<C, T>,
    ) -> Result<impl Future<Output = Result<T>> + use<C, T>> {
        let (reply, answer) = oneshot::channel();
        let job = Submission { command, make_answer, decision: Err(Reason::Internal.into()), reply };
        self.queue.send(Message::Job(Box::new(job))).await.map_err(|_| closed())?;
        Ok(async { answer.await.unwrap_or_else(|_| Err(Reason::OutcomeUnknown.because("the writer has stopped"))) })
    }

    /// Runs `query` on durable state, with the ledger's time. It may run twice.
    pub async fn read<T: Send + 'static>(
        &self,
        query: impl Fn(&dyn Archive, Timestamp) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (mut answer, now) = (None, self.now());
        if !self.source.read_from_memory(&mut |archive| answer = Some(query(archive, now))) {
            let slowly = move |source: &dyn Source| {
                let mut answer = None;
                source.read(&mut |archive| answer = Some(query(archive, now))).map(|()| answer)
            };
            answer = self.blocking(slowly).await?;
        }
        answer.ok_or(Reason::Internal)?
    }

    /// The same, with no round trip to a database if the answer is at hand. The state has every entry that the observer
    /// has heard of, and so every change that this broker has answered. It may lack other brokers' latest.
    pub async fn read_as_announced<T: Send + 'static>(
        &self,
        query: impl Fn(&dyn Archive, Timestamp) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (mut answer, now) = (None, self.now());
        if self.source.read_as_announced(&mut |archive| answer = Some(query(archive, now))) {
            return answer.ok_or(Reason::Internal)?;
        }
        self.read(query).await
    }

    /// Whether changes can be made at the moment, and if not, why. Unless one has just been tried, it tries.
    pub async fn health(&self) -> Result<()> {
        let check = async {
            self.time.believed_clock()?;
            self.blocking(|source| source.health()).await?;
            let _turn = self.vitals.probing.lock().await;
            if let Some(outcome) = self.vitals.fresh_outcome().filter(|_| !self.queue.is_closed()) {
                return outcome;
            }
            let (reply, outcome) = oneshot::channel();
            self.queue.send(Message::Job(Box::new(Probe(reply)))).await.map_err(|_| closed())?;
            outcome.await.map_err(|_| closed())?
        };
        tokio::time::timeout(LONGEST_HEALTH_CHECK, check).await.unwrap_or_else(|_| {
            let stuck =
                || Reason::Unavailable.because(format_args!("no change has committed within {LONGEST_HEALTH_CHECK:?}"));
            Err(self.vitals.last_failure().unwrap_or_else(stuck))
        })
    }

    /// `None` unless the ledger's time is ahead of the clock by more than the request window.
    pub fn lead(&self) -> Option<Lead> {
        self.time.lead()
    }

    /// Sets the ledger's time back to the clock's, for every broker. It is refused while an expiry is yet to be recorded.
    pub async fn reset_time(&self, operator: Operator) -> Result<TimeReset> {
        let (now, to, rules) = (self.now(), self.time.believed_clock()?, self.rules.clone());
        if now.since(to) < SLIGHT_LEAD {
            return Ok(TimeReset::new(now, now));
        }
        let prepared = self.with_snapshot(move |snapshot| {
            let head = snapshot.head()?;
            let mut reset = ResetTime::begin(operator, snapshot, &head, &rules, now, to)?;
            while let entries @ [_, ..] = &snapshot.journal(reset.unread(), ENTRIES_AT_ONCE)?[..] {
                entries.iter().try_for_each(|sealed| reset.read(&sealed.entry))?;
            }
            Ok(reset)
        });
        let reset = self.execute(prepared.await?).await?;
        tracing::warn!(from = %reset.from, to = %reset.to, "the operator has set the ledger's time back");
        Ok(reset)
    }

    pub async fn figures(&self) -> Result<Figures> {
        let journal_bytes = self.blocking(|source| source.journal_bytes()).await?;
        Ok(Figures { journal_bytes, last_entry_at: *self.vitals.last_entry_at.lock() })
    }

    pub(crate) async fn with_snapshot<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Snapshot) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.blocking(|source| source.with_snapshot(work)?).await
    }

    /// Forgets challenges and replay markers that have ended, and indexes a ledger of format 1 that has been restored
    /// meanwhile. Call it every second or so.
    pub async fn sweep(&self) -> Result<()> {
        if self.read(|archive, _| ListHistory::begin(archive)).await?.is_some() {
            if let Err(error) = self.check_dev_mode(self.rules.faucet.is_some()).await {
                static TOLD: Once = Once::new();
                TOLD.call_once(|| tracing::error!(%error, "the ledger that was restored cannot be served"));
                return Err(Reason::Unavailable.because(error));
            }
            self.list_history().await?;
        }
        self.challenges.sweep(self.now()).await?;
        self.blocking(|source| source.sweep()).await
    }

    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Source) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (source, turn) = (self.source.clone(), self.readers.clone().acquire_owned());
        let busy = |_| Reason::Unavailable.because("the store is too busy; try again");
        let turn = tokio::time::timeout(LONGEST_WAIT_TO_READ, turn).await.map_err(busy)?;
        let work = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(&*source)
        });
        work.await.unwrap_or_else(|_| Err(Reason::Internal.into()))
    }

    /// Lets the writer do its upkeep. Call it a few times a second.
    pub fn tidy(&self) {
        // A full queue means that the writer is about to do so anyway.
        let _ = self.queue.try_send(Message::Tidy);
    }

    /// Finishes the commands that are in line, refuses later ones, and releases the storage.
    pub async fn close(&self) {
        let (closer, released) = oneshot::channel();
        if self.queue.send(Message::Close(closer)).await.is_ok() {
            let _ = released.await;
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Store").finish_non_exhaustive()
    }
}
