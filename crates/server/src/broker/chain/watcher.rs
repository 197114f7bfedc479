//! Follows the chain, and hands the ledger what it finds. Every broker on a ledger does, and the first one counts.

use std::{sync::Arc, time::Instant};

use valetkey_chain::{Error, Reader, Start};
use valetkey_ledger::{AdoptChain, RecordStretch, Sighting, State, StopChain, records::Chain};
use valetkey_protocol::{
    Reason, Refusal, Timestamp,
    chain::{Block, Stretch, Sums},
};

use super::{ChainLink, report::Reporter};
use crate::broker::Broker;

/// After failures, the time between polls grows to this many times the usual.
const LONGEST_BACK_OFF: u32 = 5;
const LAPSES_AT_ONCE: usize = 100;

#[derive(Debug, thiserror::Error)]
pub(super) enum Trouble {
    #[error(transparent)]
    Node(#[from] Error),
    #[error(transparent)]
    Ledger(#[from] Refusal),
}

struct Watcher<'a> {
    broker: &'a Broker,
    link: &'a ChainLink,
    reporter: Reporter,
    /// Whether the node's chain id must be checked before it is believed.
    is_in_doubt: bool,
    /// How far it has read beyond the ledger's place. Idle blocks are seldom recorded.
    ahead: Option<Place>,
}

struct Place {
    revision: u64,
    block: Block,
    sums: Vec<Sums>,
}

impl Broker {
    pub(crate) async fn start_watching(self: Arc<Self>) {
        let Some(link) = &self.chain else { return };
        // So that the first client finds the chain recorded. On a failure, the watcher tries again.
        if link.was_confirmed && self.store.execute(AdoptChain::default()).await.is_ok() {
            link.view.lock().is_adopted = true;
        }
        self.tasks.clone().spawn(async move {
            let Some(link) = &self.chain else { return };
            let watcher =
                Watcher { broker: &self, link, reporter: Reporter::default(), is_in_doubt: true, ahead: None };
            self.stopping.run_until_cancelled(watcher.run()).await;
        });
    }
}

impl Watcher<'_> {
    async fn run(mut self) {
        let (mut reader, mut intervals) = (self.link.vault.clone().map(Reader::new), 1);
        loop {
            self.reporter.reserves(self.broker).await;
            let outcome = self.poll(reader.as_mut()).await;
            self.link.view.lock().caught_up_at = matches!(outcome, Ok(true)).then(Instant::now);
            self.reporter.outcome(outcome.as_ref().err());
            self.is_in_doubt = outcome.is_err() || reader.is_none();
            intervals = if outcome.is_ok() { 1 } else { (intervals + 1).min(LONGEST_BACK_OFF) };
            tokio::time::sleep(self.link.poll_interval() * intervals).await;
        }
    }

    /// Says whether it has caught up.
    async fn poll(&mut self, reader: Option<&mut Reader>) -> Result<bool, Trouble> {
        let (link, store) = (self.link, &self.broker.store);
        if !link.view.lock().is_adopted {
            link.confirm().await?;
            store.execute(AdoptChain::default()).await?;
            link.view.lock().is_adopted = true;
        }
        // Before the node is asked, so that a stop is reported even while that is away.
        self.record().await?;
        if self.is_in_doubt {
            link.node.check_chain_id(link.settings.id).await?;
        }
        let Some(reader) = reader else { return Ok(true) };

        let target = link.node.final_block(link.settings.confirmations).await?;
        let final_time = self.catch_up(reader, target).await?;
        let vault = reader.vault().state().await?;
        self.reporter.vault(&vault, &self.broker.rules);
        link.view.lock().sighting = Some(Sighting::new(final_time.unwrap_or_default(), vault));
        Ok(final_time.is_some())
    }

    /// The ledger's record, unless this broker is unfit to add to it.
    async fn record(&mut self) -> Result<Arc<Chain>, Trouble> {
        let chain = self.broker.store.read(|archive, _| (archive as &dyn State).view::<Chain>(())).await?;
        let Some(chain) =
            chain.filter(|chain| chain.conflict(&self.broker.rules).is_some() || chain.matches(&self.broker.rules))
        else {
            // A database can be restored, or fail over, under a running broker.
            self.link.view.lock().is_adopted = false;
            return Err(Reason::Unavailable.because("the ledger no longer has its record of the chain").into());
        };
        self.reporter.stop(chain.stopped.as_deref());
        chain.conflict(&self.broker.rules).map_or(Ok(chain), |conflict| Err(Error::Misconfigured(conflict).into()))
    }

