//! Asking a contract wallet about a signature: ERC-1271, and ERC-6492 for one that is yet to be made.

use alloy_primitives::{Bytes, U64};
use alloy_sol_types::SolValue;
use serde_json::json;
use valetkey_protocol::{Address, Digest};

use crate::{
    Error, Node, Result, abi,
    eth::{At, check_chain_id, is_failed_call},
    node::Patience,
};

const GAS: u64 = 2_000_000;
/// Ends a signature that comes with the call which makes its wallet.
const ERC_6492_SUFFIX: [[u8; 2]; 16] = [[0x64, 0x92]; 16];

impl Node {
    /// The latest block, if at that block `wallet` accepts `signature` as its own over `digest`. It makes one call, of
    /// at most five seconds, and after a yes asks for the block's number.
    pub async fn ask_wallet(
        &self,
        chain_id: u64,
        wallet: Address,
        digest: Digest,
        signature: &[u8],
    ) -> Result<Option<u64>> {
        let Some((factory, preparation, signature)) = unwrap(signature) else { return Ok(None) };
        let arguments = (alloy_primitives::Address::from(wallet), digest, signature, factory, preparation);
        let data = Bytes::from([abi::signature_check_code(), arguments.abi_encode_params()].concat());
        let call = json!([{ "data": data, "gas": U64::from(GAS) }, At::LATEST]);
        let answer: Bytes = match self.ask("eth_call", call, Patience::ONCE).await {
            Err(error) if is_failed_call(&error) => return Ok(None),
            answer => answer?,
        };
        let answer = <(bool, u64, u64)>::abi_decode_params_validate(&answer);
        // On Arbitrum, the number that a contract sees is that of a block of Ethereum.
        let (is_valid, _number, found) = answer.map_err(|_| Error::Garbled("eth_call"))?;
        // One address can have other owners on another chain, and a URL can be pointed elsewhere at any time.
        check_chain_id(found, chain_id)?;
        Ok(if is_valid { Some(self.block(At::LATEST).await?.number) } else { None })
    }
}

/// The factory or zero, the call to it, and the signature proper. `None` if its wrapping is broken.
fn unwrap(signature: &[u8]) -> Option<(alloy_primitives::Address, Bytes, Bytes)> {
    match signature.strip_suffix(ERC_6492_SUFFIX.as_flattened()) {
        Some(wrapped) => SolValue::abi_decode_params(wrapped).ok(),
        None => Some((alloy_primitives::Address::ZERO, Bytes::new(), Bytes::copy_from_slice(signature))),
    }
}
