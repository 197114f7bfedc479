//! Finding the block in which a vault's balance fell with no log.

use valetkey_protocol::chain::{Shortfall, Sums};

use crate::{
    Result,
    events::Events,
    logs::{Logs, Wanted},
    survey::{Survey, agree},
};

/// The node has the sums `found` at the survey's tip, and the logs lead to others. It gives `None` unless the first
/// difference is a fall. A rise may be a deposit whose log the node has left out.
pub(crate) async fn locate(logs: &mut Logs, survey: &Survey, mut found: Vec<Sums>) -> Result<Option<Shortfall>> {
    let Some((mut block, _)) = survey.tip().filter(|(_, expected)| fall(expected, &found).is_some()) else {
        return Ok(None);
    };
    // No block before `unknown` shows a difference, and none before `earliest` has one.
    let mut earliest = survey.first();
    let mut unknown = earliest;
    while unknown < block {
        let middle = unknown.midpoint(block);
        let sums = if survey.is_uncertain_at(middle) { None } else { logs.vault.probe_sums(middle).await };
        match sums {
            None => unknown = middle + 1,
            Some(sums) if agree(&expected_at(logs, survey, middle).await?.0, &sums) => {
                unknown = middle + 1;
                earliest = unknown;
            }
            Some(sums) => (block, found) = (middle, sums),
        }
    }
    let (expected, mut events) = expected_at(logs, survey, block).await?;
    let shortfall = fall(&expected, &found)
        .map(|(ours, theirs)| Shortfall::new(ours.token, earliest, block, ours.held - theirs.held));
    // A node that repeats a log makes it look as if its amount had gone.
    if let Some(explained) = earliest.checked_sub(1) {
        events.take_until(explained);
    }
    let repeated = |token| events.repeated_units(token).saturating_add(survey.repeated_units(token, earliest..block));
    Ok(shortfall.filter(|it| it.units > repeated(it.token)))
}

/// The first token of which the vault holds less than expected, unless the logs are plainly incomplete.
fn fall(expected: &[Sums], found: &[Sums]) -> Option<(Sums, Sums)> {
    let pair = |ours: &Sums| Some((*ours, *found.iter().find(|theirs| theirs.token == ours.token)?));
    let pairs: Vec<_> = expected.iter().filter_map(pair).collect();
    let is_complete = pairs.iter().all(|(ours, theirs)| ours.paid_out == theirs.paid_out && ours.held >= theirs.held);
    pairs.into_iter().find(|(ours, theirs)| is_complete && ours.held > theirs.held)
}

/// The sums that the logs lead to at `block`, and the events of its piece up to there.
async fn expected_at(logs: &mut Logs, survey: &Survey, block: u64) -> Result<(Vec<Sums>, Events)> {
    let part = survey.part_until(block);
    let events = match part.events {
        Some(events) => events,
        None => logs.fetch(&part.blocks, Wanted::Everything).await?,
    };
    Ok((events.sums(&part.before, &survey.terms.shortfalls, &part.blocks), events))
}
