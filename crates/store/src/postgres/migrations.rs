use valetkey_ledger::internal::RECORD_KINDS;

use crate::backend::FORMAT;

/// Append only: a database's format is how many of these it has run.
pub(super) const MIGRATIONS: [&str; FORMAT as usize] = [
    include_str!("../../migrations/0001_ledger.sql"),
    include_str!("../../migrations/0002_amendments.sql"),
    include_str!("../../migrations/0003_attempts.sql"),
    include_str!("../../migrations/0004_orders.sql"),
    include_str!("../../migrations/0005_accounts.sql"),
    include_str!("../../migrations/0006_refunds.sql"),
];

// A record with no table would otherwise fail only at a start on PostgreSQL.
const _: () = {
    let mut kinds = RECORD_KINDS;
    while let [kind, rest @ ..] = kinds {
        assert!(kind.format <= FORMAT, "a kind of record is newer than FORMAT");
        let migration = MIGRATIONS[kind.format as usize - 1];
        assert!(creates(migration, kind.table), "a kind of record has no table in the migration of its format");
        kinds = rest;
    }
};

/// Written out, since a constant cannot call `str::contains`.
const fn creates(migration: &str, table: &str) -> bool {
    let mut rest = migration.as_bytes();
    while let [first, later @ ..] = rest {
        if *first == b'C'
            && let Some(name) = after(rest, b"CREATE TABLE ")
            && let Some([b' ', ..]) = after(name, table.as_bytes())
        {
            return true;
        }
        rest = later;
    }
    false
}

const fn after<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    match (text, prefix) {
        (_, []) => Some(text),
        ([found, text @ ..], [wanted, prefix @ ..]) if *found == *wanted => after(text, prefix),
        _ => None,
    }
}