    /// Gives the time of the final block, once it has read that far.
    async fn catch_up(&mut self, reader: &mut Reader, target: Option<Block>) -> Result<Option<Timestamp>, Trouble> {
        loop {
            let chain = self.record().await?;
            if chain.stopped.is_some() {
                return Ok(None);
            }
            let start = self.start(&chain);
            if !self.stands(&chain, &start).await? {
                continue;
            }
            let stretch = match (target.filter(|target| target.number >= start.first_block()), &start) {
                (Some(target), _) => self.read(reader, &start, target).await?,
                (None, Start::After(block, sums)) => Stretch::new(*block, Vec::new(), Vec::new(), sums.clone()),
                // The final block has yet to reach the vault, or what is being read again.
                (None, _) => {
                    return Ok(chain.reread_from.is_none().then(|| target.map(|it| it.time).unwrap_or_default()));
                }
            };
            let last = stretch.last;
            let is_last = target.is_none_or(|target| target.number <= last.number);
            if chain.reread_from.is_some() {
                Reporter::vanished(self.broker, chain.clone(), start.first_block(), stretch.clone()).await?;
            }
            let unredeemed = if is_last { self.unredeemed(reader, &stretch).await? } else { Vec::new() };
            let has_more_lapses = unredeemed.len() == LAPSES_AT_ONCE;
            let is_kept = self.hand_over(&chain, RecordStretch::new(chain.revision, stretch, unredeemed)).await?;
            // What the ledger was given may have lost a race, or stopped the chain, so its record is read again.
            if is_last && is_kept && !has_more_lapses {
                return Ok(Some(last.time));
            }
            if !is_last {
                self.link.view.lock().caught_up_at = None;
            }
        }
    }

    fn start(&self, chain: &Chain) -> Start {
        let first = self.link.settings.start_block.unwrap_or_default();
        match (chain.reread_from, &self.ahead, chain.reached) {
            (Some(from), ..) if from > first => Start::Anywhere(from),
            (Some(from), ..) => Start::Beginning(from),
            (None, Some(place), _) if place.revision == chain.revision => Start::After(place.block, place.sums.clone()),
            (None, _, Some(reached)) => Start::After(reached, chain.sums()),
            (None, _, None) => Start::Beginning(first),
        }
    }

    /// Whether the node still has the last block read. If it has another, this stops the chain.
    async fn stands(&self, chain: &Chain, start: &Start) -> Result<bool, Trouble> {
        let last = if let Start::After(block, _) = start { Some(*block) } else { chain.reached };
        let Some(last) = last.filter(|_| !chain.is_rescan) else { return Ok(true) };
        match self.link.node.check_block(last).await {
            Err(Error::Replaced(block)) => {
                // A node of another chain has other hashes too, and is only the wrong node.
                self.link.node.check_chain_id(self.link.settings.id).await?;
                let suspect_from = self.after_last_standing(chain).await?;
                self.broker.store.execute(StopChain::new(chain.revision, block, suspect_from)).await?;
                Ok(false)
            }
            outcome => Ok(outcome.map(|()| true)?),
        }
    }

    /// The block after the latest recorded one that the node still has, or else the first that matters.
    async fn after_last_standing(&self, chain: &Chain) -> Result<u64, Error> {
        for block in chain.anchors.iter().copied().chain(chain.reached).rev() {
            match self.link.node.check_block(block).await {
                Err(Error::Replaced(_)) => {}
                outcome => return outcome.map(|()| block.number + 1),
            }
        }
        Ok(self.link.settings.start_block.unwrap_or_default())
    }

    async fn read(&mut self, reader: &mut Reader, start: &Start, target: Block) -> Result<Stretch, Error> {
        let stretch = reader.read(start, target).await;
        if let Err(Error::Unsteady(_)) = stretch {
            // The node misled us about blocks that looked idle. Those are read again.
            self.ahead = None;
        }
        stretch
    }

    /// Those withdrawals that are past their deadline at the end of `stretch`, and that the vault had not redeemed by then.
    async fn unredeemed(&mut self, reader: &Reader, stretch: &Stretch) -> Result<Vec<u64>, Trouble> {
        let block = stretch.last;
        let overdue = self.broker.store.read(move |archive, _| Chain::overdue(archive, block.time, LAPSES_AT_ONCE));
        let mut unredeemed = Vec::new();
        for (id, voucher) in overdue.await? {
            if !reader.vault().is_redeemed(voucher, block.number).await? {
                unredeemed.push(id);
            } else if stretch.redemptions.iter().all(|redemption| redemption.id != voucher) {
                self.reporter.unseen_redemption(id);
            }
        }
        // The answers were for that block only if it still stands.
        if !unredeemed.is_empty() {
            self.link.node.check_block(block).await?;
        }
        Ok(unredeemed)
    }

    /// Says `true` if there was nothing worth recording, and it has kept the place itself.
    async fn hand_over(&mut self, chain: &Chain, command: RecordStretch) -> Result<bool, Trouble> {
        if command.is_worth_recording(chain, self.broker.store.now()) {
            Reporter::recorded(&self.broker.store.execute(command).await?);
            return Ok(false);
        }
        self.ahead = Some(Place { revision: chain.revision, block: command.stretch.last, sums: command.stretch.sums });
        Ok(true)
    }
}
