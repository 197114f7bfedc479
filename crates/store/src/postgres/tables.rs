//! Which table holds which kind of record.
//!
//! A record travels as JSON whose members are the table's columns, and PostgreSQL converts between that and rows.
//! So a record's fields are listed only in its struct and in a migration.

use std::collections::BTreeMap;

use deadpool_postgres::Transaction;
use futures_util::future::{join_all, try_join_all};
use serde_json::{Value, json};
use tokio_postgres::{Column, Row, types::Type};
use valetkey_ledger::records::{Key, Record};

use super::database::{Connection, Fault};

/// The kind of record, the table that it is written to and its key, and the format that brought it.
const LAYOUT: &[(&str, &str, &[&str], u32)] = &[
    ("AssetTerms", "assets", &["symbol"], 1),
    ("Wallet", "wallets", &["address"], 1),
    ("Balances", "balances", &["wallet"], 1),
    ("Tag", "tags", &["tag"], 1),
    ("Keyring", "keyrings", &["wallet"], 1),
    ("Grant", "grants", &["id"], 1),
    ("SessionKey", "session_keys", &["address"], 1),
    ("Reference", "payment_references", &["owner", "text"], 1),
    ("AppSession", "app_sessions", &["number"], 1),
    ("AppSessionId", "app_session_ids", &["id"], 1),
    ("Hold", "holds", &["id"], 1),
    ("Invitation", "invitations", &["code_hash"], 1),
    ("Milestone", "milestones", &["occasion"], 2),
    ("KnownSigner", "known_signers", &["address"], 2),
    ("Backfill", "backfill", &[ONLY_ROW], 2),
    ("UsedAssets", "used_assets", &[ONLY_ROW], 2),
    ("Chain", "chain", &[ONLY_ROW], 2),
    ("Deposit", "deposits", &["tx_hash", "token", "position"], 2),
    ("Withdrawal", "withdrawals", &["id"], 2),
    ("VoucherId", "voucher_ids", &["id"], 2),
    ("StrayRedemption", "stray_redemptions", &["id"], 2),
    ("SubKeyring", "sub_keyrings", &["wallet"], 2),
    ("Approval", "approvals", &["id"], 2),
    ("ApprovalName", "approval_names", &["wallet", "reference"], 2),
    ("OpenApprovals", "open_approvals", &["root"], 2),
];
/// The key of a table for a record that there is one of. It is always true.
const ONLY_ROW: &str = "only_row";

pub(super) struct Tables(BTreeMap<&'static str, Table>);

struct Table {
    key: &'static [&'static str],
    select_all: String,
    select_by_keys: String,
    upsert: String,
}

impl Tables {
    pub(super) async fn describe(transaction: &Transaction<'_>, format: u32) -> Result<Self, Fault> {
        let mut tables = BTreeMap::new();
        for &(kind, table, key, _) in LAYOUT.iter().filter(|(.., since)| *since <= format) {
            let source = if table == "balances" { "balances_by_wallet" } else { table };
            let written = transaction.prepare(&format!("SELECT * FROM {table}")).await?;
            let read = transaction.prepare(&format!("SELECT * FROM {source}")).await?;
            // As text, so that no amount ever passes through a float.
            let members = read.columns().iter().map(|column| {
                let cast = if *column.type_() == Type::NUMERIC { "::text" } else { "" };
                format!("'{0}', t.{0}{cast}", column.name())
            });
            let select_all = format!(
                "SELECT jsonb_build_object('{kind}', jsonb_build_object({})) FROM {source} t",
                join(members, ", ")
            );
            let matches = join(key.iter().map(|column| format!("t.{column} = k.{column}")), " AND ");
            let updates = join(written.columns().iter().map(|column| assignment(table, column)), ", ");
            let rows = format!("jsonb_populate_recordset(NULL::{table}, $1)");
            let table = Table {
                key,
                select_by_keys: format!(
                    "SELECT found.* FROM {rows} k, LATERAL ({select_all} WHERE {matches} LIMIT 1) found"
                ),
                upsert: format!(
                    "INSERT INTO {table} SELECT * FROM {rows} ON CONFLICT ON CONSTRAINT {table}_pkey DO UPDATE SET {updates}"
                ),
                select_all,
            };
            tables.insert(kind, table);
        }
        Ok(Self(tables))
    }

