//! Choosing payments, in the same way for an owner and for the operator.

use anyhow::Result;
use clap::Args;
use valetkey_protocol::{
    Address, Symbol,
    methods::{GetPayments, Payment},
};

use crate::key_name::KeyName;

#[derive(Args)]
pub(crate) struct Selection {
    /// Only those in this asset
    #[arg(long)]
    pub(crate) asset: Option<String>,
    /// Only what this key paid: its address or its name
    #[arg(long, conflicts_with = "reference")]
    pub(crate) key: Option<KeyName>,
    /// Only those made under this reference
    #[arg(long)]
    reference: Option<String>,
    /// Only those with a higher id, oldest first
    #[arg(long, value_name = "ID")]
    after: Option<u64>,
    /// Only those with a lower id
    #[arg(long, value_name = "ID")]
    pub(crate) before: Option<u64>,
    /// How many to list, at most 100
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u8).range(1..=100))]
    limit: u8,
}

/// The key that a selection is narrowed to, once its name has been looked up.
#[derive(Clone, Copy)]
pub(crate) enum KeyFilter {
    /// What it signed.
    Signer(Address),
    /// All that was on the account of the grant with this id.
    Account(u64),
}

impl Selection {
    /// The broker takes one filter, so an asset beside another is sifted here.
    pub(crate) async fn fetch(
        &self,
        key: Option<KeyFilter>,
        page: impl AsyncFn(&GetPayments) -> valetkey_client::Result<Vec<Payment>>,
    ) -> Result<Vec<Payment>> {
        let asset = self.asset.as_deref().map(Symbol::from);
        let mut query = GetPayments::default();
        query.after = self.after;
        query.before = self.before;
        match key {
            Some(KeyFilter::Signer(address)) => query.session_key = Some(address),
            Some(KeyFilter::Account(id)) => query.key_id = Some(id),
            None => {}
        }
        query.reference.clone_from(&self.reference);
        let sifted = if key.is_some() || self.reference.is_some() {
            asset
        } else {
            query.asset = asset;
            None
        };
        query.limit = sifted.is_none().then_some(self.limit.into());

        let mut found = Vec::new();
        let wanted = usize::from(self.limit);
        while found.len() < wanted {
            let payments = page(&query).await?;
            let last = payments.last().filter(|_| payments.len() >= query.page().limit).map(|it| it.transaction.id);
            let is_wanted = |it: &Payment| sifted.as_ref().is_none_or(|asset| it.transaction.asset == *asset);
            found.extend(payments.into_iter().filter(is_wanted));
            match last {
                None => break,
                Some(_) if query.after.is_some() => query.after = last,
                Some(_) => query.before = last,
            }
        }
        found.truncate(wanted);
        Ok(found)
    }

    /// What is on the account of any of the grants `ids`.
    pub(crate) async fn fetch_for_each(
        &self,
        ids: impl IntoIterator<Item = u64>,
        page: impl AsyncFn(&GetPayments) -> valetkey_client::Result<Vec<Payment>>,
    ) -> Result<Vec<Payment>> {
        let mut found = Vec::new();
        for id in ids {
            found.extend(self.fetch(Some(KeyFilter::Account(id)), &page).await?);
            found.sort_by_key(|it: &Payment| it.transaction.id);
            if self.after.is_none() {
                found.reverse();
            }
            found.truncate(self.limit.into());
        }
        Ok(found)
    }
}
