use std::{
    collections::{HashMap, HashSet},
    ops::RangeInclusive,
};

use alloy_primitives::U256;
use alloy_sol_types::{SolCall, SolEvent, SolValue};
use futures_util::future::{try_join, try_join_all, try_join3};
use serde_json::json;
use valetkey_protocol::{
    Address, Digest,
    chain::{Cap, Inflow, Origin, Redemption, Sums, VaultState},
};

use crate::{
    Error, Node, Result, abi,
    abi::Token,
    eth::{At, Log, is_failed_call},
    events::Events,
    node::Patience,
};

/// A vault, as one node sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Vault {
    pub(crate) node: Node,
    pub(crate) address: Address,
    /// Those that back an asset.
    pub(crate) tokens: Vec<Address>,
}

impl Vault {
    pub fn new(node: Node, address: Address, tokens: Vec<Address>) -> Self {
        Self { node, address, tokens }
    }

    /// The same vault, through a node that is [patient](Node::patient).
    pub fn patient(&self) -> Self {
        Self { node: self.node.patient(), ..self.clone() }
    }

    /// The data of the transaction that makes a vault. `caps` has a daily cap for each token, in its smallest unit.
    pub fn creation(owner: Address, signer: Address, caps: &[(Address, U256)]) -> Vec<u8> {
        type Raw = alloy_primitives::Address;
        let (tokens, caps): (Vec<Raw>, Vec<U256>) = caps.iter().map(|&(token, cap)| (Raw::from(token), cap)).unzip();
        [abi::vault_code(), (Raw::from(owner), Raw::from(signer), tokens, caps).abi_encode_params()].concat()
    }

    /// The data of the call to a token that deposits `units` of it.
    pub fn deposit_call(&self, units: U256) -> Vec<u8> {
        Token::transferCall { to: self.address.into(), amount: units }.abi_encode()
    }

    /// Fails with [`Error::Misconfigured`] unless there is a vault at its address, at the latest block.
    pub async fn check(&self) -> Result<()> {
        let misconfigured = |what| Err(Error::Misconfigured(format!("the vault {} {what}", self.address)));
        if !self.node.has_code(self.address, At::LATEST).await? {
            return misconfigured("has no code on this chain");
        }
        match self.state().await {
            Err(error) if is_failed_call(&error) => misconfigured("is some other contract"),
            outcome => outcome.map(drop),
        }
    }

    pub async fn state(&self) -> Result<VaultState> {
        let cap = async |&token: &Address| {
            let daily = abi::Vault::dailyCapCall::new((token.into(),));
            let left = abi::Vault::capLeftCall::new((token.into(),));
            let (daily, left) = try_join(self.view(&daily, At::LATEST), self.view(&left, At::LATEST)).await?;
            Ok(Cap::new(token, daily, left))
        };
        let (is_paused, signer, caps) = try_join3(
            self.view(&abi::Vault::pausedCall {}, At::LATEST),
            self.view(&abi::Vault::signerCall {}, At::LATEST),
            try_join_all(self.tokens.iter().map(cap)),
        )
        .await?;
        Ok(VaultState::new(is_paused, signer.into(), caps))
    }

    /// Asked by number, since a node's "latest" may be older than a block that it has just called final.
    pub async fn is_redeemed(&self, id: Digest, block: u64) -> Result<bool> {
        self.view(&abi::Vault::redeemedCall { id }, At::Number(block)).await.map_err(no_state(block))
    }

    /// At the latest block, which may yet be replaced.
    pub async fn is_redeemed_lately(&self, id: Digest) -> Result<bool> {
        self.view(&abi::Vault::redeemedCall { id }, At::LATEST).await
    }

    async fn view<C: SolCall>(&self, call: &C, at: At) -> Result<C::Return> {
        self.node.view(self.address, call, at).await?.ok_or(Error::Garbled("eth_call"))
    }