    /// Those of `keys` that exist.
    pub(super) async fn load(&self, connection: &Connection, keys: &[Key]) -> Result<Vec<Record>, Fault> {
        let mut wanted = BTreeMap::<_, Vec<Value>>::new();
        for key in keys {
            let (kind, table, id) = self.split(key)?;
            if id.is_u64() && !id.is_i64() {
                // A client can name an id that no bigint holds, and so no row has.
                continue;
            }
            let parts = match id {
                Value::Array(parts) => parts,
                Value::Null => vec![true.into()],
                id => vec![id],
            };
            wanted.entry(kind).or_default().push(table.key.iter().copied().zip(parts).collect());
        }
        let queries = wanted
            .into_iter()
            .map(async |(kind, keys)| connection.query(&self.0[kind].select_by_keys, &[&Value::Array(keys)]).await);
        try_join_all(queries).await?.iter().flatten().map(record).collect()
    }

    pub(super) async fn save(
        &self,
        connection: &Connection,
        records: impl Iterator<Item = &Record>,
    ) -> Result<(), Fault> {
        let mut changed = BTreeMap::<_, Vec<Value>>::new();
        for record in records {
            let (kind, table, mut row) = self.split(record)?;
            if table.key == [ONLY_ROW] {
                row[ONLY_ROW] = true.into();
            }
            let rows = changed.entry(kind).or_default();
            match record {
                Record::Balances(it) => rows.extend(it.rows().iter().map(|row| {
                    json!({ "wallet": it.wallet(), "asset": row.asset, "amount": row.amount, "as_of": it.as_of() })
                })),
                _ => rows.push(row),
            }
        }
        let queries = changed
            .into_iter()
            .map(async |(kind, rows)| connection.query(&self.0[kind].upsert, &[&Value::Array(rows)]).await);
        Fault::cause_among(join_all(queries).await.into_iter().map(Result::err))
    }

    /// One query for each table, whose rows [`record`] reads.
    pub(super) fn scans(&self) -> impl Iterator<Item = &str> {
        self.0.values().map(|table| table.select_all.as_str())
    }

    /// Takes `{"Kind": content}` apart.
    fn split(&self, tagged: &impl serde::Serialize) -> Result<(&'static str, &Table, Value), Fault> {
        let parts = || {
            let Value::Object(tagged) = serde_json::to_value(tagged).ok()? else { return None };
            let (kind, mut content) = tagged.into_iter().next()?;
            let (kind, table) = self.0.get_key_value(kind.as_str())?;
            map_strings(&mut content, &escape);
            Some((*kind, table, content))
        };
        parts().ok_or_else(|| Fault::Damaged("a kind of record has no table".into()))
    }
}

pub(super) fn record(row: &Row) -> Result<Record, Fault> {
    let mut json: Value = row.try_get(0)?;
    map_strings(&mut json, &unescape);
    serde::Deserialize::deserialize(&json)
        .map_err(|error| Fault::Damaged(format!("the row {json} is damaged: {error}")))
}

/// A large value that is assigned anew is written anew, even if it is the same.
fn assignment(table: &str, column: &Column) -> String {
    let name = column.name();
    if [Type::TEXT, Type::TEXT_ARRAY, Type::JSONB].contains(column.type_()) {
        format!("{name} = CASE WHEN {table}.{name} = excluded.{name} THEN {table}.{name} ELSE excluded.{name} END")
    } else {
        format!("{name} = excluded.{name}")
    }
}

fn join(parts: impl Iterator<Item = String>, glue: &str) -> String {
    parts.collect::<Vec<_>>().join(glue)
}

/// PostgreSQL's text cannot hold U+0000, and a client's can. It is written with the noncharacter U+FFFF.
fn escape(text: &str) -> String {
    text.replace('\u{ffff}', "\u{ffff}1").replace('\0', "\u{ffff}0")
}

fn unescape(text: &str) -> String {
    text.replace("\u{ffff}0", "\0").replace("\u{ffff}1", "\u{ffff}")
}

fn map_strings(value: &mut Value, change: &impl Fn(&str) -> String) {
    match value {
        Value::String(text) if text.contains(['\0', '\u{ffff}']) => *text = change(text),
        Value::Array(items) => items.iter_mut().for_each(|item| map_strings(item, change)),
        Value::Object(members) => members.values_mut().for_each(|member| map_strings(member, change)),
        _ => {}
    }
}
