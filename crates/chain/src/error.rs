use valetkey_protocol::chain::Block;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the node cannot be reached: {0}")]
    Unreachable(String),
    #[error("the node did not answer {0} in time")]
    Silent(&'static str),
    #[error("the node refused {method}: {message:?}")]
    Refused { method: &'static str, message: String },
    #[error("the node's answer to {0} cannot be understood")]
    Garbled(&'static str),
    /// The chain, or a contract on it, is not what the configuration says.
    #[error("{0}")]
    Misconfigured(String),
    #[error("the node lacks block {0}")]
    Lagging(String),
    #[error("the node gives no state at block {block}; if it has pruned that, an archive node is needed ({cause})")]
    NoState { block: u64, cause: Box<Self> },
    #[error(
        "the node's logs for blocks {first} to {last} do not explain the change in the vault's balance; if that lasts, \
         the node drops logs, an archive node is needed, or a token takes a fee or rebases"
    )]
    Unexplained { first: u64, last: u64 },
    #[error("the vault's sums at block {0} are not what was read before; if that lasts, run `valetkey admin rescan`")]
    Unsteady(u64),
    /// A block that had been read has another hash now.
    #[error("block {} has been replaced", .0.number)]
    Replaced(Block),
    #[error("the chain was reorganised while it was read")]
    Reorganised,
}
