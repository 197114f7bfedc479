//! Reading what has happened to a vault, in runs of final blocks.

use std::time::Duration;

use alloy_primitives::U256;
use tokio::time::Instant;
use valetkey_protocol::chain::{Block, Shortfall, Stretch, Sums};

use crate::{
    Error, Result, Terms, Vault,
    eth::At,
    events::Events,
    logs::{Logs, Wanted},
    shortfall,
    survey::{Survey, agree},
};

/// Fewer windows than this cost less to read than to search by their sums.
const WINDOWS_WORTH_SKIPPING: u64 = 4;
/// A shortfall waits for a person. Meanwhile it is looked for again ever more seldom, in case it was the node's fault.
const FIRST_DOUBT: Duration = Duration::from_secs(2);
const LONGEST_DOUBT: Duration = Duration::from_mins(30);

/// Where a stretch begins.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// At the first block that matters, before which the vault had done nothing.
    Beginning(u64),
    /// After a block that has been read, at which the vault had these sums.
    After(Block, Vec<Sums>),
    /// At any block, from the sums that the node gives for the one before.
    Anywhere(u64),
}

impl Start {
    pub fn first_block(&self) -> u64 {
        match self {
            Self::Beginning(first) | Self::Anywhere(first) => *first,
            Self::After(block, _) => block.number + 1,
        }
    }
}

/// It keeps what it has read between calls, so a node that fails now and then is still caught up with.
#[derive(Debug)]
#[non_exhaustive]
pub struct Reader {
    logs: Logs,
    survey: Option<Survey>,
    finding: Option<Finding>,
    /// The shortfalls that had been accepted when it was found. Another may be the same fall, under another block.
    accepted: Vec<Shortfall>,
}

#[derive(Clone, Copy, Debug)]
struct Finding {
    shortfall: Shortfall,
    at: Instant,
    believed_for: Duration,
}

impl Reader {
    pub fn new(vault: Vault) -> Self {
        Self { logs: Logs::new(vault), survey: None, finding: None, accepted: Vec::new() }
    }

    pub fn vault(&self) -> &Vault {
        &self.logs.vault
    }

    /// Reads from `start` to `target`, which must not lie before it, or less far if much has happened.
    pub async fn read(&mut self, start: &Start, target: Block) -> Result<Stretch> {
        self.read_on(&Terms::default(), start, target).await
    }

    /// Reads as [`Self::read`] does, on these `terms`.
    pub async fn read_on(&mut self, terms: &Terms, start: &Start, target: Block) -> Result<Stretch> {
        let target = self.stop_before_shortfall(terms, start, target).await?;
        let recorded = if let Start::After(_, sums) = start { Some(&**sums) } else { None };
        let earlier = self.survey.take().filter(|survey| survey.terms == *terms && survey.goal.number <= target.number);
        let mut survey = match earlier.and_then(|survey| survey.resume(start.first_block(), recorded)) {
            Some(survey) => survey,
            None => {
                let survey = self.begin(terms, start, target).await?;
                // The usual poll. If the target has just been replaced, the next one finds that.
                if survey.may_skip() && agree(survey.before(), &survey.goal_sums) {
                    return Ok(Stretch::new(target, Vec::new(), Vec::new(), survey.goal_sums));
                }
                survey
            }
        };
        let outcome = self.next_stretch(&mut survey, start).await;
        match &outcome {
            Err(Error::Shortfall(found)) => return Err(Error::Shortfall(self.note_shortfall(*found))),
            Err(Error::Unexplained { first, last }) => self.logs.pace.note_failed_check(last + 1 - first),
            Err(Error::Unsteady(_) | Error::Reorganised) => {}
            _ => self.survey = Some(survey),
        }
        outcome
    }

    /// What lies before a shortfall that has yet to be accepted is read as usual.
    async fn stop_before_shortfall(&mut self, terms: &Terms, start: &Start, target: Block) -> Result<Block> {
        let first = start.first_block();
        self.finding.take_if(|it| it.shortfall.block < first || terms.shortfalls != self.accepted);
        self.accepted.clone_from(&terms.shortfalls);
        let Some(Finding { shortfall, at, believed_for }) = self.finding else { return Ok(target) };
        if first < shortfall.earliest {
            let last = shortfall.earliest - 1;
            if self.vault().probe_sums(last).await.is_some() {
                return self.vault().node.block(At::Number(last)).await;
            }
        }
        if at.elapsed() < believed_for { Err(Error::Shortfall(shortfall)) } else { Ok(target) }
    }

    /// A pruned node names a later block for it each time, so the first that was named stands.
    fn note_shortfall(&mut self, found: Shortfall) -> Shortfall {
        let is_same = |known: &Shortfall| {
            (known.token, known.units) == (found.token, found.units)
                && (found.earliest..=found.block).contains(&known.block)
        };
        let known = self.finding.filter(|known| is_same(&known.shortfall));
        let shortfall = known.map_or(found, |known| known.shortfall);
        let believed_for = known.map_or(FIRST_DOUBT, |known| (2 * known.believed_for).min(LONGEST_DOUBT));
        self.finding = Some(Finding { shortfall, at: Instant::now(), believed_for });
        shortfall
    }

    async fn begin(&self, terms: &Terms, start: &Start, goal: Block) -> Result<Survey> {
        let goal_sums = self.vault().sums(goal.number).await?;
        Ok(Survey::new(start.first_block(), self.sums_before(start).await?, goal, goal_sums, terms.clone()))
    }

