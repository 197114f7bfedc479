use std::{fmt, sync::Arc};

use uuid::Uuid;
use valetkey_protocol::{Result, Timestamp};

use super::{
    database::{Database, Fault},
    reader::bigint,
};
use crate::{Challenge, challenges::OVERHEAD_BYTES};

/// Challenges that any broker can answer. The budget is enforced at each sweep.
pub(crate) struct SharedChallenges {
    database: Arc<Database>,
    budget: usize,
}

impl SharedChallenges {
    pub(super) fn new(database: Arc<Database>, budget: usize) -> Self {
        Self { database, budget }
    }

    pub(crate) async fn issue(&self, id: Uuid, Challenge { source, expires_at, payload }: Challenge) -> Result<()> {
        let sql = "INSERT INTO challenges VALUES ($1, $2, $3, $4)";
        self.database.query(sql, &[&id, &source, &bigint(expires_at.as_millis()), &payload]).await.map(drop)
    }

    pub(crate) async fn get(&self, id: Uuid) -> Result<Option<Challenge>> {
        let rows =
            self.database.query("SELECT source, expires_at_ms, payload FROM challenges WHERE id = $1", &[&id]).await?;
        let challenge = rows.first().map(|row| -> Result<_, Fault> {
            let expires_at = Timestamp::from_millis(row.try_get::<_, i64>(1)?.cast_unsigned());
            Ok(Challenge { source: row.try_get(0)?, expires_at, payload: row.try_get(2)? })
        });
        self.database.report(challenge.transpose())
    }

    pub(crate) async fn mark_used(&self, id: Uuid) -> Result<()> {
        self.database.query("UPDATE challenges SET payload = NULL WHERE id = $1", &[&id]).await.map(drop)
    }

    pub(crate) async fn pending(&self, now: Timestamp) -> Result<u64> {
        let sql = "SELECT count(payload) FROM challenges WHERE expires_at_ms > $1";
        let rows = self.database.query(sql, &[&bigint(now.as_millis())]).await?;
        Ok(rows.first().and_then(|row| row.try_get(0).ok()).map_or(0, i64::cast_unsigned))
    }

    /// Over budget, it keeps the newest of every source, up to the same weight for each.
    pub(crate) async fn sweep(&self, before: Timestamp) -> Result<()> {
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
        self.database
            .query(sql, &[&bigint(before.as_millis()), &bigint(self.budget), &bigint(OVERHEAD_BYTES)])
            .await
            .map(drop)
    }
}

impl fmt::Debug for SharedChallenges {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("SharedChallenges").finish_non_exhaustive()
    }
}
