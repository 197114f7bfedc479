//! Follows the chain, and hands the ledger what it finds. Every broker on a ledger does, and the first one counts.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use valetkey_chain::{Error, Horizon, Node, Reader, Start, Terms, TooShallow, Vault};
use valetkey_ledger::{
    AdoptChain, RecordStretch, State, StopChain,
    internal::{FoundShortfall, Progress, StretchPart},
    records::{Chain, Waypoint},
};
use valetkey_protocol::{
    Reason, Timestamp,
    chain::{Block, Stretch, Sums},
};

use super::{
    ChainAccess,
    lapses::{Lapses, Round},
    report::{Reporter, Trouble},
};
use crate::broker::Broker;

/// After failures, the time between polls grows to this many times the usual.
const LONGEST_BACK_OFF: u32 = 5;
/// How often the vault's state is asked for while nothing happens but new blocks, and why a node lacks state.
const SELDOM: Duration = Duration::from_mins(10);

struct Watcher<'a> {
    broker: &'a Broker,
    access: &'a ChainAccess,
    /// It waits out a provider's limits.
    node: Node,
    horizon: Horizon,
    reporter: Reporter,
    /// Whether the node's chain id must be checked before it is believed.
    is_in_doubt: bool,
    /// How far it has read beyond the ledger's place. Idle blocks are seldom recorded.
    ahead: Option<Place>,
    lapses: Lapses,
    /// Whether the last poll left withdrawals to be returned, so that the next should follow at once.
    has_more_lapses: bool,
    /// How old the vault's state may be at the end of this poll, if that matters.
    vault_state_age: Option<Duration>,
    /// Why the node lacked state, and when that was found.
    too_shallow: Option<(Instant, Option<TooShallow>)>,
}

