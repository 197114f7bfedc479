//! What the vault's owner allows. It costs several calls, so a poll does not ask for it: a withdrawal does.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tracing::warn;
use valetkey_chain::{Result, Vault};
use valetkey_ledger::Rules;
use valetkey_protocol::chain::{Cap, VaultState};

/// Long enough that a flood of withdrawals does not become a flood of calls.
const LIFE_OF_A_FAILURE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct LatestVaultState {
    /// The last answer, and when it was asked for. It is held while the node is asked, so all who wait share one answer.
    asked: tokio::sync::Mutex<Option<(Instant, Result<VaultState>)>>,
    /// The last that the node gave.
    known: Mutex<Option<VaultState>>,
}

impl LatestVaultState {
    /// As it was no longer than `age` before this call.
    pub(super) async fn within(&self, age: Duration, vault: &Vault, rules: &Rules) -> Result<VaultState> {
        let wanted_at = Instant::now();
        let mut asked = self.asked.lock().await;
        let lifetime = |answer: &Result<VaultState>| if answer.is_ok() { age } else { age.min(LIFE_OF_A_FAILURE) };
        if let Some((_, answer)) = asked.as_ref().filter(|(at, answer)| wanted_at <= *at + lifetime(answer)) {
            return answer.clone();
        }
        let at = Instant::now();
        let answer = vault.state().await;
        if let Ok(state) = &answer {
            self.note(state, rules);
        }
        *asked = Some((at, answer.clone()));
        answer
    }

    pub(super) fn caps(&self) -> Vec<Cap> {
        self.known.lock().as_ref().map(|state| state.caps.clone()).unwrap_or_default()
    }

    fn note(&self, state: &VaultState, rules: &Rules) {
        let VaultState { is_paused, signer, .. } = *state;
        let before = self.known.lock().replace(state.clone());
        if before.is_some_and(|before| (before.is_paused, before.signer) == (is_paused, signer)) {
            return;
        }
        if is_paused {
            warn!("withdrawals wait: the vault is paused");
        }
        if let Some(own) = rules.vault_key().map(|key| key.address()).filter(|own| *own != signer) {
            warn!("withdrawals wait: the vault's signer is {signer}, but this broker's vault key is that of {own}");
        }
    }
}
