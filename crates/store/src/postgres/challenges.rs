//! The table `challenges`.

use std::{fmt, sync::Arc};

use futures_util::future::BoxFuture;
use uuid::Uuid;
use valetkey_protocol::{Result, Timestamp};

use super::{database::Database, fault::Fault, rows::bigint};
use crate::challenges::{Challenge, OVERHEAD_BYTES, SharedChallenges};

pub(super) struct ChallengeTable {
    pub(super) database: Arc<Database>,
    pub(super) budget: usize,
}

impl SharedChallenges for ChallengeTable {
    fn issue(&self, id: Uuid, Challenge { source, expires_at, payload }: Challenge) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let sql = "INSERT INTO challenges VALUES ($1, $2, $3, $4)";
            self.database.query(sql, &[&id, &source, &bigint(expires_at.as_millis()), &payload]).await.map(drop)
        })
    }

    fn get(&self, id: Uuid) -> BoxFuture<'_, Result<Option<Challenge>>> {
        Box::pin(async move {
            let sql = "SELECT source, expires_at_ms, payload FROM challenges WHERE id = $1";
            let challenge = self.database.query(sql, &[&id]).await?.first().map(|row| -> Result<_, Fault> {
                let expires_at = Timestamp::from_millis(row.try_get::<_, i64>(1)?.cast_unsigned());
                Ok(Challenge { source: row.try_get(0)?, expires_at, payload: row.try_get(2)? })
            });
            self.database.report(challenge.transpose())
        })
    }

    fn mark_used(&self, id: Uuid) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            self.database.query("UPDATE challenges SET payload = NULL WHERE id = $1", &[&id]).await.map(drop)
        })
    }

    fn pending(&self, now: Timestamp) -> BoxFuture<'_, Result<u64>> {
        Box::pin(async move {
            let sql = "SELECT count(payload) FROM challenges WHERE expires_at_ms > $1";
            let rows = self.database.query(sql, &[&bigint(now.as_millis())]).await?;
            Ok(rows.first().and_then(|row| row.try_get(0).ok()).map_or(0, i64::cast_unsigned))
        })
    }

    /// Over budget, it keeps the newest of every source, up to the same weight for each.
    fn sweep(&self, before: Timestamp) -> BoxFuture<'_, Result<()>> {
        let sql = "WITH weighed AS (
                SELECT id, source, expires_at_ms, $3::bigint + coalesce(length(payload), 0) AS bytes
                FROM challenges WHERE expires_at_ms >= $1
            ), stacked AS (
                SELECT id, bytes, sum(bytes) OVER (PARTITION BY source ORDER BY expires_at_ms DESC, id) AS depth
                FROM weighed WHERE (SELECT sum(bytes) FROM weighed) > $2::bigint
            ), doomed AS (
                SELECT id FROM (SELECT id, sum(bytes) OVER (ORDER BY depth, id) AS total FROM stacked) kept
                WHERE total > $2::bigint
                UNION ALL SELECT id FROM challenges WHERE expires_at_ms < $1
            )
            DELETE FROM challenges WHERE id = ANY (ARRAY(
                SELECT id FROM challenges WHERE id = ANY (ARRAY(SELECT id FROM doomed)) FOR UPDATE SKIP LOCKED))";
        let [before, budget, overhead] = [bigint(before.as_millis()), bigint(self.budget), bigint(OVERHEAD_BYTES)];
        Box::pin(async move { self.database.query(sql, &[&before, &budget, &overhead]).await.map(drop) })
    }
}

impl fmt::Debug for ChallengeTable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ChallengeTable").finish_non_exhaustive()
    }
}
