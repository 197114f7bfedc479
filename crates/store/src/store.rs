use std::{
    fmt,
    sync::{Arc, Once},
    time::Duration,
};

use tokio::sync::{Semaphore, oneshot};
use valetkey_ledger::{
    Archive, Command, Head, ResetTime, Rules, State,
    records::{AssetTerms, Chain},
};
use valetkey_protocol::{Clock, Operator, Reason, Result, Timestamp, methods::TimeReset};

use crate::{
    Challenges, Location, Observer, OpenError,
    backend::{ENTRIES_AT_ONCE, Opened, Opening, Snapshot, closed},
    inbox::{Entrance, Exit, Inbox},
    job::{MakeAnswer, Probe, Submission, Terms, as_json},
    line::{Origin, Place},
    memory::Recall,
    reads::Reads,
    time::{Lead, LedgerTime},
    writer::{Listeners, Writer},
    writer_health::{Figures, WriterHealth},
};

const LONGEST_HEALTH_CHECK: Duration = Duration::from_secs(3);
/// Brokers' clocks differ by this much anyway.
const SLIGHT_LEAD: Duration = Duration::from_secs(1);
/// Commands that may wait in the store's own lane. Beyond this, senders wait.
const QUEUE_LENGTH: usize = 4096;

#[expect(missing_debug_implementations, reason = "an observer need not be Debug")]
pub struct Setup {
    pub rules: Arc<Rules>,
    pub clock: Arc<dyn Clock>,
    pub observer: Arc<dyn Observer>,
}

/// A handle to an open ledger. Clones share it.
#[derive(Clone)]
pub struct Store {
    inbox: Arc<Entrance>,
    room: Arc<Semaphore>,
    pub(crate) reads: Arc<Reads>,
    pub(crate) rules: Arc<Rules>,
    challenges: Arc<Challenges>,
    time: Arc<LedgerTime>,
    writer_health: Arc<WriterHealth>,
}

impl Store {
    pub(crate) const OWN_LANE: u64 = 0;
    const OWN_PLACE: Place = Place { lane: Self::OWN_LANE, origin: Origin::Operator, wallet: None };

    /// Opens the ledger at `location`, making it if there is none.
    pub async fn open(location: &Location, setup: Setup) -> Result<Self, OpenError> {
        Self::start(location, setup, true).await
    }

    /// Opens a ledger that exists, and fails with [`OpenError::NoLedger`] if there is none.
    pub async fn open_existing(location: &Location, setup: Setup) -> Result<Self, OpenError> {
        Self::start(location, setup, false).await
    }

    async fn start(
        location: &Location,
        Setup { rules, clock, observer }: Setup,
        may_create: bool,
    ) -> Result<Self, OpenError> {
        let inbox = Inbox::new();
        let time = Arc::new(LedgerTime::new(clock, rules.request_window));
        let waker = inbox.clone();
        // A hook may count what it is asked.
        let decides_once = !rules.hooks.is_empty() && matches!(location, Location::Postgres(_));
        let opening = Opening {
            broker: rules.context.broker,
            may_create,
            challenge_bytes: rules.context.limits.challenge_bytes,
            wake: Box::new(move || waker.ask_to_tidy()),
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
        let writer_health = Arc::new(WriterHealth::default());
        *writer_health.last_entry_at.lock() = (head != Head::EMPTY).then_some(head.at);

        let listeners = Listeners { time: time.clone(), writer_health: writer_health.clone(), observer };
        let writer = Writer::new(appender, rules.clone(), decides_once, listeners, Exit(inbox.clone()));
        let thread = std::thread::Builder::new().name("valetkey-writer".into());
        thread.spawn(move || writer.run()).map_err(OpenError::unreadable)?;
        let store = Self {
            inbox: Arc::new(Entrance(inbox)),
            room: Arc::new(Semaphore::new(QUEUE_LENGTH)),
            reads: Arc::new(Reads::new(source)),
            rules: rules.clone(),
            challenges: Arc::new(challenges),
            time,
            writer_health,
        };
        let checks = async {
            store.check_assets(rules.clone()).await?;
            store.check_chain(rules.clone()).await?;
            store.check_dev_mode(rules.faucet.is_some()).await?;
            store.index_old_entries().await.map_err(OpenError::unreadable)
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
        self.submit(command, as_json::<C>).await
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
        let room = self.room.clone().acquire_owned().await.map_err(|_| closed())?;
        self.put_in_line(Self::OWN_PLACE, Terms::Whole(room), command, make_answer)
    }

    pub(crate) fn put_in_line<C: Command, T: Send + 'static>(
        &self,
        place: Place,
        terms: Terms,
        command: C,
        make_answer: MakeAnswer<C, T>,
    ) -> Result<impl Future<Output = Result<T>> + use<C, T>> {
        let (job, answer) = Submission::new(command, terms, make_answer);
        self.inbox.0.send(place, Box::new(job))?;
        Ok(async { answer.await.unwrap_or_else(|_| Err(Reason::OutcomeUnknown.because("the writer has stopped"))) })
    }

    /// Runs `query` on durable state, with the ledger's time. It may run twice.
    pub async fn read<T: Send + 'static>(
        &self,
        query: impl Fn(&dyn Archive, Timestamp) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut answer = None;
        let now = self.now();
        if self.reads.source.read_from_memory(&mut |archive| answer = Some(query(archive, now))) == Recall::Incomplete {
            let slowly = self.reads.blocking(move |source| {
                let mut answer = None;
                source.read(&mut |archive| answer = Some(query(archive, now))).map(|()| answer)
            });
            answer = slowly.await?;
        }
        answer.ok_or(Reason::Internal)?
    }

