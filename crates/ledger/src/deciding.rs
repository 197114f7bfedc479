//! From a command to its entry.

use valetkey_protocol::{Reason, Refusal, Result, Timestamp};

use crate::{
    Command, Head, Rules, Sealed, State,
    authority::Blame,
    commands::SummariseKeys,
    draft::Draft,
    meter::{Meter, Metered},
};

/// Decides one command, whole and however large. The entry is `None` if the command succeeds with nothing to change, as
/// a repeat does.
pub fn decide<C: Command>(
    command: &C,
    rules: &Rules,
    state: &dyn State,
    head: &Head,
    now: Timestamp,
) -> Result<(C::Output, Option<Sealed>)> {
    let meter = Meter::up_to(usize::MAX);
    let mut draft = Draft::new(command.method(), rules, Metered { base: state, meter: &meter }, head, now);
    let output = command.decide(&mut draft)?;
    seal(command, draft, output)
}

#[derive(Debug)]
pub enum Decision<T> {
    Made(T, Option<Sealed>),
    /// This entry prepares for the command, which is to be decided again after it.
    Postponed(Option<Sealed>),
    /// A refusal that counts against a key. Any other is an error.
    Blamed(Refusal, Blame),
}

/// Decides one command within the bound of the state's meter. A change to many keys takes effect at once, and leaves the
/// rest of its writing to [chores](crate::internal::Chore).
pub fn decide_in_steps<'a, C: Command>(
    command: &C,
    rules: &'a Rules,
    Metered { base, meter }: Metered<'a, dyn State + 'a>,
    head: &Head,
    now: Timestamp,
) -> Result<Decision<C::Output>> {
    let new_draft = |method| Draft::new(method, rules, Metered { base, meter }, head, now);
    let mut draft = new_draft(command.method());
    let outcome = command.decide(&mut draft);
    if let Some(wallet) = draft.awaits_summaries {
        let preparation = SummariseKeys(wallet);
        let mut draft = new_draft(preparation.method());
        preparation.decide(&mut draft)?;
        return Ok(Decision::Postponed(seal(&preparation, draft, ())?.1));
    }
    match outcome {
        Ok(output) => seal(command, draft, output).map(|(output, entry)| Decision::Made(output, entry)),
        Err(refusal) => match draft.blame(&refusal)? {
            Some(blame) => Ok(Decision::Blamed(refusal, blame)),
            None => Err(refusal),
        },
    }
}

fn seal<C: Command>(command: &C, draft: Draft<'_>, output: C::Output) -> Result<(C::Output, Option<Sealed>)> {
    if !draft.has_changes() {
        return Ok((output, None));
    }
    let answer = serde_json::to_string(&output).map_err(|error| Reason::Internal.because(error))?;
    Ok((output, Some(draft.seal(command.evidence(), answer)?)))
}
