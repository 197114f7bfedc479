//! Between records and the rows of their tables. Which table holds which kind is in the ledger's table of records.
//!
//! A record travels as JSON whose members are the table's columns, and PostgreSQL converts between that and rows.
//! So a record's fields are listed only in its struct and in a migration.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};
use valetkey_ledger::{
    internal::{RECORD_KINDS, RecordKind},
    records::{Grant, Key, Record},
};

use super::{fault::Fault, pool::Connection};

/// The key of a table for a record that there is one of. It is always true.
const ONLY_ROW: &str = "only_row";

/// Balances are written one asset to a row, and read through a view.
const BALANCES: [&str; 2] = ["balances", "balances_by_wallet"];

/// A record, or `None` if there is none, or what is wrong with its row.
pub(super) type Found = Result<Option<Record>, String>;

pub(super) struct Tables(BTreeMap<&'static str, Table>);

struct Table {
    name: &'static str,
    key: &'static [&'static str],
    /// Gives every record, as `record`.
    select: String,
    assignments: String,
}

struct Column {
    name: String,
    kind: String,
}

/// Keys, in the form in which the database is asked for them.
pub(super) struct Wanted<'a> {
    pub(super) json: Value,
    by_kind: BTreeMap<&'static str, Vec<&'a Key>>,
    /// A client can name an id that no bigint holds, and so no row has.
    impossible: Vec<&'a Key>,
}

impl Tables {
    pub(super) async fn describe(connection: &Connection, format: u32) -> Result<Self, Fault> {
        let layout = || RECORD_KINDS.iter().filter(|kind| kind.format <= format);
        let sql = "SELECT name, attname::text, atttypid::regtype::text FROM unnest($1) name
            JOIN pg_attribute ON attrelid = name::regclass WHERE attnum > 0 AND NOT attisdropped ORDER BY attnum";
        let names: Vec<&str> = layout().map(|kind| kind.table).chain([BALANCES[1]]).collect();
        let mut columns = BTreeMap::<String, Vec<Column>>::new();
        for row in connection.query(sql, &[&names]).await? {
            columns.entry(row.try_get(0)?).or_default().push(Column { name: row.try_get(1)?, kind: row.try_get(2)? });
        }
        let columns_of = |table: &str| columns.get(table).into_iter().flatten();
        let tables = layout().map(|&RecordKind { name: kind, table: name, key, .. }| {
            let key = if key.is_empty() { &[ONLY_ROW] } else { key };
            let source = if name == BALANCES[0] { BALANCES[1] } else { name };
            let members = join(columns_of(source).map(member), ", ");
            let select =
                format!("SELECT jsonb_build_object('{kind}', jsonb_build_object({members})) AS record FROM {source} t");
            let assignments = join(columns_of(name).map(|column| assignment(name, column)), ", ");
            (kind, Table { name, key, select, assignments })
        });
        Ok(Self(tables.collect()))
    }

    /// The body of `valetkey_load`.
    pub(super) fn loads(&self) -> String {
        let load = |(kind, table): (&&str, &Table)| {
            format!("    IF wanted ? '{kind}' THEN RETURN QUERY {}; END IF;", table.lookup(kind, "wanted"))
        };
        join(self.0.iter().map(load), "\n")
    }

    /// The part of `valetkey_write` that takes [`Self::changed`].
    pub(super) fn saves(&self) -> String {
        let save = |(kind, Table { name, assignments, .. }): (&&str, &Table)| {
            format!(
                "    IF changed ? '{kind}' THEN INSERT INTO {name} \
                 SELECT * FROM jsonb_populate_recordset(NULL::{name}, changed -> '{kind}') \
                 ON CONFLICT ON CONSTRAINT {name}_pkey DO UPDATE SET {assignments}; END IF;"
            )
        };
        join(self.0.iter().map(save), "\n")
    }

    /// What `valetkey_load($1)` would do for `wanted`, since a database of format 1 lacks that.
    pub(super) fn plain_load(&self, wanted: &Wanted<'_>) -> String {
        join(wanted.by_kind.keys().map(|kind| self.0[kind].lookup(kind, "$1")), " UNION ALL ")
    }

    /// One query for each table, whose values [`record`] reads.
    pub(super) fn scans(&self) -> impl Iterator<Item = &str> {
        self.0.values().map(|table| table.select.as_str())
    }

