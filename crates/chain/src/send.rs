//! Sending an EIP-1559 transaction. Only the command line does: a broker needs no gas.

use std::time::Duration;

use alloy_primitives::{Bytes, U64, U128, keccak256};
use alloy_rlp::Encodable;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;
use valetkey_protocol::{Address, Digest, SecretKey, Sign};

use crate::{Error, Node, Result, eth::At, node::Patience};

const EIP_1559: u8 = 2;
const RECEIPT_INTERVAL: Duration = Duration::from_millis(250);

/// Sending it twice has its effect once.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignedTransaction {
    pub hash: Digest,
    bytes: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    pub block: u64,
    pub has_succeeded: bool,
    /// The contract that the transaction made.
    pub created: Option<Address>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RawReceipt {
    block_number: U64,
    status: U64,
    contract_address: Option<alloy_primitives::Address>,
}

impl Node {
    /// Signs a call, or with no `to` the making of a contract, at the fees of the moment. It fails if that would revert.
    pub async fn prepare(
        &self,
        chain_id: u64,
        key: &SecretKey,
        to: Option<Address>,
        data: &[u8],
    ) -> Result<SignedTransaction> {
        let (from, usual) = (key.address(), Patience::USUAL);
        let mut call = json!({ "from": from, "data": Bytes::copy_from_slice(data) });
        to.inspect(|to| call["to"] = json!(to));
        let gas: u64 = self.ask::<U64>("eth_estimateGas", json!([call]), usual).await?.to();
        let nonce: u64 = self.ask::<U64>("eth_getTransactionCount", json!([from, "pending"]), usual).await?.to();
        let tip: u128 = self.ask::<U128>("eth_maxPriorityFeePerGas", json!([]), usual).await?.to();
        let base_fee: u128 = self.header(At::LATEST).await?.base_fee_per_gas.unwrap_or_default().to();
        // Room for six full blocks, and for state that changes before it is mined. What is not used is not paid.
        let (most_fee, gas) = (base_fee.saturating_mul(2).saturating_add(tip), gas.saturating_add(gas / 4));

        let (to, no_access_list) = (to.as_ref().map_or(&[][..], |to| to.as_bytes()), Vec::<u64>::new());
        let unsigned: [&dyn Encodable; 9] =
            [&chain_id, &nonce, &tip, &most_fee, &gas, &to, &0_u8, &data, &no_access_list];
        let signature = key.sign(&keccak256(encode(&unsigned)));
        let (r, s) = (integer(&signature.as_bytes()[..32]), integer(&signature.as_bytes()[32..64]));
        let parity = signature.as_bytes()[64] - 27;
        let bytes = encode(&[&unsigned[..], &[&parity, &r, &s]].concat());
        Ok(SignedTransaction { hash: keccak256(&bytes), bytes: bytes.into() })
    }

    /// After [`Error::Refused`] the node does not have the transaction. After any other error, it may.
    pub async fn send(&self, transaction: &SignedTransaction) -> Result<()> {
        let attempt = |patience| self.ask::<IgnoredAny>("eth_sendRawTransaction", json!([transaction.bytes]), patience);
        let error = match attempt(Patience::ONCE).await {
            Err(error) if is_rejection(&error) => return Err(error),
            Err(error) => error,
            Ok(_) => return Ok(()),
        };
        // If only the answer was lost, another attempt fails too.
        let lookup =
            self.ask::<Option<IgnoredAny>>("eth_getTransactionByHash", json!([transaction.hash]), Patience::USUAL);
        if attempt(Patience::USUAL).await.is_ok() || matches!(lookup.await, Ok(Some(_))) {
            return Ok(());
        }
        Err(if let Error::Refused { message, .. } = error { Error::Unreachable(format!("{message:?}")) } else { error })
    }

    /// Waits until the transaction is in a block, for as long as that takes.
    pub async fn receipt(&self, hash: Digest) -> Receipt {
        loop {
            let receipt = self.ask::<Option<RawReceipt>>("eth_getTransactionReceipt", json!([hash]), Patience::ONCE);
            if let Ok(Some(RawReceipt { block_number, status, contract_address })) = receipt.await {
                let created = contract_address.map(Into::into);
                return Receipt { block: block_number.to(), has_succeeded: status == U64::ONE, created };
            }
            tokio::time::sleep(RECEIPT_INTERVAL).await;
        }
    }
}

/// Whether a node has judged the transaction itself. A gateway can also report a failure after passing it on.
fn is_rejection(error: &Error) -> bool {
    let Error::Refused { message, .. } = error else { return false };
    let message = message.to_ascii_lowercase();
    ["insufficient funds", "underpriced", "base fee", "intrinsic gas"].iter().any(|sign| message.contains(sign))
}

fn encode(fields: &[&dyn Encodable]) -> Vec<u8> {
    let mut bytes = vec![EIP_1559];
    alloy_rlp::encode_list::<_, dyn Encodable>(fields, &mut bytes);
    bytes
}

/// RLP writes an integer with no leading zeros.
fn integer(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|byte| **byte == 0).count()..]
}
