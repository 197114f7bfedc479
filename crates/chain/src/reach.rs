//! How far back and how wide a node can serve. Nodes do not say, so it is found by trying.

use std::{fmt, time::Duration};

use serde_json::json;
use valetkey_protocol::{Address, chain::Block};

use crate::{
    Error, Finality, Node, Result,
    abi::Token,
    eth::At,
    node::{BY_STATUS, Patience},
};

/// The time between blocks is taken over this many.
const BLOCKS_TIMED: u64 = 100;

/// How many blocks a node can serve, counting from some block back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extent {
    pub blocks: u64,
    /// Whether that is all that was tried.
    pub is_whole: bool,
}

/// A node that lacks the state of the final block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TooShallow {
    pub finality: Finality,
    /// How many blocks it has state for, and how many lie on top of the final one.
    pub kept: u64,
    pub lag: u64,
    pub would_serve_safe: bool,
}

impl Node {
    pub async fn latest_block(&self) -> Result<Block> {
        self.block(At::LATEST).await
    }

    /// The mean time between the blocks before `latest`.
    pub async fn block_interval(&self, latest: Block) -> Result<Duration> {
        let earlier = self.block(At::Number(latest.number.saturating_sub(BLOCKS_TIMED))).await?;
        let blocks = u32::try_from(latest.number - earlier.number).unwrap_or(u32::MAX);
        Ok(latest.time.since(earlier.time).checked_div(blocks).unwrap_or_default())
    }

    /// How many blocks back from `latest` it has state for. Any `token` will do.
    pub async fn state_extent(&self, token: Address, latest: u64) -> Result<Extent> {
        extent(latest + 1, |blocks| self.has_state(token, latest + 1 - blocks, Patience::PROBE)).await
    }

    /// How many blocks back from `last` it gives logs for.
    pub async fn log_extent(&self, token: Address, last: u64) -> Result<Extent> {
        extent(last + 1, |blocks| self.gives_logs(token, last + 1 - blocks, last + 1 - blocks)).await
    }

    /// How many blocks up to `last` it gives logs for at once. It tries no more than `most`.
    pub async fn log_range(&self, token: Address, last: u64, most: u64) -> Result<Extent> {
        extent(most.min(last + 1), |blocks| self.gives_logs(token, last + 1 - blocks, last)).await
    }

    /// `None` if it has the state of the final block, without which a broker credits nothing. So too if it gives no
    /// state at all, since pruning is then not the cause.
    pub async fn too_shallow(&self, token: Address, finality: Finality) -> Result<Option<TooShallow>> {
        let Some(last) = self.final_block(finality).await? else { return Ok(None) };
        if self.has_state(token, last.number, Patience::USUAL).await? {
            return Ok(None);
        }
        let latest = self.latest_block().await?.number;
        let lag = latest.saturating_sub(last.number);
        let has_state = |blocks| self.has_state(token, latest + 1 - blocks, Patience::PROBE);
        let Extent { blocks: kept @ 1.., is_whole: false } = extent(lag + 1, has_state).await? else { return Ok(None) };
        let safe = self.final_block(Finality::Safe).await.ok().flatten();
        let would_serve_safe = safe.is_some_and(|safe| latest.saturating_sub(safe.number) < kept);
        Ok(Some(TooShallow { finality, kept, lag, would_serve_safe }))
    }

    async fn has_state(&self, token: Address, block: u64, patience: Patience) -> Result<bool> {
        let call = Token::balanceOfCall { owner: token.into() };
        verdict(self.view_with(token, &call, At::Number(block), patience).await)
    }

    async fn gives_logs(&self, token: Address, first: u64, last: u64) -> Result<bool> {
        // A topic that no log has, so that only the range is tried.
        verdict(self.logs(&[token], json!([alloy_primitives::B256::ZERO]), &(first..=last)).await)
    }
}

/// Providers say no in many ways, and some with only an HTTP status.
fn verdict<T>(outcome: Result<T>) -> Result<bool> {
    match outcome {
        Ok(_) => Ok(true),
        Err(Error::Unreachable(cause)) if cause.starts_with(&format!("{BY_STATUS} 4")) => Ok(false),
        Err(Error::Refused { .. }) => Ok(false),
        Err(error) => Err(error),
    }
}

/// The largest count up to `most` that `works`. Limits are often small, so it works its way up from one.
async fn extent<F: Future<Output = Result<bool>>>(most: u64, works: impl Fn(u64) -> F) -> Result<Extent> {
    if works(most).await? {
        return Ok(Extent { blocks: most, is_whole: true });
    }
    let mut good = 0;
    let mut bad = most;
    while good + 1 < bad {
        let count = (4 * good).max(1).min(good.midpoint(bad));
        if works(count).await? { good = count } else { bad = count }
    }
    Ok(Extent { blocks: good, is_whole: false })
}

impl fmt::Display for TooShallow {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { finality, kept, lag, would_serve_safe } = *self;
        write!(
            formatter,
            "this node cannot serve confirmations = {finality}: it has the state of only the last {kept} blocks, and \
             the final block lies {lag} back. So an archive node is needed, or one that keeps more, such as `reth --full`"
        )?;
        let risk = "though a deposit that is reorganised away is then your loss";
        match kept / 2 {
            _ if would_serve_safe => write!(formatter, ". Or set confirmations = \"safe\", {risk}"),
            0 => Ok(()),
            depth => write!(formatter, ". Or set confirmations = {depth}, {risk}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_limit_is_found_exactly() {
        for limit in [0, 1, 5, 10, 128, 999, 1000, 5000] {
            let found = extent(1000, |count| async move { Ok(count <= limit) }).await.unwrap();
            assert_eq!(found, Extent { blocks: limit.min(1000), is_whole: limit >= 1000 });
        }
    }
}
