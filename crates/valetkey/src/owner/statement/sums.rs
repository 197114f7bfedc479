//! The payments of a period, added up by asset, key and kind.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::{Serialize, Serializer};
use valetkey_protocol::{
    Amount, Change, Symbol,
    methods::{KeyLabel, Payment, PaymentKind},
};

/// What a payment did to the wallet.
pub(super) struct Line<'a> {
    pub(super) kind: &'a PaymentKind,
    pub(super) change: Change,
    pub(super) balance: Amount,
}

#[derive(Default)]
pub(super) struct Sums(BTreeMap<Symbol, AssetSums>);

#[derive(Serialize)]
pub(super) struct AssetSums {
    pub(super) asset: Symbol,
    pub(super) opening: Amount,
    pub(super) closing: Amount,
    /// By the key's id.
    #[serde(serialize_with = "values")]
    pub(super) rows: BTreeMap<(Option<u64>, PaymentKind), Row>,
}

#[derive(Serialize)]
pub(super) struct Row {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) key: Option<KeyLabel>,
    pub(super) kind: PaymentKind,
    count: u64,
    pub(super) change: Change,
    /// The part of `change` that rose. A wallet's own payments and those that it got are of one kind.
    #[serde(skip)]
    pub(super) rises: Change,
}

impl<'a> Line<'a> {
    pub(super) fn of(payment: &'a Payment) -> Result<Self> {
        let line = || Some(Self { kind: payment.kind.as_ref()?, change: payment.change?, balance: payment.balance? });
        line().with_context(|| {
            format!("the broker does not say what payment {} left in the wallet", payment.transaction.id)
        })
    }
}

impl Sums {
    /// They must come oldest first, and none may be left out.
    pub(super) fn add(&mut self, payment: &Payment) -> Result<()> {
        let Line { kind, change, balance } = Line::of(payment)?;
        let id = payment.transaction.id;
        let before = (-change).apply_to(balance).with_context(|| format!("payment {id} began below zero"))?;
        let asset = &payment.transaction.asset;
        let sums = self.0.entry(asset.clone()).or_insert_with(|| AssetSums::idle(asset.clone(), before));
        ensure!(sums.closing == before, "payment {id} began from {before} {asset}, but the last left {}", sums.closing);
        sums.closing = balance;

        let empty = || Row { key: None, kind: kind.clone(), count: 0, change: Change::ZERO, rises: Change::ZERO };
        let row = sums.rows.entry((payment.key.as_ref().map(|key| key.id), kind.clone())).or_insert_with(empty);
        row.key.clone_from(&payment.key);
        row.count += 1;
        add_to(&mut row.change, change)?;
        add_to(&mut row.rises, if change.is_fall() { Change::ZERO } else { change })
    }

    pub(super) fn has(&self, asset: &Symbol) -> bool {
        self.0.contains_key(asset)
    }

    /// For an asset that has no payment in the period.
    pub(super) fn add_idle(&mut self, asset: Symbol, balance: Amount) {
        self.0.insert(asset.clone(), AssetSums::idle(asset, balance));
    }

    pub(super) fn assets(&self) -> impl Iterator<Item = &AssetSums> {
        self.0.values()
    }
}

impl AssetSums {
    fn idle(asset: Symbol, balance: Amount) -> Self {
        Self { asset, opening: balance, closing: balance, rows: BTreeMap::new() }
    }
}

impl Serialize for Sums {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        values(&self.0, serializer)
    }
}

pub(super) fn add_to(sum: &mut Change, more: Change) -> Result<()> {
    *sum = sum.checked_add(more).context("a sum is too large; choose a shorter period")?;
    Ok(())
}

fn values<K, V: Serialize, S: Serializer>(map: &BTreeMap<K, V>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(map.values())
}
