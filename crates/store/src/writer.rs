//! Group commit.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::{mpsc, oneshot};
use valetkey_ledger::{Command, Entry, Head, ListHistory, Names, Overlay, Rules, Sealed, State, decide};
use valetkey_protocol::{Reason, Refusal, Result, Timestamp};

use crate::{
    Observer,
    backend::{Appender, Commit},
    time::LedgerTime,
    vitals::Vitals,
};

/// Commands that may wait for the writer. Beyond this, senders wait.
pub(crate) const QUEUE_LENGTH: usize = 4096;
const GROUP_SIZE: usize = 256;
/// Those that came while a group waited for other brokers join it. But each may make it void again, so only this often.
const ROUNDS_THAT_FILL: usize = 2;
/// More than the longest chain of records that each lead to the next.
const MOST_TRIALS: usize = 16;
/// A commit costs about as much CPU as a whole transfer does. So after a group of at least `CROWD`, the writer lets the
/// next one gather for a moment. A lone client never waits.
const CROWD: u32 = 4;
const GATHERING_PER_COMMAND: Duration = Duration::from_micros(250);
const LONGEST_GATHERING: Duration = Duration::from_millis(2);

pub(crate) enum Message {
    Job(Box<dyn Job>),
    Tidy,
    /// Finishes what is queued, releases the storage, and then answers.
    Close(oneshot::Sender<()>),
}

/// A command of any type, with the way back to whoever sent it.
pub(crate) trait Job: Send {
    fn names(&self, names: &mut Names);
    fn decide(&mut self, rules: &Rules, state: &dyn State, head: &Head, now: Timestamp) -> Option<Sealed>;
    /// Sends the decision, or `failure` if the group that it was part of could not be written.
    fn answer(self: Box<Self>, failure: Option<&Refusal>);
}

/// Makes an answer of a command's output and its entry.
pub(crate) type MakeAnswer<C, T> = fn(<C as Command>::Output, Option<&Entry>) -> Result<T>;

pub(crate) struct Submission<C: Command, T> {
    pub(crate) command: C,
    pub(crate) make_answer: MakeAnswer<C, T>,
    pub(crate) decision: Result<T>,
    pub(crate) reply: oneshot::Sender<Result<T>>,
}

impl<C: Command, T: Send> Job for Submission<C, T> {
    fn names(&self, names: &mut Names) {
        self.command.names(names);
    }

    fn decide(&mut self, rules: &Rules, state: &dyn State, head: &Head, now: Timestamp) -> Option<Sealed> {
        // A decision changes nothing, so a bug in one need not take the writer down with it.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            ListHistory::check_turn(&self.command, state)?;
            decide(&self.command, rules, state, head, now)
        }));
        let mut sealed = None;
        self.decision = outcome.unwrap_or_else(|_| Err(Reason::Internal.into())).and_then(|(output, entry)| {
            sealed = entry;
            (self.make_answer)(output, sealed.as_ref().map(|sealed| &*sealed.entry))
        });
        sealed
    }

    fn answer(self: Box<Self>, failure: Option<&Refusal>) {
        // The client may have left, which undoes nothing.
        let _ = self.reply.send(failure.map_or(self.decision, |failure| Err(failure.clone())));
    }
}

pub(crate) struct Writer {
    appender: Box<dyn Appender>,
    rules: Arc<Rules>,
    /// If a group is tried out first, so that hooks are asked about it only once: the rules without them.
    trial_rules: Option<Rules>,
    listeners: Listeners,
    queue: mpsc::Receiver<Message>,
    /// They are last, so that they are dropped once the storage has been.
    closers: Vec<oneshot::Sender<()>>,
}

impl Writer {
    pub(crate) fn new(
        appender: Box<dyn Appender>,
        rules: Arc<Rules>,
        decides_once: bool,
        listeners: Listeners,
        queue: mpsc::Receiver<Message>,
    ) -> Self {
        let mut trial_rules = decides_once.then(|| Rules::clone(&rules));
        trial_rules.iter_mut().for_each(|rules| rules.hooks.clear());
        Self { appender, rules, trial_rules, listeners, queue, closers: Vec::new() }
    }

    pub(crate) fn run(mut self) {
        while let Some(first) = self.queue.blocking_recv() {
            let mut jobs = Vec::new();
            self.accept(first, &mut jobs);
            self.fill(&mut jobs);
            let crowd = if jobs.is_empty() { 0 } else { self.serve(jobs) };
            self.appender.tidy(crowd == 0, &|entry| self.listeners.announce(entry));
            if crowd >= CROWD && self.queue.len() < GROUP_SIZE / 8 {
                std::thread::sleep(LONGEST_GATHERING.min(GATHERING_PER_COMMAND * crowd));
            }
        }
        self.appender.close();
    }

