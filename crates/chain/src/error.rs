use valetkey_protocol::chain::{Block, Shortfall};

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
    /// It has turned a call away for its rate or its quota, for longer than the call could wait.
    #[error("the node's provider {}", describe_limit(*status))]
    #[non_exhaustive]
    RateLimited { status: u16 },
    /// What a node or its gateway said to a transaction that it may have taken all the same.
    #[error("the node answered {0:?}, which does not say whether it has the transaction")]
    Inconclusive(String),
    #[error("the node's logs of block {0} have no transaction hash of their own, so they cannot be told apart")]
    Indistinct(u64),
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
         the node leaves logs out or repeats them, or a token rebases"
    )]
    Unexplained { first: u64, last: u64 },
    #[error("the vault's balance of {} fell by {} units in block {}, with no log", .0.token, .0.units, .0.block)]
    Shortfall(Shortfall),
    #[error("the vault's sums at block {0} are not what was read before; if that lasts, run `valetkey admin rescan`")]
    Unsteady(u64),
    /// A block that had been read has another hash now.
    #[error("block {} has been replaced", .0.number)]
    Replaced(Block),
    #[error("the chain was reorganised while it was read")]
    Reorganised,
}

pub(crate) fn describe_limit(status: u16) -> &'static str {
    match status {
        402 => "says that its plan's quota is used up (HTTP 402); raise chain.poll_ms, or take a larger plan",
        _ => "limits the rate of calls (HTTP 429)",
    }
}
