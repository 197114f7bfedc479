//! Telling someone who repeats a payment that it had been made before.

use serde::Serialize;
use valetkey_client::Agent;
use valetkey_protocol::{
    Address, Timestamp,
    methods::{GetPayments, KeyDetails, Transaction},
};

use super::lookup;
use crate::display::printable;

/// A result as `--json` has it.
#[derive(Serialize)]
pub(super) struct MaybeRepeat<'a, T> {
    #[serde(flatten)]
    pub(super) result: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) made_before: Option<&'a MadeBefore>,
}

#[derive(Serialize)]
pub(super) struct MadeBefore {
    at: Timestamp,
    /// A session key, or the wallet itself. `None` if the broker would not say, as to a key that has ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    by: Option<Address>,
    /// That key's, if it can be found.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
}

impl MadeBefore {
    /// The payment is certain by now, so a lookup that fails only leaves something out.
    pub(super) async fn of_transfer(agent: &Agent, paid: &Transaction) -> Self {
        let mut query = GetPayments::after(paid.id.saturating_sub(1));
        query.limit = Some(1);
        let found =
            agent.payments(&query).await.unwrap_or_default().into_iter().find(|it| it.transaction.id == paid.id);
        match found {
            Some(payment) => Self::new(agent, paid.created_at, payment.transaction.session_key).await,
            None => Self { at: paid.created_at, by: None, name: None },
        }
    }

    /// With no `key`, the wallet itself signed.
    pub(super) async fn new(agent: &Agent, at: Timestamp, key: Option<Address>) -> Self {
        let Some(key) = key else { return Self { at, by: Some(agent.wallet()), name: None } };
        let found = lookup::live_or_ended(agent, |it| it.key.session_key == key).await.unwrap_or_default();
        Self { at, by: Some(key), name: found.first().map(KeyDetails::full_name) }
    }

    /// The lines to put after the result.
    pub(super) fn note(&self, wallet: Address) -> String {
        let by = match (self.by, &self.name) {
            (None, _) => "a key that could not be looked up".to_owned(),
            (Some(signer), _) if signer == wallet => "the wallet itself".to_owned(),
            (Some(key), Some(name)) => format!("key {key} ({})", printable(name)),
            (Some(key), None) => format!("key {key}"),
        };
        format!("\nThis had been made before, at {}, by\n{by}. Nothing more was taken from the wallet.", self.at)
    }
}
