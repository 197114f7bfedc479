//! Pausing, resuming and revoking.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use valetkey_client::Agent;
use valetkey_protocol::{
    Address,
    methods::{PauseSessionKeys, ResumeSessionKeys, RevokeSessionKeys},
};

use super::{connection::Connection, lookup};
use crate::{display::listings, key_name::KeyName};

#[derive(Args)]
pub(crate) struct Chosen {
    /// Addresses or names of session keys
    #[arg(value_name = "KEY", required_unless_present = "all")]
    keys: Vec<KeyName>,
    /// Every live key of the wallet
    #[arg(long, conflicts_with = "keys")]
    all: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Chosen {
    pub(super) async fn pause(self) -> Result<()> {
        let (agent, listed) = self.open().await?;
        let paused = agent.pause(&listed.map_or_else(PauseSessionKeys::all, PauseSessionKeys::listed)).await?;
        self.report("Paused", &paused, "Nothing has changed: each was paused already, or has ended.")
    }

    pub(super) async fn resume(self) -> Result<()> {
        let (agent, listed) = self.open().await?;
        let resumed = agent.resume(&listed.map_or_else(ResumeSessionKeys::all, ResumeSessionKeys::listed)).await?;
        self.report("Resumed", &resumed, "Nothing has changed: none had a pause of its own.")
    }

    pub(super) async fn revoke(self) -> Result<()> {
        let (agent, listed) = self.open().await?;
        // Session keys may make this call too, and it takes the wallet's own address.
        if let Some(&[session_key]) = listed.as_deref() {
            agent.revoke(session_key).await?;
            let revoked = json!({ "session_key": session_key, "only_logins": session_key == agent.wallet() });
            return self.connection.output.show(&revoked, || listings::revocation(agent.wallet(), &[session_key]));
        }
        let revoked = agent.revoke_many(&listed.map_or_else(RevokeSessionKeys::all, RevokeSessionKeys::listed)).await?;
        self.report("Revoked", &revoked, "No key was live.")
    }

    /// With the keys' addresses, or `None` for all.
    async fn open(&self) -> Result<(Agent, Option<Vec<Address>>)> {
        let agent = self.connection.open().await?;
        let listed = if self.all { None } else { Some(lookup::addresses(&agent, &self.keys).await?) };
        Ok((agent, listed))
    }

    fn report(&self, verb: &str, keys: &[Address], if_none: &str) -> Result<()> {
        let words = || if keys.is_empty() { if_none.to_owned() } else { listings::changed(verb, keys) };
        self.connection.output.show(&json!({ "session_keys": keys }), words)
    }
}