    /// A contract that is yet to be made has, and has paid, nothing.
    pub(crate) async fn sums(&self, block: u64) -> Result<Vec<Sums>> {
        self.sums_with(block, Patience::USUAL).await.map_err(no_state(block))
    }

    /// For a block whose state the node may well have pruned.
    pub(crate) async fn probe_sums(&self, block: u64) -> Option<Vec<Sums>> {
        self.sums_with(block, Patience::PROBE).await.ok()
    }

    async fn sums_with(&self, block: u64, patience: Patience) -> Result<Vec<Sums>> {
        let sums = async |&token: &Address| {
            let at = At::Number(block);
            let held = Token::balanceOfCall { owner: self.address.into() };
            let paid_out = abi::Vault::paidOutCall { token: token.into() };
            let held = self.node.view_with(token, &held, at, patience);
            let (held, paid_out) = try_join(held, self.node.view_with(self.address, &paid_out, at, patience)).await?;
            Ok(Sums::new(token, held.unwrap_or_default(), paid_out.unwrap_or_default()))
        };
        try_join_all(self.tokens.iter().map(sums)).await
    }

    pub(crate) async fn inflows(&self, blocks: &RangeInclusive<u64>) -> Result<Events> {
        let to_vault =
            json!([Token::Transfer::SIGNATURE_HASH, null, alloy_primitives::Address::from(self.address).into_word()]);
        Ok(self.inflows_among(&self.node.logs(&self.tokens, to_vault, blocks).await?))
    }

    pub(crate) async fn redemptions(&self, blocks: &RangeInclusive<u64>) -> Result<Events> {
        let logs = self.node.logs(&[self.address], json!([abi::Vault::Redeemed::SIGNATURE_HASH]), blocks).await?;
        Ok(Events { redemptions: logs.iter().filter_map(redemption).collect(), ..Events::default() })
    }

    /// The events of one block, from all of its receipts.
    pub(crate) async fn events_by_receipt(&self, block: u64) -> Result<Events> {
        let (own, mut others): (Vec<_>, Vec<_>) =
            self.node.receipt_logs(block).await?.into_iter().partition(|log| self.address == log.address.into());
        others.retain(|log| self.tokens.contains(&log.address.into()));
        Ok(Events { redemptions: own.iter().filter_map(redemption).collect(), ..self.inflows_among(&others) })
    }

    /// A transfer of nothing takes no position: no sum would show that a node had left it out.
    fn inflows_among(&self, logs: &[Log]) -> Events {
        let mut events = Events::default();
        let mut counts = HashMap::<_, u32>::new();
        let mut seen = HashSet::new();
        for log in logs {
            let Some(Token::Transfer { from, to, amount }) = event(log) else { continue };
            if self.address != to.into() || amount.is_zero() {
                continue;
            }
            let count = counts.entry((log.transaction_hash, log.address)).or_default();
            let inflow = Inflow::new(origin(log), log.address.into(), *count, from.into(), amount);
            *count += 1;
            if !seen.insert((log.transaction_hash, log.address, &log.log_index, from, amount)) {
                events.copies.push(inflow.clone());
            }
            events.inflows.push(inflow);
        }
        events
    }
}

fn redemption(log: &Log) -> Option<Redemption> {
    let abi::Vault::Redeemed { id, wallet, token, to, amount } = event(log)?;
    Some(Redemption::new(origin(log), id, wallet.into(), token.into(), to.into(), amount))
}

/// One that cannot be read is left out, and if it mattered, the sums show it.
fn event<E: SolEvent>(log: &Log) -> Option<E> {
    E::decode_raw_log_validate(log.topics.iter().copied(), &log.data).ok()
}

fn origin(log: &Log) -> Origin {
    Origin::new(log.transaction_hash, log.block_number.to())
}

fn no_state(block: u64) -> impl Fn(Error) -> Error {
    move |error| if let Error::Refused { .. } = error { Error::NoState { block, cause: error.into() } } else { error }
}