    /// Answers `query`, with no round trip to a database if the answer is at hand. The state has every entry that the
    /// observer has heard of, and so every change that this broker has answered. It may lack other brokers' latest.
    pub async fn read_as_announced<T: Send + 'static>(
        &self,
        query: impl Fn(&dyn Archive, Timestamp) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut answer = None;
        let now = self.now();
        if self.reads.source.read_as_announced(&mut |archive| answer = Some(query(archive, now))) == Recall::Complete {
            return answer.ok_or(Reason::Internal)?;
        }
        self.read(query).await
    }

    /// Whether changes can be made at the moment, and if not, why. Unless one has just been tried, it tries.
    pub async fn health(&self) -> Result<()> {
        let check = async {
            self.time.believed_clock()?;
            self.reads.health().await?;
            let _turn = self.writer_health.probing.lock().await;
            if let Some(outcome) = self.writer_health.fresh_outcome().filter(|_| !self.inbox.0.is_closed()) {
                return outcome;
            }
            let (reply, outcome) = oneshot::channel();
            self.inbox.0.send(Self::OWN_PLACE, Box::new(Probe(reply)))?;
            outcome.await.map_err(|_| closed())?
        };
        tokio::time::timeout(LONGEST_HEALTH_CHECK, check).await.unwrap_or_else(|_| {
            let stuck =
                || Reason::Unavailable.because(format_args!("no change has committed within {LONGEST_HEALTH_CHECK:?}"));
            Err(self.writer_health.last_failure().unwrap_or_else(stuck))
        })
    }

    /// `None` unless the ledger's time is ahead of the clock by more than the request window.
    pub fn lead(&self) -> Option<Lead> {
        self.time.lead()
    }

    /// Sets the ledger's time back to the clock's, for every broker. It is refused while an expiry is yet to be recorded.
    pub async fn reset_time(&self, operator: Operator) -> Result<TimeReset> {
        let now = self.now();
        let to = self.time.believed_clock()?;
        let rules = self.rules.clone();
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
        let journal_bytes = self.reads.blocking(|source| source.journal_bytes()).await?;
        Ok(Figures { journal_bytes, last_entry_at: *self.writer_health.last_entry_at.lock() })
    }

    pub(crate) async fn with_snapshot<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Snapshot) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.reads.blocking(|source| source.with_snapshot(work)?).await
    }

    /// Forgets challenges and replay markers that have ended, and indexes a ledger of an earlier format that has been restored
    /// meanwhile. Call it every second or so.
    pub async fn sweep(&self) -> Result<()> {
        if self.lacks_indexes().await? {
            if let Err(error) = self.check_dev_mode(self.rules.faucet.is_some()).await {
                static TOLD: Once = Once::new();
                TOLD.call_once(|| tracing::error!(%error, "the ledger that was restored cannot be served"));
                return Err(Reason::Unavailable.because(error));
            }
            self.index_old_entries().await?;
        }
        self.challenges.sweep(self.now()).await?;
        self.reads.blocking(|source| source.sweep()).await
    }

    /// Lets the writer do its upkeep. Call it a few times a second.
    pub fn tidy(&self) {
        self.inbox.0.ask_to_tidy();
    }

    /// Finishes the commands that are in line, refuses later ones, and releases the storage.
    pub async fn close(&self) {
        let _ = self.inbox.0.close().await;
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Store").finish_non_exhaustive()
    }
}
