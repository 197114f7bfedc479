use std::{fmt, time::Duration};

use anyhow::{Context, Result, anyhow};
use valetkey_chain::{Error, Node, Receipt};
use valetkey_protocol::{Address, Digest, SecretKey, Sign};

use crate::display::Output;

const LONGEST_WAIT: Duration = Duration::from_mins(10);

/// A transaction that may be on its way. Sending another could pay twice.
#[derive(Debug)]
pub(crate) struct Unconfirmed(pub(crate) Digest);

impl fmt::Display for Unconfirmed {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "transaction {} may still be mined; look it up before you try again", self.0)
    }
}

impl std::error::Error for Unconfirmed {}

pub(crate) struct Sender<'a> {
    pub(crate) node: &'a Node,
    pub(crate) chain_id: u64,
    /// Pays the gas.
    pub(crate) key: &'a SecretKey,
    pub(crate) output: Output,
}

impl Sender<'_> {
    /// Returns once the transaction has succeeded in a block.
    pub(crate) async fn send(&self, to: Option<Address>, data: &[u8]) -> Result<(Digest, Receipt)> {
        let unsent = || format!("nothing was sent by {}, which pays the gas", self.key.address());
        let transaction = self.node.prepare(self.chain_id, self.key, to, data).await.with_context(unsent)?;
        let hash = transaction.hash;
        let mined = async {
            match self.node.send(&transaction).await {
                Err(refusal @ (Error::Refused { .. } | Error::RateLimited { .. })) => {
                    return Err(refusal).with_context(unsent);
                }
                Err(doubt) => return Err(doubt).context(Unconfirmed(hash)),
                Ok(()) if self.output.json => {}
                Ok(()) => remark!("Sent transaction {hash}. Waiting for its block."),
            }
            tokio::time::timeout(LONGEST_WAIT, self.node.receipt(hash)).await.map_err(|_| Unconfirmed(hash).into())
        };
        let receipt = tokio::select! {
            receipt = mined => receipt?,
            Ok(()) = tokio::signal::ctrl_c() => return Err(Unconfirmed(hash).into()),
        };
        if !receipt.has_succeeded {
            let reverted = format!("transaction {hash} reverted, so nothing has moved");
            // A receipt does not say why, but trying the call again does.
            return match self.node.prepare(self.chain_id, self.key, to, data).await {
                Err(cause @ Error::Refused { .. }) => Err(cause).context(reverted),
                _ => Err(anyhow!(reverted)),
            };
        }
        Ok((hash, receipt))
    }
}
