//! A statement for people to read.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use valetkey_protocol::{
    Address, Change,
    methods::{KeyDetails, PaymentKind},
};

use super::{
    period::Period,
    sums::{AssetSums, Row, Sums, add_to},
};
use crate::display::{
    Column::{Cut, Whole, Wrapped},
    fields, minute, printable, short, table,
};

/// What has left the wallet on one key's account. Each is above zero unless more came back.
#[derive(Default)]
struct Spent {
    net: Change,
    approved: Change,
    staked: Change,
    /// The net spending of it and of all below it, if any of those has some.
    with_sub_keys: Option<Change>,
}

/// What is on no key's account.
#[derive(Default)]
struct Unkeyed {
    spent: Change,
    staked: Change,
    debited: Change,
    came_in: Change,
}

/// A wallet's keys, live and ended.
struct Keys<'a> {
    by_id: HashMap<u64, &'a KeyDetails>,
    by_address: HashMap<Address, &'a KeyDetails>,
}

pub(super) fn describe(wallet: Address, period: Period, sums: &Sums, keys: &[KeyDetails]) -> Result<String> {
    let keys = Keys {
        by_id: keys.iter().map(|it| (it.key.id, it)).collect(),
        by_address: keys.iter().map(|it| (it.key.session_key, it)).collect(),
    };
    let heading = format!("Wallet {wallet}\nfrom {} until {} (UTC)", minute(period.since), minute(period.until));
    let assets = sums.assets().map(|asset| describe_asset(asset, &keys)).collect::<Result<Vec<_>>>()?;
    Ok([vec![heading], assets].concat().join("\n\n"))
}

fn describe_asset(sums: &AssetSums, keys: &Keys<'_>) -> Result<String> {
    // By the ids from the granted key down, so that each key is followed by those below it.
    let mut by_key = BTreeMap::<Vec<u64>, Spent>::new();
    let mut all_keys = Spent::default();
    let mut unkeyed = Unkeyed::default();
    for row in sums.rows.values() {
        let Some(key) = &row.key else {
            unkeyed.add(row)?;
            continue;
        };
        let path = keys.path_to(key.id);
        for depth in 1..path.len() {
            let subtotal = by_key.entry(path[..depth].to_vec()).or_default().with_sub_keys.get_or_insert_default();
            add_to(subtotal, Spent::net_of(row))?;
        }
        by_key.entry(path).or_default().add(row)?;
        all_keys.add(row)?;
    }

    let asset = &sums.asset;
    let unless_zero = |change: Change| if change == Change::ZERO { String::new() } else { format!("{change} {asset}") };
    let summary = fields([
        ("Opening balance", format!("{} {asset}", sums.opening)),
        ("Spent by keys", format!("{} {asset}", all_keys.net)),
        ("Approved for keys", unless_zero(all_keys.approved)),
        ("Staked by keys", unless_zero(all_keys.staked)),
        ("Spent by the wallet", format!("{} {asset}", unkeyed.spent)),
        ("Staked by the wallet", unless_zero(unkeyed.staked)),
        ("Debited by the operator", unless_zero(unkeyed.debited)),
        ("Came in", format!("{} {asset}", unkeyed.came_in)),
        ("Closing balance", format!("{} {asset}", sums.closing)),
    ]);
    if by_key.is_empty() {
        return Ok(summary);
    }
    let rows = by_key.iter().map(|(path, spent)| spent.cells(path, keys)).collect::<Result<Vec<_>>>()?;
    let [net, subtotal, approved, staked] = ["NET SPENDING", "WITH SUB-KEYS", "APPROVED", "STAKED"].map(Wrapped);
    Ok(format!(
        "{summary}\n\n{}",
        table([Cut("KEY", 24), Whole("ADDRESS"), net, subtotal, approved, staked], rows.into_iter())
    ))
}

impl Spent {
    fn net_of(row: &Row) -> Change {
        if matches!(row.kind, PaymentKind::ApprovedPayment | PaymentKind::Stake) { Change::ZERO } else { -row.change }
    }

    fn add(&mut self, row: &Row) -> Result<()> {
        let sum = match row.kind {
            PaymentKind::ApprovedPayment => &mut self.approved,
            PaymentKind::Stake => &mut self.staked,
            _ => &mut self.net,
        };
        add_to(sum, -row.change)
    }

    fn cells(&self, path: &[u64], keys: &Keys<'_>) -> Result<[String; 6]> {
        let id = path.last().copied().unwrap_or_default();
        let key = keys.by_id.get(&id);
        let name = match (key, path.len()) {
            (None, _) => format!("key {id}"),
            (Some(it), ..=1) => printable(&it.full_name()),
            (Some(it), depth) => {
                format!("{}└ {}", "  ".repeat(depth - 2), printable(it.name.as_deref().unwrap_or("sub-key")))
            }
        };
        let mut subtotal = self.with_sub_keys;
        subtotal.iter_mut().try_for_each(|subtotal| add_to(subtotal, self.net))?;
        let unless_zero = |change: Change| if change == Change::ZERO { String::new() } else { change.to_string() };
        Ok([
            name,
            key.map(|it| short(it.key.session_key)).unwrap_or_default(),
            self.net.to_string(),
            subtotal.map(|it| it.to_string()).unwrap_or_default(),
            unless_zero(self.approved),
            unless_zero(self.staked),
        ])
    }
}

impl Unkeyed {
    fn add(&mut self, row: &Row) -> Result<()> {
        match row.kind {
            PaymentKind::Stake => add_to(&mut self.staked, -row.change),
            PaymentKind::OperatorDebit => add_to(&mut self.debited, -row.change),
            PaymentKind::HoldReturn | PaymentKind::WithdrawalReturn => add_to(&mut self.spent, -row.change),
            _ => {
                add_to(&mut self.came_in, row.rises)?;
                add_to(&mut self.spent, row.rises)?;
                add_to(&mut self.spent, -row.change)
            }
        }
    }
}

impl Keys<'_> {
    /// The ids from the key that the wallet has granted down to `id`.
    fn path_to(&self, id: u64) -> Vec<u64> {
        let parent = |id: &u64| {
            let parent = self.by_address.get(&self.by_id.get(id)?.parent?)?;
            Some(parent.key.id).filter(|older| older < id)
        };
        let mut path: Vec<u64> = std::iter::successors(Some(id), parent).collect();
        path.reverse();
        path
    }
}
