//! The tables that both owners and the operator ask for.

use valetkey_protocol::{
    Address,
    methods::{Allocation, HoldInfo, HoldStatus, KeyDetails, Payment, Transaction},
};

use super::{
    Column::{Cut, Whole, Wrapped},
    minute, printable, relative, short, table, terms,
};

pub(crate) fn balances(balances: &[Allocation]) -> String {
    table([Whole("ASSET"), Wrapped("AMOUNT")], balances.iter().map(|it| [it.asset.to_string(), it.amount.to_string()]))
}

/// Each key is followed by those below it.
pub(crate) fn keys(keys: &[KeyDetails]) -> String {
    let mut rows = Vec::new();
    let is_listed = |parent: Address| keys.iter().any(|it| it.key.session_key == parent);
    let mut next: Vec<_> = keys.iter().rev().filter(|it| !it.parent.is_some_and(is_listed)).map(|it| (it, 0)).collect();
    while let Some((details, depth)) = next.pop() {
        let key = &details.key;
        let name = match details.parent {
            None => printable(&key.application),
            Some(_) => format!("{}└ {}", " ".repeat(depth), printable(details.name.as_deref().unwrap_or("sub-key"))),
        };
        let used = [terms::usage_and_gaps(details), terms::powers(details), Vec::from_iter(terms::refusals(details))];
        let used = used.concat().join("\n");
        rows.push([key.session_key.to_string(), name, terms::status(details, keys), relative(key.expires_at), used]);
        let children = keys.iter().rev().filter(|it| it.parent == Some(key.session_key));
        next.extend(children.map(|child| (child, depth + usize::from(details.parent.is_some()))));
    }
    table([Whole("KEY"), Cut("APPLICATION", 18), Whole("STATUS"), Whole("EXPIRES"), Wrapped("USED")], rows.into_iter())
}

pub(crate) fn transactions(transactions: &[Transaction]) -> String {
    with_references(transactions.iter().map(|it| (it, "")))
}

/// As one wallet has them. Everyone's, and those from an earlier broker, are shown from one account to another.
pub(crate) fn payments(payments: &[Payment]) -> String {
    let row = |it: &Payment| {
        let Transaction { id, created_at, asset, .. } = &it.transaction;
        let change = it.change?;
        let sign = if change.is_fall() || change.size().is_zero() { "" } else { "+" };
        Some([
            id.to_string(),
            minute(*created_at),
            printable(it.kind.as_ref()?.as_str()),
            format!("{sign}{change} {asset}"),
            it.counterparty.map(short).unwrap_or_default(),
            it.key.as_ref().map(|key| printable(&key.name)).unwrap_or_default(),
            printable(it.reference.as_deref().unwrap_or_default()),
        ])
    };
    let [id, time, kind, other] = ["ID", "TIME (UTC)", "KIND", "COUNTERPARTY"].map(Whole);
    match payments.iter().map(row).collect::<Option<Vec<_>>>() {
        Some(rows) => {
            table([id, time, kind, Wrapped("CHANGE"), other, Cut("KEY", 18), Cut("REFERENCE", 9)], rows.into_iter())
        }
        None => {
            with_references(payments.iter().map(|it| (&it.transaction, it.reference.as_deref().unwrap_or_default())))
        }
    }
}

fn with_references<'a>(rows: impl Iterator<Item = (&'a Transaction, &'a str)>) -> String {
    let row = |(it, reference): (&Transaction, &str)| {
        let id = it.id.to_string();
        let amount = format!("{} {}", it.amount, it.asset);
        let from = short(it.from_account);
        let to = short(it.to_account);
        let key = it.session_key.map(short);
        [
            id,
            minute(it.created_at),
            it.tx_type.to_string(),
            amount,
            from,
            to,
            key.unwrap_or_default(),
            printable(reference),
        ]
    };
    let [id, time, kind, from, to, key] = ["ID", "TIME (UTC)", "TYPE", "FROM", "TO", "KEY"].map(Whole);
    table([id, time, kind, Wrapped("AMOUNT"), from, to, key, Cut("REFERENCE", 9)], rows.map(row))
}

pub(crate) fn holds(holds: &[HoldInfo]) -> String {
    let row = |it: &HoldInfo| {
        let settled = if it.status == HoldStatus::Settled { format!("{} of ", it.settled) } else { String::new() };
        let expires = if it.status == HoldStatus::Pending { relative(it.expires_at) } else { String::new() };
        let amount = format!("{settled}{} {}", it.amount, it.asset);
        let key = it.session_key.map(short);
        let id = it.id.to_string();
        let status = it.status.to_string();
        let reference = printable(&it.reference);
        [id, status, amount, short(it.payer), short(it.payee), key.unwrap_or_default(), expires, reference]
    };
    let [id, status, payer, payee, key, expires] = ["ID", "STATUS", "PAYER", "PAYEE", "KEY", "EXPIRES"].map(Whole);
    table([id, status, Wrapped("AMOUNT"), payer, payee, key, expires, Cut("REFERENCE", 9)], holds.iter().map(row))
}

/// A wallet's own address stands for its logins, and not for its keys.
pub(crate) fn revocation(wallet: Address, revoked: &[Address]) -> String {
    match revoked {
        [] => format!("Ended the logins of {wallet}. It has no live key."),
        [only] if *only == wallet => {
            format!("Only the logins of {wallet} have ended.\nIts session keys still pay: revoke each, or all of them.")
        }
        keys => changed("Revoked", keys),
    }
}

pub(crate) fn changed(verb: &str, keys: &[Address]) -> String {
    keys.iter().map(|key| format!("{verb} {key}.")).collect::<Vec<_>>().join("\n")
}