struct Place {
    revision: u64,
    block: Block,
    sums: Vec<Sums>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    CaughtUp,
    Behind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LastBlock {
    Stands,
    /// The node has another in its place, and the chain has been stopped.
    Replaced,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Handover {
    ToLedger,
    /// Nothing was worth recording, so only this watcher knows how far it has read.
    Skipped,
}

impl Broker {
    pub(crate) async fn start_watching(self: Arc<Self>) {
        let Some(access) = &self.chain else { return };
        // So that the first client finds the chain recorded. On a failure, the watcher tries again.
        if access.was_confirmed && self.upkeep.execute(AdoptChain::default()).await.is_ok() {
            access.view.lock().is_adopted = true;
        }
        self.tasks.clone().spawn(async move {
            let Some(access) = &self.chain else { return };
            let watcher = Watcher {
                broker: &self,
                access,
                node: access.node.patient(),
                horizon: Horizon::new(access.node.patient(), access.settings.confirmations),
                reporter: Reporter::default(),
                is_in_doubt: true,
                ahead: None,
                lapses: Lapses::new(),
                has_more_lapses: false,
                vault_state_age: Some(SELDOM),
                too_shallow: None,
            };
            self.stopping.run_until_cancelled(watcher.run()).await;
        });
    }
}

impl Watcher<'_> {
    async fn run(mut self) {
        let mut reader = self.access.vault.as_ref().map(Vault::patient).map(Reader::new);
        let mut intervals = 1;
        loop {
            self.reporter.reserves(self.broker).await;
            let outcome = match self.poll(reader.as_mut()).await {
                Err(Trouble::Node(error)) => Err(self.explain(error).await),
                outcome => outcome,
            };
            self.access.view.lock().caught_up_at = matches!(outcome, Ok(Reach::CaughtUp)).then(Instant::now);
            self.reporter.outcome(outcome.as_ref().err());
            self.is_in_doubt = outcome.is_err() || reader.is_none();
            intervals = if outcome.is_ok() { 1 } else { (intervals + 1).min(LONGEST_BACK_OFF) };
            if !std::mem::take(&mut self.has_more_lapses) || outcome.is_err() {
                tokio::time::sleep(self.access.poll_interval() * intervals).await;
            }
        }
    }

    async fn poll(&mut self, reader: Option<&mut Reader>) -> Result<Reach, Trouble> {
        let access = self.access;
        if !access.view.lock().is_adopted {
            access.confirm().await?;
            self.broker.upkeep.execute(AdoptChain::default()).await?;
            access.view.lock().is_adopted = true;
        }
        // Before the node is asked, so that a stop is reported even while that is away.
        self.record().await?;
        if self.is_in_doubt {
            self.node.check_chain_id(access.settings.id).await?;
        }
        let Some((reader, vault)) = reader.zip(access.vault.as_ref()) else { return Ok(Reach::CaughtUp) };

        let target = self.horizon.final_block().await?;
        let final_time = target.map(|block| block.time);
        if std::mem::replace(&mut access.view.lock().final_time, final_time) != final_time {
            self.vault_state_age.get_or_insert(SELDOM);
        }
        let read_to = self.catch_up(reader, target).await?;
        access.shortfall.send_replace(None);
        if let Some(age) = self.vault_state_age {
            access.vault_state.within(age, vault, &self.broker.rules).await?;
            self.vault_state_age = None;
        }
        let age = access.final_age(self.broker.store.now()).filter(|age| access.settings.is_too_old(*age));
        if let Some((block, age)) = target.zip(age) {
            return Err(Trouble::Stalled { block: block.number, age_secs: age.as_secs() });
        }
        let Some(read_to) = read_to else { return Ok(Reach::Behind) };
        access.view.lock().read_to = read_to;
        Ok(Reach::CaughtUp)
    }

    /// Puts what the reader has met in the operator's terms.
    async fn explain(&mut self, error: Error) -> Trouble {
        let explained = match error {
            Error::Shortfall(shortfall) => {
                let asset = self.access.backed.iter().find(|asset| asset.token == shortfall.token);
                asset.map(|asset| Trouble::of_shortfall(shortfall, asset))
            }
            Error::NoState { .. } => {
                if self.too_shallow.is_none_or(|(at, _)| at.elapsed() >= SELDOM) {
                    self.too_shallow = Some((Instant::now(), self.access.too_shallow().await));
                }
                self.too_shallow.and_then(|(_, found)| found).map(Trouble::TooShallow)
            }
            _ => None,
        };
        explained.unwrap_or(Trouble::Node(error))
    }

    /// The ledger's record, unless this broker is unfit to add to it.
    async fn record(&mut self) -> Result<Arc<Chain>, Trouble> {
        let chain = self.broker.upkeep.read(|archive, _| (archive as &dyn State).view::<Chain>(())).await?;
        let Some(chain) =
            chain.filter(|chain| chain.conflict(&self.broker.rules).is_some() || chain.matches(&self.broker.rules))
        else {
            // A database can be restored, or fail over, under a running broker.
            self.access.view.lock().is_adopted = false;
            return Err(Reason::Unavailable.because("the ledger no longer has its record of the chain").into());
        };
        self.reporter.stop(chain.stopped.as_deref());
        chain.conflict(&self.broker.rules).map_or(Ok(chain), |conflict| Err(Error::Misconfigured(conflict).into()))
    }

    /// Gives the time of the final block, once it has read that far.
    async fn catch_up(&mut self, reader: &mut Reader, target: Option<Block>) -> Result<Option<Timestamp>, Trouble> {
        // One round of lapses for each poll, so that no number of them holds up a deposit.
        let mut is_round_due = true;
        loop {
            let chain = self.record().await?;
            if chain.stopped.is_some() {
                return Ok(None);
            }
            let start = self.start(&chain);
            let is_reading_again = Progress::of(&chain).is_reading_again();
            if self.check_last_block(&chain, target).await? == LastBlock::Replaced {
                continue;
            }
            let stretch = match (target.filter(|target| target.number >= start.first_block()), &start) {
                (Some(target), _) => self.read(reader, &chain, &start, target).await?,
                (None, Start::After(block, sums)) if !is_reading_again => {
                    Stretch::new(*block, Vec::new(), Vec::new(), sums.clone())
                }
                // The final block has yet to reach the vault, or what is being read again.
                (None, _) => {
                    return Ok((!is_reading_again).then(|| target.map(|it| it.time).unwrap_or_default()));
                }
            };
            let last = stretch.last;
            let is_last = target.is_none_or(|target| target.number <= last.number);
            if is_reading_again {
                Reporter::vanished(self.broker, chain.clone(), start.first_block(), stretch.clone()).await?;
            }
            let round = match is_last && !is_reading_again && std::mem::take(&mut is_round_due) {
                true => self.lapses.find(self.broker, reader.vault(), &stretch, &mut self.reporter).await?,
                false => Round::default(),
            };
            // The vault's answers were for that block only if it still stands.
            if !round.ids().is_empty() {
                self.node.check_block(last).await?;
            }
            if !stretch.is_idle() {
                self.vault_state_age = Some(Duration::ZERO);
            }
            let mut command = RecordStretch::new(chain.revision, stretch, round.ids());
            command.standing.clone_from(&chain.midway_to);
            let handover = self.hand_over(&chain, command).await?;
            self.has_more_lapses |= round.has_more();
            round.record(self.broker, last).await?;
            // What the ledger was given may have lost a race, or stopped the chain, so its record is read again.
            if is_last && handover == Handover::Skipped {
                return Ok(Some(last.time));
            }
            if !is_last {
                self.access.view.lock().caught_up_at = None;
            }
        }
    }

    fn start(&self, chain: &Chain) -> Start {
        let first = self.access.settings.start_block.unwrap_or_default();
        match Progress::of(chain) {
            Progress::Unread => Start::Beginning(first),
            Progress::Following(reached) => match self.place_ahead(chain) {
                Some(place) => Start::After(place.block, place.sums.clone()),
                None => Start::After(reached, chain.sums()),
            },
            Progress::Rereading { from, .. } | Progress::Rescanning { from } => match &chain.reread_to {
                Some(Waypoint { block, sums, .. }) => Start::After(*block, sums.clone()),
                None if from > first => Start::Anywhere(from),
                None => Start::Beginning(from),
            },
        }
    }

    /// It counts only while the ledger's record is the one that the reading began from.
    fn place_ahead(&self, chain: &Chain) -> Option<&Place> {
        self.ahead.as_ref().filter(|place| place.revision == chain.revision)
    }

    async fn check_last_block(&self, chain: &Chain, target: Option<Block>) -> Result<LastBlock, Trouble> {
        let last = match Progress::of(chain) {
            Progress::Unread => None,
            Progress::Rescanning { .. } => chain.reread_to.as_ref().map(|waypoint| waypoint.block),
            Progress::Rereading { reached, .. } => Some(reached),
            Progress::Following(reached) => Some(self.place_ahead(chain).map_or(reached, |place| place.block)),
        };
        // The node has just given the target.
        for block in last.iter().chain(&chain.midway_to).filter(|block| Some(**block) != target) {
            match self.node.check_block(*block).await {
                Err(Error::Replaced(block)) => {
                    // A node of another chain has other hashes too, and is only the wrong node.
                    self.node.check_chain_id(self.access.settings.id).await?;
                    let suspect_from = self.after_last_standing(chain).await?;
                    self.broker.upkeep.execute(StopChain::new(chain.revision, block, suspect_from)).await?;
                    return Ok(LastBlock::Replaced);
                }
                outcome => outcome?,
            }
        }
        Ok(LastBlock::Stands)
    }

    /// The block after the latest recorded one that the node still has, or else the first that matters.
    async fn after_last_standing(&self, chain: &Chain) -> Result<u64, Error> {
        for block in chain.anchors.iter().copied().chain(chain.reached).rev() {
            match self.node.check_block(block).await {
                Err(Error::Replaced(_)) => {}
                outcome => return outcome.map(|()| block.number + 1),
            }
        }
        Ok(self.access.settings.start_block.unwrap_or_default())
    }

    async fn read(
        &mut self,
        reader: &mut Reader,
        chain: &Chain,
        start: &Start,
        target: Block,
    ) -> Result<Stretch, Error> {
        let mut terms = Terms::default();
        terms.shortfalls.clone_from(&chain.shortfalls);
        terms.skips_still_blocks = !Progress::of(chain).is_reading_again();
        let reading = reader.read_on(&terms, start, target);
        let stretch = Reporter::while_slow(start.first_block()..=target.number, reading).await;
        match stretch {
            // The node may have misled us about blocks that looked idle. Those are read again.
            Err(Error::Unsteady(_) | Error::Unexplained { .. }) => self.ahead = None,
            Err(Error::Shortfall(shortfall)) => {
                self.access.shortfall.send_replace(Some(FoundShortfall { shortfall, beside: terms.shortfalls }));
            }
            _ => {}
        }
        stretch
    }

    async fn hand_over(&mut self, chain: &Chain, command: RecordStretch) -> Result<Handover, Trouble> {
        if command.is_worth_recording(chain, self.broker.store.now()) {
            for part in StretchPart::split(command) {
                let Some(recorded) = self.broker.upkeep.execute(part).await? else { break };
                Reporter::recorded(&recorded);
            }
            return Ok(Handover::ToLedger);
        }
        self.ahead = Some(Place { revision: chain.revision, block: command.stretch.last, sums: command.stretch.sums });
        Ok(Handover::Skipped)
    }
}
