//! A command of any type, with the way back to whoever sent it.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use tokio::sync::{OwnedSemaphorePermit, oneshot};
use valetkey_ledger::{
    Command, Entry, Head, ListHistory, Names, Rules, Sealed, State,
    internal::{Blame, Decision, Meter, Metered, Step, Work, decide_in_steps},
};
use valetkey_protocol::{Reason, Refusal, Result, Timestamp};

use crate::tab::Tab;

pub(crate) trait Job: Send {
    /// Its turn has come. It is refused if its sender has overrun its rates while it waited.
    fn admit(&self) -> Result<()>;
    fn names(&self, names: &mut Names);
    fn decide(&mut self, rules: &Rules, state: &dyn State, head: &Head, now: Timestamp) -> Turn;
    /// Sends the decision, or else `failure`.
    fn answer(self: Box<Self>, failure: Option<&Refusal>);
}

/// What came of deciding a job.
#[derive(Default)]
pub(crate) struct Turn {
    pub(crate) entry: Option<Sealed>,
    pub(crate) work: Work,
    /// The entry only prepares for it, so it needs another turn.
    pub(crate) is_postponed: bool,
}

pub(crate) enum Terms {
    /// In one entry, however large. It holds one of the places in the store's own lane.
    Whole(#[expect(dead_code, reason = "it is held until the job is answered")] OwnedSemaphorePermit),
    InSteps(Step, Option<Arc<dyn Tab>>),
}

/// Makes an answer of a command's output and its entry.
pub(crate) type MakeAnswer<C, T> = fn(<C as Command>::Output, Option<&Entry>) -> Result<T>;

pub(crate) fn as_json<C: Command>(output: C::Output, entry: Option<&Entry>) -> Result<String> {
    match entry {
        Some(entry) => Ok(entry.answer.clone()),
        None => serde_json::to_string(&output).map_err(|error| Reason::Internal.because(error)),
    }
}

pub(crate) struct Submission<C: Command, T> {
    command: C,
    terms: Terms,
    make_answer: MakeAnswer<C, T>,
    decision: Option<Result<T>>,
    blame: Option<Blame>,
    work: Work,
    reply: oneshot::Sender<Result<T>>,
}

impl<C: Command, T> Submission<C, T> {
    pub(crate) fn new(command: C, terms: Terms, make_answer: MakeAnswer<C, T>) -> (Self, oneshot::Receiver<Result<T>>) {
        let (reply, answer) = oneshot::channel();
        (Self { command, terms, make_answer, decision: None, blame: None, work: Work::default(), reply }, answer)
    }

    fn tab(&self) -> Option<&dyn Tab> {
        if let Terms::InSteps(_, tab) = &self.terms { tab.as_deref() } else { None }
    }
}

impl<C: Command, T: Send> Job for Submission<C, T> {
    fn admit(&self) -> Result<()> {
        self.tab().map_or(Ok(()), |tab| tab.check(self.command.method()))
    }

    fn names(&self, names: &mut Names) {
        self.command.names(names);
    }

    fn decide(&mut self, rules: &Rules, state: &dyn State, head: &Head, now: Timestamp) -> Turn {
        let meter = match self.terms {
            Terms::Whole(_) => Meter::up_to(usize::MAX),
            Terms::InSteps(step, _) => Meter::for_change(&rules.context.limits, step),
        };
        // A decision changes nothing, so a bug in one need not take the writer down with it.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            ListHistory::check_turn(&self.command, state)?;
            decide_in_steps(&self.command, rules, Metered { base: state, meter: &meter }, head, now)
        }));
        self.blame = None;
        let (decision, entry) = match outcome.unwrap_or_else(|_| Err(Reason::Internal.into())) {
            Ok(Decision::Made(output, entry)) => {
                (Some((self.make_answer)(output, entry.as_ref().map(|sealed| &*sealed.entry))), entry)
            }
            Ok(Decision::Postponed(entry)) => (None, entry),
            Ok(Decision::Blamed(refusal, blame)) => {
                self.blame = Some(blame);
                (Some(Err(refusal)), None)
            }
            Err(refusal) => (Some(Err(refusal)), None),
        };
        self.decision = decision;
        self.work = meter.work();
        Turn { entry, work: self.work, is_postponed: self.decision.is_none() }
    }

    fn answer(self: Box<Self>, failure: Option<&Refusal>) {
        self.tab().inspect(|tab| tab.charge(self.command.method(), self.work, self.command.requests()));
        if let (Some(tab), Some(blame), None) = (self.tab(), self.blame, failure) {
            tab.note_refusal(blame);
        }
        let answer = failure.cloned().map(Err).or(self.decision).unwrap_or_else(|| Err(Reason::Internal.into()));
        // The client may have left, which undoes nothing.
        let _ = self.reply.send(answer);
    }
}

/// A job that changes nothing, and otherwise goes all the way that a change does.
pub(crate) struct Probe(pub(crate) oneshot::Sender<Result<()>>);

impl Job for Probe {
    fn admit(&self) -> Result<()> {
        Ok(())
    }

    fn names(&self, _: &mut Names) {}

    fn decide(&mut self, _: &Rules, _: &dyn State, _: &Head, _: Timestamp) -> Turn {
        Turn::default()
    }

    fn answer(self: Box<Self>, failure: Option<&Refusal>) {
        // Whoever asked may have given up.
        let _ = self.0.send(failure.cloned().map_or(Ok(()), Err));
    }
}
