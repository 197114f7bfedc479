//! Group commit.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use valetkey_ledger::{Entry, Head, Names, Overlay, Rules, Sealed};
use valetkey_protocol::{Refusal, Result, Timestamp};

use crate::{
    Observer,
    backend::{Appender, Commit},
    inbox::Exit,
    job::{Job, Turn},
    line::{GROUP_SIZE, Line, Place, Shares},
    time::LedgerTime,
    writer_health::WriterHealth,
};

/// Those that came while a group waited for other brokers join it. But each may make it void again, so only this often.
const ROUNDS_THAT_FILL: usize = 2;
/// More than the longest chain of records that each lead to the next.
const MOST_TRIALS: usize = 16;
/// A commit costs about as much CPU as a whole transfer does. So after a group of at least `CROWD`, the writer lets the
/// next one gather for a moment. A lone client never waits.
const CROWD: u32 = 4;
const GATHERING_PER_COMMAND: Duration = Duration::from_micros(250);
const LONGEST_GATHERING: Duration = Duration::from_millis(2);

/// A job in the group that is being decided.
struct Member {
    place: Place,
    job: Box<dyn Job>,
    entry: Option<Arc<Entry>>,
    /// Whether it goes back in line.
    is_unfinished: bool,
}

pub(crate) struct Writer {
    appender: Box<dyn Appender>,
    rules: Arc<Rules>,
    /// If a group is tried out first, so that hooks are asked about it only once: the rules without them.
    trial_rules: Option<Rules>,
    listeners: Listeners,
    line: Line<Box<dyn Job>>,
    /// Where the journal ended after this writer's last group.
    left_at: Option<u64>,
    /// It is last, so that it is dropped once the storage has been.
    inbox: Exit,
}

impl Writer {
    pub(crate) fn new(
        appender: Box<dyn Appender>,
        rules: Arc<Rules>,
        decides_once: bool,
        listeners: Listeners,
        inbox: Exit,
    ) -> Self {
        let mut trial_rules = decides_once.then(|| Rules::clone(&rules));
        trial_rules.iter_mut().for_each(|rules| rules.hooks.clear());
        Self { appender, rules, trial_rules, listeners, line: Line::new(), left_at: None, inbox }
    }

    pub(crate) fn run(mut self) {
        let mut deadline = None;
        while self.inbox.0.wait(deadline) {
            let began = Instant::now();
            let mut group = Vec::new();
            let has_taken = self.fill(&mut group);
            let (crowd, shares) = if group.is_empty() { Default::default() } else { self.serve(group) };
            self.appender.tidy(crowd == 0, &|entry| self.listeners.announce(entry));
            let now = Instant::now();
            self.line.note_group(&shares, now - began, now);

            // If nothing could be taken, all that wait are resting.
            let next_turn = if has_taken { None } else { self.line.next_return() };
            deadline = (!self.line.is_empty()).then(|| next_turn.unwrap_or(now));
            if crowd >= CROWD && self.line.is_empty() && self.inbox.0.len() < GROUP_SIZE / 8 {
                std::thread::sleep(LONGEST_GATHERING.min(GATHERING_PER_COMMAND * crowd));
            }
        }
        self.appender.close();
    }

    /// Adds those whose turn it is, and says whether there were any.
    fn fill(&mut self, group: &mut Vec<Member>) -> bool {
        let now = Instant::now();
        self.inbox.0.take().into_iter().for_each(|(place, job)| self.line.join(place, job, now));
        let taken = self.line.take(group.iter().map(|member| member.place), now);
        let has_taken = !taken.is_empty();
        for (place, job) in taken {
            match job.admit() {
                Ok(()) => group.push(Member { place, job, entry: None, is_unfinished: false }),
                Err(refusal) => job.answer(Some(&refusal)),
            }
        }
        has_taken
    }

