//! The commands that a new key signs too: rotation and delegation.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use valetkey_protocol::{
    Allowance, SecretKey, Sign,
    methods::{DelegateSessionKey, KeyInfo, RotateSessionKey},
};

use super::{
    connection::Connection,
    family::note_on_end,
    terms::{Expiry, Rights},
};
use crate::{key_file, key_name::KeyName, values::allowance};

#[derive(Args)]
pub(crate) struct Rotate {
    /// The key's address or name [default: the signing key, if its scope has rotate]. If the wallet signs, the key's
    /// sub-keys and pending approvals end
    key: Option<KeyName>,
    /// Make the new key in this file
    #[arg(long, value_name = "FILE")]
    new_key: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

impl Rotate {
    pub(super) async fn run(self) -> Result<()> {
        let agent = self.connection.open().await?;
        let name = self.key.unwrap_or(KeyName::Address(agent.signer().address()));
        let keys = agent.key_details(false).await?;
        let KeyInfo { session_key, ksn, .. } = name.pick(&keys, "live key")?.key;
        let rotated = key_file::enlist_new(agent.wallet(), &self.new_key, async |new_key: SecretKey| {
            agent
                .call_with(&RotateSessionKey { session_key, new_session_key: new_key.address(), ksn }, &[&new_key])
                .await
        })
        .await?;
        let has_children = keys.iter().any(|it| it.parent == Some(session_key));
        let is_by_wallet = agent.signer().address() == agent.wallet();
        let below = if has_children && is_by_wallet {
            "\nIts sub-keys are revoked, as a thief may have made them."
        } else {
            ""
        };
        let new_key = rotated.session_key;
        let file = self.new_key.display();
        self.connection.output.show(&rotated, || {
            format!(
                "Key {session_key} has ended.\nKey {new_key}, in {file}, has its terms and what it has spent.{below}"
            )
        })
    }
}

#[derive(Args)]
pub(crate) struct Delegate {
    /// Make the sub-key in this file
    #[arg(long, value_name = "FILE")]
    new_key: PathBuf,
    /// A limit of its own, such as usdc=5/day; repeat it to stack them. The signing key's limits bind it too
    #[arg(long, required = true, value_name = "ASSET=LIMIT", value_parser = allowance)]
    allow: Vec<Allowance>,
    /// What to call it
    #[arg(long)]
    name: Option<String>,
    /// Keep its own end even if that is after the signing key's, so that renewing that key in time keeps it alive
    #[arg(long)]
    follow_parent: bool,
    #[command(flatten)]
    rights: Rights,
    #[command(flatten)]
    expiry: Expiry,
    #[command(flatten)]
    connection: Connection,
}

impl Delegate {
    pub(super) async fn run(self) -> Result<()> {
        let agent = self.connection.open().await?;
        let asked_end = self.expiry.or_in_a_day();
        let delegated = key_file::enlist_new(agent.wallet(), &self.new_key, async |sub_key: SecretKey| {
            let mut terms = DelegateSessionKey::new(sub_key.address(), asked_end);
            terms.follows_parent = self.follow_parent.then_some(true);
            terms.allowances = self.allow.clone();
            terms.name = self.name.clone();
            agent.call_with(&terms.with_scope(&self.rights.scope()), &[&sub_key]).await
        })
        .await?;
        let KeyInfo { session_key, expires_at, .. } = delegated.session_key.key;
        let parent = agent.signer().address();
        let file = self.new_key.display();
        self.connection.output.show(&delegated.session_key, || {
            let is_brief = self.follow_parent && self.expiry.given().is_none();
            let hint =
                is_brief.then(|| "It follows its parent for a day at most; give --expires-in for longer.".to_owned());
            let note = hint.or_else(|| note_on_end(&delegated.session_key, asked_end));
            let note = note.map(|note| format!("\n{note}")).unwrap_or_default();
            format!("Key {session_key}, in {file}, shares the limits\nof key {parent} until {expires_at}.{note}")
        })
    }
}
