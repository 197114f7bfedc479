//! Group commit.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::{mpsc, oneshot};
use valetkey_ledger::{Command, Entry, Head, Names, Overlay, Rules, Sealed, State, decide};
use valetkey_protocol::{Reason, Refusal, Result, Timestamp};

use crate::{Observer, backend::Appender, time::LedgerTime};

/// Commands that may wait for the writer. Beyond this, senders wait.
pub(crate) const QUEUE_LENGTH: usize = 4096;
const GROUP_SIZE: usize = 256;
/// A commit costs about as much CPU as three commands do. So after a group of at least `CROWD`, the writer lets the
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

pub(crate) struct Submission<C: Command> {
    pub(crate) command: C,
    pub(crate) decision: Result<C::Output>,
    pub(crate) reply: oneshot::Sender<Result<C::Output>>,
}

impl<C: Command> Job for Submission<C> {
    fn names(&self, names: &mut Names) {
        self.command.names(names);
    }

    fn decide(&mut self, rules: &Rules, state: &dyn State, head: &Head, now: Timestamp) -> Option<Sealed> {
        // A decision changes nothing, so a bug in one need not take the writer down with it.
        let outcome = catch_unwind(AssertUnwindSafe(|| decide(&self.command, rules, state, head, now)));
        let mut sealed = None;
        self.decision = outcome.unwrap_or_else(|_| Err(Reason::Internal.into())).map(|(output, entry)| {
            sealed = entry;
            output
        });
        sealed
    }

    fn answer(self: Box<Self>, failure: Option<&Refusal>) {
        // The client may have left, which undoes nothing.
        let _ = self.reply.send(failure.map_or(self.decision, |failure| Err(failure.clone())));
    }
}

pub(crate) struct Writer {
    pub(crate) appender: Box<dyn Appender>,
    pub(crate) rules: Arc<Rules>,
    pub(crate) time: Arc<LedgerTime>,
    pub(crate) observer: Arc<dyn Observer>,
}

impl Writer {
    pub(crate) fn run(mut self, mut queue: mpsc::Receiver<Message>) {
        let (mut messages, mut closers) = (Vec::new(), Vec::new());
        while queue.blocking_recv_many(&mut messages, GROUP_SIZE) > 0 {
            let mut jobs = Vec::new();
            for message in messages.drain(..) {
                match message {
                    Message::Job(job) => jobs.push(job),
                    Message::Tidy => {}
                    Message::Close(closer) => {
                        queue.close();
                        closers.push(closer);
                    }
                }
            }
            let crowd = u32::try_from(jobs.len()).unwrap_or(u32::MAX);
            if !jobs.is_empty() {
                // Refusals wait for the commit too: they may rest on a change in the same group.
                let failure = self.commit(&mut jobs).err();
                jobs.into_iter().for_each(|job| job.answer(failure.as_ref()));
            }
            self.appender.tidy(&|entry| announce(&self.time, &*self.observer, entry));
            if crowd >= CROWD && queue.len() < GROUP_SIZE / 8 {
                std::thread::sleep(LONGEST_GATHERING.min(GATHERING_PER_COMMAND * crowd));
            }
        }
        self.appender.close();
        drop(self);
        drop(closers);
    }

    fn commit(&mut self, jobs: &mut [Box<dyn Job>]) -> Result<()> {
        let feed = |entry: &Arc<Entry>| announce(&self.time, &*self.observer, entry);
        let mut names = Names::default();
        jobs.iter().for_each(|job| job.names(&mut names));
        let mut head = self.appender.begin(&names, &feed)?;

        let (mut group, mut entries) = (Overlay::default(), Vec::new());
        for job in jobs {
            let decided = job.decide(&self.rules, &group.over(self.appender.state()), &head, self.time.now());
            if let Some(sealed) = decided {
                head = sealed.head();
                group.apply_to_state(&sealed.entry);
                entries.push(sealed);
            }
        }

        let started = Instant::now();
        self.appender.commit(&entries)?;
        if !entries.is_empty() {
            self.observer.on_sync(started.elapsed());
        }
        entries.iter().for_each(|sealed| feed(&sealed.entry));
        Ok(())
    }
}

fn announce(time: &LedgerTime, observer: &dyn Observer, entry: &Arc<Entry>) {
    time.at_least(entry.at);
    observer.on_entry(entry);
}