    /// Gives the group's size, and who had how much of it. Refusals wait for the commit too: they may rest on a change
    /// in the same group.
    fn serve(&mut self, mut group: Vec<Member>) -> (u32, Shares) {
        let outcome = self.commit(&mut group);
        self.listeners.writer_health.note_commit(outcome.as_ref().map(drop).map_err(Refusal::clone));
        let count = u32::try_from(group.len()).unwrap_or(u32::MAX);
        let mut unfinished = Vec::new();
        let has_had_a_turn = |member: &&Member| !member.is_unfinished || member.entry.is_some();
        let served = group.iter().filter(has_had_a_turn).map(|member| member.place.lane).collect();
        for Member { place, job, entry, is_unfinished } in group {
            // Each answer comes right after its own news, so that the two can leave in one write.
            entry.filter(|_| outcome.is_ok()).inspect(|entry| self.listeners.announce(entry));
            if is_unfinished && outcome.is_ok() {
                unfinished.push((place, job));
            } else {
                job.answer(outcome.as_ref().err());
            }
        }
        self.line.put_back(unfinished, &served);
        (count, outcome.unwrap_or_default())
    }

    /// The appender bounds how often this can go round.
    fn commit(&mut self, group: &mut Vec<Member>) -> Result<Shares> {
        let mut fills = 0..ROUNDS_THAT_FILL;
        let mut trials = 0..MOST_TRIALS;
        // A new wallet's tag follows from the entry before, so trials at different times would look up different tags.
        let trial_time = self.listeners.time.now();
        loop {
            let names = || {
                let mut names = Names::default();
                group.iter().filter(|it| !it.is_unfinished).for_each(|member| member.job.names(&mut names));
                names
            };
            let head = self.appender.begin(&names, &|entry| self.listeners.announce(entry))?;
            if self.left_at.is_some_and(|next| next != head.next) {
                self.line.note_other_broker(Instant::now());
            }
            if let Some(rules) = &self.trial_rules {
                self.decide(group, rules, head, || trial_time);
                if !self.appender.knew_all() && trials.next().is_some() {
                    continue;
                }
            } else if fills.next().is_some() {
                self.fill(group);
            }
            // Only now, when a database has said what its own clock reads.
            let clock = self.listeners.time.believed_clock();
            let (entries, shares) = if clock.is_ok() {
                self.decide(group, &self.rules, head, || self.listeners.time.now())
            } else {
                Default::default()
            };

            let started = Instant::now();
            if self.appender.commit(&entries, &|entry| self.listeners.announce(entry))? == Commit::Durable {
                if !entries.is_empty() {
                    self.listeners.observer.on_sync(started.elapsed());
                }
                self.left_at = Some(entries.last().map_or(head.next, |last| last.entry.next));
                return clock.map(|_| shares);
            }
        }
    }

    /// Gives the entries to store. A job whose sender has had its share of the group is left for the next.
    fn decide(
        &self,
        group: &mut [Member],
        rules: &Rules,
        mut head: Head,
        now: impl Fn() -> Timestamp,
    ) -> (Vec<Sealed>, Shares) {
        let began = Instant::now();
        let mut changes = Overlay::default();
        let mut entries = Vec::with_capacity(group.len());
        let mut shares = Shares::default();
        let mut is_reset = false;
        for member in group {
            let place = member.place;
            let turn = if self.line.has_room(&shares, place, began) {
                // The ledger's time learns of a reset only once that is durable.
                let now = if is_reset { head.at } else { now() };
                member.job.decide(rules, &changes.over(self.appender.state()), &head, now)
            } else {
                Turn { is_postponed: true, ..Turn::default() }
            };
            member.entry = turn.entry.as_ref().map(|sealed| sealed.entry.clone());
            member.is_unfinished = turn.is_postponed;
            let is_proven = member
                .entry
                .as_ref()
                .zip(place.wallet)
                .is_some_and(|(entry, wallet)| entry.wallets.contains(&wallet) || entry.signers.contains(&wallet));
            shares.add(place, turn.work.bytes, is_proven);
            if turn.is_postponed {
                shares.hold(place);
            }
            if let Some(sealed) = turn.entry {
                is_reset |= sealed.entry.resets_time();
                head = sealed.head();
                changes.apply_to_state(&sealed.entry);
                entries.push(sealed);
            }
        }
        (entries, shares)
    }
}

/// All that hears of an entry once it is durable.
pub(crate) struct Listeners {
    pub(crate) time: Arc<LedgerTime>,
    pub(crate) writer_health: Arc<WriterHealth>,
    pub(crate) observer: Arc<dyn Observer>,
}

impl Listeners {
    fn announce(&self, entry: &Arc<Entry>) {
        self.time.note_entry(entry);
        *self.writer_health.last_entry_at.lock() = Some(entry.at);
        self.observer.on_entry(entry);
    }
}