    async fn sums_before(&self, start: &Start) -> Result<Vec<Sums>> {
        let vault = self.vault();
        let nothing: Vec<_> = vault.tokens.iter().map(|&token| Sums::new(token, U256::ZERO, U256::ZERO)).collect();
        match (start, start.first_block().checked_sub(1)) {
            (Start::After(_, sums), _) => Ok(sums.clone()),
            (_, None) => Ok(nothing),
            (Start::Anywhere(_), Some(before)) => vault.sums(before).await,
            // Anyone can foresee a vault's address, and send it tokens before it is made. Those credit nobody.
            (Start::Beginning(first), Some(before)) => match vault.probe_sums(before).await.filter(|it| *it != nothing)
            {
                Some(_) if vault.node.has_code(vault.address, At::Number(before)).await? => {
                    Err(Error::Misconfigured(format!(
                        "the vault was in use before start_block = {first}; set that to the block in which it was made"
                    )))
                }
                sums => Ok(sums.unwrap_or(nothing)),
            },
        }
    }

    async fn next_stretch(&mut self, survey: &mut Survey, start: &Start) -> Result<Stretch> {
        let (part, sums) = loop {
            match survey.take_proved() {
                Some(proved) => break proved,
                None => self.advance(survey, start).await?,
            }
        };
        let events = match part.events {
            Some(events) => events,
            None => self.logs.fetch(&part.blocks, wanted(survey)).await?,
        };
        let node = &self.logs.vault.node;
        let last = *part.blocks.end();
        let block = if last == survey.goal.number { survey.goal } else { node.block(At::Number(last)).await? };
        self.check_goal(survey).await?;
        if !agree(&events.sums(&part.before, &survey.terms.shortfalls, &part.blocks), &sums) {
            return Err(Error::Unexplained { first: *part.blocks.start(), last });
        }
        Ok(Stretch::new(block, events.inflows, events.redemptions, sums))
    }

    /// If the goal stands, so has every block below it, all the while.
    async fn check_goal(&self, survey: &Survey) -> Result<()> {
        let stands = self.vault().node.block(At::Number(survey.goal.number)).await?.hash == survey.goal.hash;
        if stands { Ok(()) } else { Err(Error::Reorganised) }
    }

    /// Reads one more window, or passes over still blocks, and proves what it can.
    async fn advance(&mut self, survey: &mut Survey, start: &Start) -> Result<()> {
        if let Some((last, sums)) = self.last_still_block(survey).await {
            survey.add(Events::default(), last);
            survey.end_piece();
            survey.prove(sums);
            return Ok(());
        }
        let mut has_ended_a_piece = false;
        if survey.next <= survey.goal.number {
            let window = self.logs.window(survey.next..=survey.goal.number, wanted(survey)).await?;
            let Some((events, last)) = window else { return Ok(()) };
            has_ended_a_piece = survey.add(events, last);
        }
        if survey.next > survey.goal.number
            || self.logs.pace.is_check_due(survey.open_windows, survey.has_open_events())
        {
            survey.end_piece();
        } else if !has_ended_a_piece {
            return Ok(());
        }
        self.check_tip(survey, start).await
    }

    /// It finds one only while all that has been read is proved and still.
    async fn last_still_block(&self, survey: &mut Survey) -> Option<(u64, Vec<Sums>)> {
        if !survey.may_skip() || survey.has_events() {
            return None;
        }
        if agree(survey.before(), &survey.goal_sums) {
            return Some((survey.goal.number, survey.goal_sums.clone()));
        }
        let worthwhile = WINDOWS_WORTH_SKIPPING * self.logs.pace.span();
        let mut found = None;
        let mut unknown = survey.next..survey.goal.number;
        let mut step = worthwhile;
        while survey.searches_from <= survey.next && unknown.end.saturating_sub(unknown.start) > worthwhile {
            let block = unknown.start + step.min((unknown.end - unknown.start) / 2);
            match self.vault().probe_sums(block).await {
                Some(sums) if agree(survey.before(), &sums) => {
                    found = Some((block, sums));
                    unknown.start = block + 1;
                    step = step.saturating_mul(2);
                }
                Some(_) => unknown.end = block,
                None => survey.searches_from = u64::MAX,
            }
        }
        found
    }

    /// Compares the sums that the logs lead to with the node's, if it has them.
    async fn check_tip(&mut self, survey: &mut Survey, start: &Start) -> Result<()> {
        let Some((last, expected)) = survey.tip() else { return Ok(()) };
        let found = match last == survey.goal.number {
            true => Some(survey.goal_sums.clone()),
            false if survey.is_uncertain_at(last) => None,
            false => self.vault().probe_sums(last).await,
        };
        let Some(found) = found else { return Ok(()) };
        if agree(expected, &found) {
            self.logs.pace.note_passed_check();
            survey.prove(found);
            return Ok(());
        }
        let shortfall = shortfall::locate(&mut self.logs, survey, found).await?;
        self.check_goal(survey).await?;
        if let Start::After(block, sums) = start
            && !survey.is_uncertain_at(block.number)
            && self.vault().probe_sums(block.number).await.is_some_and(|found| !agree(sums, &found))
        {
            return Err(Error::Unsteady(block.number));
        }
        Err(shortfall.map_or(Error::Unexplained { first: survey.first(), last }, Error::Shortfall))
    }
}

fn wanted(survey: &Survey) -> Wanted {
    let paid_out = |sums: &Sums| (sums.token, sums.paid_out);
    let has_paid =
        survey.before().iter().any(|before| !survey.goal_sums.iter().any(|it| paid_out(it) == paid_out(before)));
    if has_paid || !survey.terms.skips_still_blocks { Wanted::Everything } else { Wanted::Inflows }
}
