//! The node's standard methods, with types.

use std::{fmt, ops::RangeInclusive, time::Duration};

use alloy_primitives::{Bytes, U64, U128, U256};
use alloy_sol_types::SolCall;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};
use valetkey_protocol::{Address, Asset, Digest, Timestamp, chain::Block};

use crate::{Error, Finality, Node, Result, abi::Token, node::Patience};

/// JavaScript can count this far, and so can every store.
const HIGHEST_BLOCK: u64 = 1 << 53;
/// A failure is more often the range's fault than chance, and then a smaller range is the way on.
const FOR_LOGS: Patience = Patience { deadline: Duration::from_secs(15), ..Patience::PROBE };
/// They can cost more than a plan allows in a second, and then no wait is long enough.
const FOR_RECEIPTS: Patience = Patience { longest_wait: Some(Duration::from_secs(6)), ..FOR_LOGS };

#[derive(Clone, Copy, Debug)]
pub(crate) enum At {
    Tag(&'static str),
    Number(u64),
}

impl At {
    pub(crate) const LATEST: Self = Self::Tag("latest");
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Header {
    number: U64,
    hash: Digest,
    timestamp: U64,
    pub(crate) base_fee_per_gas: Option<U128>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Log {
    pub(crate) address: alloy_primitives::Address,
    pub(crate) topics: Vec<Digest>,
    pub(crate) data: Bytes,
    pub(crate) block_number: U64,
    pub(crate) transaction_hash: Digest,
    /// Only a hint: it has repeated within a block.
    #[serde(default)]
    pub(crate) log_index: Value,
}

impl Node {
    /// Fails with [`Error::Misconfigured`] if the node is on another chain.
    pub async fn check_chain_id(&self, expected: u64) -> Result<()> {
        check_chain_id(self.ask::<U64>("eth_chainId", json!([]), Patience::USUAL).await?.to(), expected)
    }

    /// Fails with [`Error::Misconfigured`] unless the asset's token is a contract with the asset's decimals.
    pub async fn check_token(&self, Asset { symbol, token, decimals, .. }: &Asset) -> Result<()> {
        let complaint = match self.view(*token, &Token::decimalsCall {}, At::LATEST).await {
            Ok(Some(found)) if found == U256::from(*decimals) => return Ok(()),
            Ok(Some(found)) => format!("has {found} decimals, but the asset has decimals = {decimals}"),
            Ok(None) => "has no code, or does not say its decimals".into(),
            Err(error) if is_failed_call(&error) => "is no token: it does not say its decimals".into(),
            Err(error) => return Err(error),
        };
        Err(Error::Misconfigured(format!("the token of {symbol}, {token}, {complaint}")))
    }

    /// What `owner` has of `token` at the latest block.
    pub async fn balance(&self, token: Address, owner: Address) -> Result<U256> {
        Ok(self.view(token, &Token::balanceOfCall { owner: owner.into() }, At::LATEST).await?.unwrap_or_default())
    }

    /// Whether `owner` has any of the coin that pays for gas.
    pub async fn has_gas(&self, owner: Address) -> Result<bool> {
        Ok(!self.ask::<U256>("eth_getBalance", json!([owner, At::LATEST]), Patience::USUAL).await?.is_zero())
    }

    /// `None` while the chain is shorter than the depth asked for.
    pub async fn final_block(&self, finality: Finality) -> Result<Option<Block>> {
        Horizon::new(self.clone(), finality).final_block().await
    }

    /// Fails with [`Error::Replaced`] if the node has another block at that height.
    pub async fn check_block(&self, block: Block) -> Result<()> {
        // Twice, since a person has to undo what this leads to.
        for _ in 0..2 {
            if self.block(At::Number(block.number)).await?.hash == block.hash {
                return Ok(());
            }
        }
        Err(Error::Replaced(block))
    }

    pub(crate) async fn header(&self, at: At) -> Result<Header> {
        // Behind a balancer, the next node may have it.
        let mut pauses = Patience::USUAL.pauses();
        loop {
            match (self.ask("eth_getBlockByNumber", json!([at, false]), Patience::USUAL).await?, pauses.next()) {
                (Some(header), _) => return Ok(header),
                (None, Some(pause)) => tokio::time::sleep(pause).await,
                (None, None) => return Err(Error::Lagging(at.to_string())),
            }
        }
    }

    pub(crate) async fn block(&self, at: At) -> Result<Block> {
        let Header { number, hash, timestamp, .. } = self.header(at).await?;
        match (at, number.to::<u64>()) {
            (_, HIGHEST_BLOCK..) => Err(Error::Garbled("eth_getBlockByNumber")),
            (At::Number(asked), number) if asked != number => Err(Error::Lagging(at.to_string())),
            (_, number) => Ok(Block::new(number, hash, Timestamp::from_secs(timestamp.to()))),
        }
    }

    pub(crate) async fn has_code(&self, address: Address, at: At) -> Result<bool> {
        Ok(!self.ask::<Bytes>("eth_getCode", json!([address, at]), Patience::USUAL).await?.is_empty())
    }

    /// `None` if nothing comes back, as from an address that has no code yet.
    pub(crate) async fn view<C: SolCall>(&self, contract: Address, call: &C, at: At) -> Result<Option<C::Return>> {
        self.view_with(contract, call, at, Patience::USUAL).await
    }

    pub(crate) async fn view_with<C: SolCall>(
        &self,
        contract: Address,
        call: &C,
        at: At,
        patience: Patience,
    ) -> Result<Option<C::Return>> {
        let call = json!({ "to": contract, "data": Bytes::from(call.abi_encode()) });
        let answer: Bytes = self.ask("eth_call", json!([call, at]), patience).await?;
        let decode = || C::abi_decode_returns_validate(&answer).map_err(|_| Error::Garbled("eth_call"));
        (!answer.is_empty()).then(decode).transpose()
    }

    pub(crate) async fn logs(&self, of: &[Address], topics: Value, blocks: &RangeInclusive<u64>) -> Result<Vec<Log>> {
        // To a node, no address means any.
        if of.is_empty() {
            return Ok(Vec::new());
        }
        let [first, last] = [blocks.start(), blocks.end()].map(|number| At::Number(*number));
        let filter = json!({ "address": of, "topics": topics, "fromBlock": first, "toBlock": last });
        let patience = Patience { is_refusal_final: blocks.start() < blocks.end(), ..FOR_LOGS };
        let mut logs: Vec<Log> = self.ask("eth_getLogs", json!([filter]), patience).await?;
        logs.retain(|log| of.contains(&log.address.into()) && blocks.contains(&log.block_number.to()));
        logs.sort_by_key(|log| log.block_number);
        Ok(logs)
    }

    pub(crate) async fn receipt_logs(&self, block: u64) -> Result<Vec<Log>> {
        #[derive(Deserialize)]
        struct Receipt {
            logs: Vec<Log>,
        }
        let receipts: Vec<Receipt> = self.ask("eth_getBlockReceipts", json!([At::Number(block)]), FOR_RECEIPTS).await?;
        Ok(receipts.into_iter().flat_map(|it| it.logs).filter(|log| log.block_number == U64::from(block)).collect())
    }
}

/// Follows the final block. While that stands still, each look is one call.
#[derive(Debug)]
#[non_exhaustive]
pub struct Horizon {
    node: Node,
    finality: Finality,
    /// For a depth: the latest block at the last look, and the one that was final below it.
    known: Option<(Block, Block)>,
    /// The number that the last look gave.
    reached: Option<u64>,
}

impl Horizon {
    pub fn new(node: Node, finality: Finality) -> Self {
        Self { node, finality, known: None, reached: None }
    }

    /// `None` while the chain is shorter than the depth asked for.
    pub async fn final_block(&mut self) -> Result<Option<Block>> {
        // An earlier block than last time comes from a balancer's node that lags, and the next may not.
        let mut tries = 1..Patience::USUAL.attempts;
        loop {
            let block = self.look().await?;
            let number = block.map(|block| block.number);
            if number >= self.reached || tries.next().is_none() {
                self.reached = number;
                return Ok(block);
            }
        }
    }

    async fn look(&mut self) -> Result<Option<Block>> {
        match self.finality {
            Finality::Finalized => self.node.block(At::Tag("finalized")).await.map(Some),
            Finality::Safe => self.node.block(At::Tag("safe")).await.map(Some),
            Finality::Depth(depth) => self.below_latest(depth).await,
        }
    }

    async fn below_latest(&mut self, depth: u64) -> Result<Option<Block>> {
        let latest = self.node.block(At::LATEST).await?;
        let Some(number) = latest.number.checked_sub(depth) else { return Ok(None) };
        let block = match self.known {
            _ if depth == 0 => latest,
            Some((known, block)) if known == latest => block,
            _ => self.node.block(At::Number(number)).await?,
        };
        self.known = Some((latest, block));
        Ok(Some(block))
    }
}

pub(crate) fn check_chain_id(found: u64, expected: u64) -> Result<()> {
    if found != expected {
        return Err(Error::Misconfigured(format!("the node has the chain id {found}, but {expected} is expected")));
    }
    Ok(())
}

/// Whether the node ran a call, and the call itself failed. Nodes share no error code for that.
pub(crate) fn is_failed_call(error: &Error) -> bool {
    let Error::Refused { message, .. } = error else { return false };
    let message = message.to_ascii_lowercase().replace(' ', "");
    ["revert", "outofgas", "gasrequiredexceeds"].iter().any(|sign| message.contains(sign))
}

impl fmt::Display for At {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tag(tag) => write!(formatter, "{tag:?}"),
            Self::Number(number) => number.fmt(formatter),
        }
    }
}

impl Serialize for At {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Tag(tag) => serializer.serialize_str(tag),
            Self::Number(number) => serializer.collect_str(&format_args!("{number:#x}")),
        }
    }
}
