//! What PostgreSQL has spent.

use std::{fs, time::Duration};

use anyhow::{Context, Result};
use tokio_postgres::{Client, NoTls};

use super::target::cpu_in;

pub(super) struct Database(Client);

impl Database {
    pub(super) async fn connect(url: &str) -> Result<Self> {
        let (client, connection) = tokio_postgres::connect(url, NoTls).await.context("cannot connect without TLS")?;
        tokio::spawn(connection);
        Ok(Self(client))
    }

    /// All that the server has written to its log, for any database.
    pub(super) async fn log_bytes(&self) -> Result<u64> {
        let row = self.0.query_one("SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint", &[]).await?;
        Ok(row.try_get::<_, i64>(0)?.cast_unsigned())
    }

    /// That of every PostgreSQL process on this machine. `None` if there is none.
    pub(super) fn cpu() -> Option<Duration> {
        let stats = fs::read_dir("/proc").ok()?.filter_map(|it| fs::read_to_string(it.ok()?.path().join("stat")).ok());
        stats.filter(|stat| stat.contains(" (postgres) ")).filter_map(|stat| cpu_in(&stat)).reduce(|sum, cpu| sum + cpu)
    }
}
