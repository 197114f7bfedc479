//! What the watcher tells the operator. It polls every few seconds, so each thing is logged when it changes.

use std::{
    collections::HashSet,
    mem::{Discriminant, discriminant},
    ops::RangeInclusive,
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use tracing::{error, info, warn};
use valetkey_chain::{Error, TooShallow};
use valetkey_ledger::{Recorded, State, internal::Progress, records::Chain};
use valetkey_protocol::{
    Asset, Refusal, Result, Symbol,
    chain::{Inflow, Redemption, Shortfall, Stretch, format_units},
    methods::{ChainStatus, Reserves},
};

use super::LONGEST_POLL;
use crate::broker::Broker;

const REMINDER: Duration = Duration::from_mins(1);

#[derive(Debug, thiserror::Error)]
pub(super) enum Trouble {
    #[error(transparent)]
    Node(#[from] Error),
    #[error(transparent)]
    Ledger(#[from] Refusal),
    #[error("{0}")]
    TooShallow(TooShallow),
    #[error(
        "the node's final block, {block}, is {age_secs} s old, which is more than chain.max_final_age_secs. The node has \
         stopped following the chain, or the chain makes no final blocks; try another node"
    )]
    Stalled { block: u64, age_secs: u64 },
    #[error(
        "the vault's balance of {asset} fell by {amount} {when}, and no log shows why. If a block explorer confirms \
         that, as after its issuer has destroyed it, run `valetkey admin accept-shortfall {amount} {asset} --block {block}`"
    )]
    Shortfall { asset: Symbol, amount: String, block: u64, when: String },
}

/// Each is logged at most once a minute.
type Kind = (Discriminant<Trouble>, Option<Discriminant<Error>>, Option<u64>);

impl Trouble {
    pub(super) fn of_shortfall(shortfall: Shortfall, asset: &Asset) -> Self {
        let Shortfall { earliest, block, units, .. } = shortfall;
        let when = match earliest == block {
            true => format!("in block {block}"),
            false => format!("between blocks {earliest} and {block}, whose state the node has pruned"),
        };
        Self::Shortfall { asset: asset.symbol.clone(), amount: format_units(units, asset.decimals), block, when }
    }

    fn kind(&self) -> Kind {
        let (error, block) = match self {
            Self::Node(error) => (Some(discriminant(error)), None),
            Self::Shortfall { block, .. } => (None, Some(*block)),
            Self::Ledger(_) | Self::TooShallow(_) | Self::Stalled { .. } => (None, None),
        };
        (discriminant(self), error, block)
    }
}

#[derive(Default)]
pub(super) struct Reporter {
    /// When each kind of trouble was last logged.
    troubles: Vec<(Kind, Instant)>,
    is_troubled: bool,
    stop: Option<String>,
    short: HashSet<Symbol>,
    unseen: HashSet<u64>,
}

impl Reporter {
    pub(super) fn outcome(&mut self, trouble: Option<&Trouble>) {
        let Some(trouble) = trouble else {
            if std::mem::take(&mut self.is_troubled) {
                info!("the chain can be read again");
            }
            return;
        };
        let kind = trouble.kind();
        self.troubles.retain(|(_, at)| at.elapsed() < REMINDER);
        if self.troubles.iter().all(|(known, _)| *known != kind) {
            self.troubles.push((kind, Instant::now()));
            self.is_troubled = true;
            warn!("deposits and withdrawals wait: {trouble}");
        }
    }

    /// Says why the broker is behind, for as long as `reading` the `blocks` takes long.
    pub(super) async fn while_slow<T>(blocks: RangeInclusive<u64>, reading: impl Future<Output = T>) -> T {
        let mut reading = pin!(reading);
        let mut patience = LONGEST_POLL;
        loop {
            match tokio::time::timeout(std::mem::replace(&mut patience, REMINDER), &mut reading).await {
                Ok(outcome) => return outcome,
                Err(_) => {
                    info!("deposits and withdrawals wait: blocks {} to {} are being read", blocks.start(), blocks.end())
                }
            }
        }
    }

    pub(super) fn stop(&mut self, cause: Option<&str>) {
        if let Some(cause) = cause.filter(|cause| Some(*cause) != self.stop.as_deref()) {
            error!("deposits and withdrawals have stopped: {cause}; find out why, then run `valetkey admin rescan`");
        }
        self.stop = cause.map(str::to_owned);
    }

    pub(super) async fn reserves(&mut self, broker: &Broker) {
        // While blocks are read again, or recorded in parts, `owed` runs ahead of `held`.
        let chain = broker.upkeep.read(|archive, _| (archive as &dyn State).view::<Chain>(())).await;
        if chain.is_ok_and(|chain| {
            chain.is_some_and(|chain| Progress::of(&chain).is_reading_again() || !chain.midway_to.is_empty())
        }) {
            return;
        }
        // Until blocks have been read, nothing is known of what the vault holds.
        let Some(info) = broker
            .chain_info(&broker.upkeep)
            .await
            .ok()
            .filter(|it| it.block.is_some() || it.status == ChainStatus::Ok)
        else {
            return;
        };
        let short: Vec<_> = info.assets.into_iter().filter(Reserves::is_short).collect();
        for Reserves { asset, owed, held, .. } in short.iter().filter(|it| !self.short.contains(&it.asset)) {
            warn!(
                "reserves are short: {owed} {asset} is owed, and the vault holds {held}. Nobody can withdraw it until \
                 you send the rest to the vault, and take it from the sending wallet with admin_debit"
            );
        }
        self.short = short.into_iter().map(|it| it.asset).collect();
    }

    pub(super) fn unseen_redemption(&mut self, withdrawal: u64) {
        if self.unseen.insert(withdrawal) {
            error!(
                withdrawal,
                "the vault has paid a voucher, but no log of that was read; run `valetkey admin rescan`"
            );
        }
    }

    pub(super) fn recorded(recorded: &Recorded) {
        for Inflow { origin, token, from, units, .. } in &recorded.uncredited {
            info!(tx_hash = %origin.tx_hash, %token, %from, %units, "a transfer to the vault credits nobody");
        }
        for Redemption { origin, id, wallet, token, to, units, .. } in &recorded.strays {
            error!(
                %wallet, %token, %to, %units, voucher = %id, tx_hash = %origin.tx_hash, block = origin.block,
                "the vault paid a voucher that is not pending here: the vault key is stolen, or the ledger was restored"
            );
        }
    }

    pub(super) async fn vanished(broker: &Broker, chain: Arc<Chain>, first: u64, stretch: Stretch) -> Result<()> {
        for movement in broker.upkeep.read(move |archive, _| chain.vanished(archive, first, &stretch)).await? {
            let Some(origin) = movement.origin else { continue };
            error!(
                id = movement.id, from = %movement.from, to = %movement.to, amount = %movement.amount,
                asset = %movement.asset, tx_hash = %origin.tx_hash, block = origin.block,
                "the chain no longer has this {}; the ledger keeps it", movement.kind
            );
        }
        Ok(())
    }
}
