//! Between the journal's types and rows. Records are in `tables`.

use std::sync::Arc;

use serde_json::{Value, json};
use tokio_postgres::Row;
use valetkey_ledger::{Entry, Head, Item, Marker, Sealed};
use valetkey_protocol::{Digest, Timestamp};

use super::fault::Fault;

pub(super) const SELECT_HEAD: &str = "SELECT next, at_ms, swept_to_ms, hash, broker, is_importing FROM ledger";

/// Nothing stored is as large as the cut-off, so a bound that is cut to it means the same.
pub(super) fn bigint(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX).min(i64::MAX / 2)
}

pub(super) fn number(row: &Row, column: &str) -> Result<u64, Fault> {
    Ok(row.try_get::<_, i64>(column)?.cast_unsigned())
}

/// The result of a query of the table `ledger`.
pub(super) fn only_row(rows: &[Row]) -> Result<&Row, Fault> {
    rows.first().ok_or_else(|| Fault::Damaged("the table ledger is empty".into()))
}

/// Reads the result of [`SELECT_HEAD`].
pub(super) fn head(row: &Row) -> Result<Head, Fault> {
    Ok(Head {
        next: number(row, "next")?,
        at: Timestamp::from_millis(number(row, "at_ms")?),
        swept_to: Timestamp::from_millis(number(row, "swept_to_ms")?),
        hash: hash(row)?,
    })
}

pub(super) fn hash(row: &Row) -> Result<Digest, Fault> {
    Digest::try_from(row.try_get::<_, &[u8]>("hash")?).map_err(|_| Fault::Damaged("a hash is not 32 bytes".into()))
}

pub(super) fn item(row: &Row) -> Result<Item, Fault> {
    Ok(Item { rank: number(row, "rank")?, id: number(row, "id")? })
}

/// `None` if it is damaged.
pub(super) fn open_entry(hash: &[u8], bytes: Vec<u8>) -> Option<Sealed> {
    Sealed::open(Digest::try_from(hash).ok()?, bytes).ok()
}

pub(super) fn sealed(row: &Row) -> Result<Sealed, Fault> {
    open_entry(row.try_get("hash")?, row.try_get("entry")?).ok_or(Fault::Unreadable(number(row, "number")?))
}

pub(super) fn issuer_of(entries: &[Arc<Entry>], id: u64) -> Option<Arc<Entry>> {
    entries.iter().find(|entry| (entry.number..entry.next).contains(&id)).cloned()
}

pub(super) fn marker_columns<'a>(markers: impl IntoIterator<Item = &'a Marker>) -> (Vec<i64>, Vec<&'a [u8]>) {
    markers.into_iter().map(|marker| (bigint(marker.stamped.as_millis()), marker.id.as_slice())).unzip()
}

/// What `entries` add to the table `transactions`.
pub(super) fn transaction_rows(entries: &[Sealed]) -> Value {
    let movements = entries.iter().flat_map(|sealed| sealed.entry.movements.iter().map(|it| (it, sealed.entry.at)));
    let rows = movements.map(|(it, at)| {
        json!({
            "id": it.id, "tx_type": it.kind, "from_account": it.from, "to_account": it.to,
            "asset": it.asset, "amount": it.amount, "created_at": at, "session_key": it.session_key,
            "tx_hash": it.origin.map(|origin| origin.tx_hash),
        })
    });
    rows.collect()
}
