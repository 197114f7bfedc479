use std::{fmt, sync::Arc, time::Duration};

use tokio::sync::{Semaphore, mpsc, oneshot};
use valetkey_ledger::{Archive, Command, Entry, Rules, State, records::AssetTerms};
use valetkey_protocol::{Address, Clock, Reason, Refusal, Result, Timestamp};

use crate::{
    Challenges, Location, OpenError,
    backend::{Damage, Opened, Opening, Source},
    time::LedgerTime,
    writer::{MakeAnswer, Message, QUEUE_LENGTH, Submission, Writer},
};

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
    pub(crate) broker: Address,
    /// Bounds the threads, connections and memory that slow reads hold.
    readers: Arc<Semaphore>,
    challenges: Arc<Challenges>,
    time: Arc<LedgerTime>,
}

impl Store {
    /// Opens the ledger at `location`, making it if there is none.
    pub async fn open(location: &Location, Setup { rules, clock, observer }: Setup) -> Result<Self, OpenError> {
        let (queue, inbox) = mpsc::channel(QUEUE_LENGTH);
        let waker = queue.downgrade();
        let opening = Opening {
            broker: Some(rules.context.broker),
            challenge_bytes: rules.context.limits.challenge_bytes,
            damage: Damage::Mend,
            wake: Box::new(move || drop(waker.upgrade().map(|queue| queue.try_send(Message::Tidy)))),
        };
        let location = location.clone();
        let Opened { appender, source, challenges, head, is_importing, broker, .. } =
            tokio::task::spawn_blocking(move || location.open(opening)).await.map_err(OpenError::unreadable)??;
        if is_importing {
            return Err(OpenError::Unfinished);
        }
        let time = Arc::new(LedgerTime::new(clock));
        time.at_least(head.at);
        if time.lead() > Duration::from_secs(1) {
            tracing::warn!(behind = ?time.lead(), "the clock is behind the journal; ledger time stands still until it catches up");
        }

        let writer = Writer { appender, rules: rules.clone(), time: time.clone(), observer };
        let thread = std::thread::Builder::new().name("valetkey-writer".into());
        thread.spawn(move || writer.run(inbox)).map_err(OpenError::unreadable)?;
        let store = Self {
            queue,
            source,
            broker,
            readers: Arc::new(Semaphore::new(SLOW_READS)),
            challenges: Arc::new(challenges),
            time,
        };
        if let Err(error) = store.check_assets(rules).await {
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

    /// The ledger's time, which never goes back.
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

    /// Whether changes can be made at the moment, and if not, why.
    pub async fn health(&self) -> Result<()> {
        if self.queue.is_closed() {
            return Err(closed());
        }
        self.blocking(|source| source.health()).await
    }

    /// Forgets challenges and replay markers that have ended. Call it every second or so.
    pub async fn sweep(&self) -> Result<()> {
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

pub(crate) fn closed() -> Refusal {
    Reason::Unavailable.because("the broker is stopping")
}