    fn accept(&mut self, message: Message, jobs: &mut Vec<Box<dyn Job>>) {
        match message {
            Message::Job(job) => jobs.push(job),
            Message::Tidy => {}
            Message::Close(closer) => {
                self.queue.close();
                self.closers.push(closer);
            }
        }
    }

    /// Adds those that are waiting, as far as a group has room.
    fn fill(&mut self, jobs: &mut Vec<Box<dyn Job>>) {
        while jobs.len() < GROUP_SIZE
            && let Ok(message) = self.queue.try_recv()
        {
            self.accept(message, jobs);
        }
    }

    /// Gives how many it answered. Refusals wait for the commit too: they may rest on a change in the same group.
    fn serve(&mut self, mut jobs: Vec<Box<dyn Job>>) -> u32 {
        let outcome = self.commit(&mut jobs);
        self.listeners.vitals.note_commit(outcome.as_ref().map(drop).map_err(Refusal::clone));
        let count = u32::try_from(jobs.len()).unwrap_or(u32::MAX);
        match outcome {
            Ok(entries) => {
                // Each answer comes right after its own news, so that the two can leave in one write.
                for (job, entry) in jobs.into_iter().zip(entries) {
                    entry.inspect(|entry| self.listeners.announce(entry));
                    job.answer(None);
                }
            }
            Err(failure) => jobs.into_iter().for_each(|job| job.answer(Some(&failure))),
        }
        count
    }

    /// Gives each job's entry, if it made one. The appender bounds how often this can go round.
    fn commit(&mut self, jobs: &mut Vec<Box<dyn Job>>) -> Result<Vec<Option<Arc<Entry>>>> {
        let (mut fills, mut trials) = (0..ROUNDS_THAT_FILL, 0..MOST_TRIALS);
        // A new wallet's tag follows from the entry before, so trials at different times would look up different tags.
        let trial_time = self.listeners.time.now();
        loop {
            let names = || {
                let mut names = Names::default();
                jobs.iter().for_each(|job| job.names(&mut names));
                names
            };
            let head = self.appender.begin(&names, &|entry| self.listeners.announce(entry))?;
            if let Some(rules) = &self.trial_rules {
                self.decide(jobs, rules, head, || trial_time);
                if !self.appender.knew_all() && trials.next().is_some() {
                    continue;
                }
            } else if fills.next().is_some() {
                self.fill(jobs);
            }
            // Only now, when a database has said what its own clock reads.
            let clock = self.listeners.time.believed_clock();
            let (entries, made) = if clock.is_ok() {
                self.decide(jobs, &self.rules, head, || self.listeners.time.now())
            } else {
                Default::default()
            };

            let started = Instant::now();
            if self.appender.commit(&entries, &|entry| self.listeners.announce(entry))? == Commit::Durable {
                if !entries.is_empty() {
                    self.listeners.observer.on_sync(started.elapsed());
                }
                return clock.map(|_| made);
            }
        }
    }

    /// Gives the entries to store, and which job made which.
    fn decide(
        &self,
        jobs: &mut [Box<dyn Job>],
        rules: &Rules,
        mut head: Head,
        now: impl Fn() -> Timestamp,
    ) -> (Vec<Sealed>, Vec<Option<Arc<Entry>>>) {
        let (mut group, mut entries, mut is_reset) = (Overlay::default(), Vec::with_capacity(jobs.len()), false);
        let decide = |job: &mut Box<dyn Job>| {
            // The ledger's time learns of a reset only once that is durable.
            let now = if is_reset { head.at } else { now() };
            let sealed = job.decide(rules, &group.over(self.appender.state()), &head, now)?;
            let entry = sealed.entry.clone();
            is_reset |= entry.resets_time();
            head = sealed.head();
            group.apply_to_state(&entry);
            entries.push(sealed);
            Some(entry)
        };
        let made = jobs.iter_mut().map(decide).collect();
        (entries, made)
    }
}

/// All that hears of an entry once it is durable.
pub(crate) struct Listeners {
    pub(crate) time: Arc<LedgerTime>,
    pub(crate) vitals: Arc<Vitals>,
    pub(crate) observer: Arc<dyn Observer>,
}

impl Listeners {
    fn announce(&self, entry: &Arc<Entry>) {
        self.time.note_entry(entry);
        *self.vitals.last_entry_at.lock() = Some(entry.at);
        self.observer.on_entry(entry);
    }
}