    pub(super) fn wanted<'a>(&self, keys: impl IntoIterator<Item = &'a Key>) -> Result<Wanted<'a>, Fault> {
        let mut rows = Rows::new();
        let mut by_kind = BTreeMap::<_, Vec<_>>::new();
        let mut impossible = Vec::new();
        for key in keys {
            let (kind, table, id) = self.split(key)?;
            let parts = match id {
                id if id.is_u64() && !id.is_i64() => {
                    impossible.push(key);
                    continue;
                }
                Value::Array(parts) => parts,
                Value::Null => vec![true.into()],
                id => vec![id],
            };
            rows.entry(kind).or_default().push(table.key.iter().copied().zip(parts).collect());
            by_kind.entry(kind).or_default().push(key);
        }
        Ok(Wanted { json: rows.into_iter().collect(), by_kind, impossible })
    }

    /// The rows of `records`, by kind. Each comes with the version that is stored, if that is known.
    pub(super) fn changed<'a>(
        &self,
        records: impl Iterator<Item = (Option<Record>, &'a Record)>,
    ) -> Result<Value, Fault> {
        let mut changed = Rows::new();
        for (stored, record) in records {
            if let Some(row) = stored.and_then(|stored| grant_use(&stored, record)) {
                changed.entry("GrantUse").or_default().push(row);
                continue;
            }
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
        Ok(changed.into_iter().collect())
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

type Rows = BTreeMap<&'static str, Vec<Value>>;

impl Table {
    /// `wanted` is an expression for [`Wanted::json`].
    fn lookup(&self, kind: &str, wanted: &str) -> String {
        let Self { name, key, select, .. } = self;
        let matches = join(key.iter().map(|column| format!("t.{column} = k.{column}")), " AND ");
        format!(
            "SELECT jsonb_build_array('{kind}', k.ordinality, stored.record) \
             FROM jsonb_populate_recordset(NULL::{name}, {wanted} -> '{kind}') WITH ORDINALITY k, \
             LATERAL ({select} WHERE {matches} LIMIT 1) stored"
        )
    }
}

impl Wanted<'_> {
    pub(super) fn is_empty(&self) -> bool {
        self.by_kind.is_empty()
    }

    /// What the values of `valetkey_load` say of each key.
    pub(super) fn resolve(self, values: Vec<Value>) -> Result<Vec<(Key, Found)>, Fault> {
        let mut rows = BTreeMap::new();
        for value in values {
            let Value::Array(parts) = value else { return Err(garbled()) };
            let Ok([Value::String(kind), position, row]) = <[Value; 3]>::try_from(parts) else { return Err(garbled()) };
            let kind = *self.by_kind.get_key_value(kind.as_str()).ok_or_else(garbled)?.0;
            rows.insert((kind, position.as_u64().ok_or_else(garbled)?), row);
        }
        let mut found: Vec<_> = self.impossible.into_iter().map(|key| (key.clone(), Ok(None))).collect();
        for (kind, keys) in self.by_kind {
            let of_key =
                |(key, position): (&Key, u64)| (key.clone(), rows.remove(&(kind, position)).map(record).transpose());
            found.extend(keys.into_iter().zip(1..).map(of_key));
        }
        Ok(found)
    }
}

/// The three columns that a payment, a pause or an ending changes in a grant, unless more has changed.
fn grant_use(stored: &Record, record: &Record) -> Option<Value> {
    let (Record::Grant(stored), Record::Grant(grant)) = (stored, record) else { return None };
    let Grant { id, spending, paused, ended, .. } = &**grant;
    (**grant == Grant { spending: spending.clone(), paused: *paused, ended: *ended, ..Grant::clone(stored) }).then(
        || {
            let mut row = json!({ "id": id, "spending": spending, "paused": paused, "ended": ended });
            map_strings(&mut row, &escape);
            row
        },
    )
}

fn garbled() -> Fault {
    Fault::Damaged("valetkey_load gave what was not asked for".into())
}

pub(super) fn record(mut json: Value) -> Result<Record, String> {
    map_strings(&mut json, &unescape);
    Record::deserialize(&json).map_err(|error| format!("the row {json} is damaged: {error}"))
}

/// An amount travels as text, so that it never passes through a float.
fn member(Column { name, kind }: &Column) -> String {
    format!("'{name}', t.{name}{}", if kind == "numeric" { "::text" } else { "" })
}

/// A large value that is assigned anew is written anew, even if it is the same.
fn assignment(table: &str, Column { name, kind }: &Column) -> String {
    if ["text", "text[]", "jsonb"].contains(&kind.as_str()) {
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
