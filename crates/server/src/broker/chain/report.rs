//! What the watcher tells the operator. It polls every few seconds, so each thing is logged when it changes.

use std::{
    collections::HashSet,
    mem::{Discriminant, discriminant},
    sync::Arc,
    time::{Duration, Instant},
};

use tracing::{error, info, warn};
use valetkey_chain::Error;
use valetkey_ledger::{Recorded, Rules, State, records::Chain};
use valetkey_protocol::{
    Address, Result, Symbol,
    chain::{Inflow, Redemption, Stretch, VaultState},
    methods::{ChainStatus, Reserves},
};

use super::watcher::Trouble;
use crate::broker::Broker;

const REMINDER: Duration = Duration::from_mins(1);

#[derive(Default)]
pub(super) struct Reporter {
    /// When each kind of trouble was last logged. `None` is the ledger's.
    troubles: Vec<(Option<Discriminant<Error>>, Instant)>,
    is_troubled: bool,
    stop: Option<String>,
    short: HashSet<Symbol>,
    unseen: HashSet<u64>,
    /// Whether the vault was paused, and its signer.
    vault: Option<(bool, Address)>,
}

impl Reporter {
    pub(super) fn outcome(&mut self, trouble: Option<&Trouble>) {
        let Some(trouble) = trouble else {
            if std::mem::take(&mut self.is_troubled) {
                info!("the chain can be read again");
            }
            return;
        };
        let kind = if let Trouble::Node(error) = trouble { Some(discriminant(error)) } else { None };
        self.troubles.retain(|(_, at)| at.elapsed() < REMINDER);
        if self.troubles.iter().all(|(known, _)| *known != kind) {
            self.troubles.push((kind, Instant::now()));
            self.is_troubled = true;
            warn!("deposits and withdrawals wait: {trouble}");
        }
    }

    pub(super) fn stop(&mut self, cause: Option<&str>) {
        if let Some(cause) = cause.filter(|cause| Some(*cause) != self.stop.as_deref()) {
            error!("deposits and withdrawals have stopped: {cause}; find out why, then run `valetkey admin rescan`");
        }
        self.stop = cause.map(str::to_owned);
    }

    pub(super) fn vault(&mut self, &VaultState { is_paused, signer, .. }: &VaultState, rules: &Rules) {
        if self.vault.replace((is_paused, signer)) == Some((is_paused, signer)) {
            return;
        }
        if is_paused {
            warn!("withdrawals wait: the vault is paused");
        }
        if let Some(own) = rules.vault_key().map(|key| key.address()).filter(|own| *own != signer) {
            warn!("withdrawals wait: the vault's signer is {signer}, but this broker's vault key is that of {own}");
        }
    }

    pub(super) async fn reserves(&mut self, broker: &Broker) {
        // While blocks are read again, `owed` runs ahead of `held`.
        let chain = broker.store.read(|archive, _| (archive as &dyn State).view::<Chain>(())).await;
        if chain.is_ok_and(|chain| chain.is_some_and(|chain| chain.reread_from.is_some())) {
            return;
        }
        // Until blocks have been read, nothing is known of what the vault holds.
        let Some(info) = broker.chain_info().await.ok().filter(|it| it.block.is_some() || it.status == ChainStatus::Ok)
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
        for movement in broker.store.read(move |archive, _| chain.vanished(archive, first, &stretch)).await? {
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
