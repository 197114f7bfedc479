//! The table `journal`, opened to be mended.

use std::{collections::BTreeMap, sync::Arc};

use tokio_postgres::Row;
use valetkey_ledger::{Head, Sealed};
use valetkey_protocol::{Reason, Result};

use super::{database::Database, pool::DURABLY, rows::bigint};
use crate::backend::{ENTRIES_AT_ONCE, Likeness, Mendable};

pub(crate) struct JournalTable {
    database: Arc<Database>,
    head: Head,
    format: u32,
    /// A run of rows, by number, that reaches at least as far as the last entry shown.
    rows: BTreeMap<u64, (Vec<u8>, Vec<u8>)>,
}

impl JournalTable {
    pub(super) fn new(database: Arc<Database>, head: Head, format: u32) -> Self {
        Self { database, head, format, rows: BTreeMap::new() }
    }

    /// The hash and the bytes of an entry, however damaged.
    fn row(&mut self, number: u64) -> Result<Option<&(Vec<u8>, Vec<u8>)>> {
        if self.rows.range(number..).next().is_none() {
            let sql = "SELECT number, hash, entry FROM journal WHERE number >= $1 ORDER BY number LIMIT $2";
            let rows = self
                .database
                .runtime
                .block_on(self.database.query(sql, &[&bigint(number), &bigint(ENTRIES_AT_ONCE)]))?;
            let read = |row: &Row| Ok((row.try_get::<_, i64>(0)?.cast_unsigned(), (row.try_get(1)?, row.try_get(2)?)));
            self.rows = self.database.report(rows.iter().map(read).collect())?;
        }
        Ok(self.rows.get(&number))
    }
}

impl Mendable for JournalTable {
    fn compare(&mut self, sealed: &Sealed) -> Result<Likeness> {
        if sealed.entry.number >= self.head.next {
            // The other tables would lack what follows from them.
            return Err(
                Reason::Unsupported.because("the backup goes further than this database; restore it into an empty one")
            );
        }
        let found = self.row(sealed.entry.number)?;
        Ok(found.map_or(Likeness::Unlike, |(hash, bytes)| {
            Likeness::of(*bytes == sealed.bytes, *hash == sealed.hash.0, true)
        }))
    }

    fn goes_on_from(&mut self, end: &Head, _: u64) -> Result<bool> {
        Ok(self.head == *end
            || self.row(end.next)?.is_some_and(|(hash, bytes)| *hash == Sealed::link(end.hash, bytes).0))
    }

    fn mend(&mut self, Sealed { entry, bytes, hash }: &Sealed) -> Result<()> {
        let writer_format = if self.format > 1 { format!(", {}", self.format) } else { String::new() };
        let sql = format!(
            "INSERT INTO journal VALUES ($1, $2, $3, $4{writer_format})
            ON CONFLICT (number) DO UPDATE SET method = $2, hash = $3, entry = $4 RETURNING {DURABLY}"
        );
        let number = bigint(entry.number);
        let method = entry.method.as_str();
        let hash = hash.as_slice();
        let bytes = bytes.as_slice();
        self.database.runtime.block_on(self.database.query(&sql, &[&number, &method, &hash, &bytes])).map(drop)
    }
}
