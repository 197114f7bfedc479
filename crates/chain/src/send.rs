//! Sending an EIP-1559 transaction. Only the command line does: a broker needs no gas.

use std::time::Duration;

use alloy_primitives::{Bytes, U64, U128, keccak256};
use alloy_rlp::Encodable;
use hyper::StatusCode;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;
use valetkey_protocol::{Address, Digest, SecretKey, Sign};

use crate::{
    Error, Node, Result, abi,
    eth::At,
    node::{Failure, Patience},
};

const EIP_1559: u8 = 2;
const FIRST_RECEIPT_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_RECEIPT_PAUSE: Duration = Duration::from_secs(2);
/// Words by which a gateway reports a failure of its own, or a node a transaction that it has. They are compared in
/// lower case, and without spaces.
const SIGNS_OF_DOUBT: [&str; 20] = [
    "known",
    "already",
    "timeout",
    "timedout",
    "deadline",
    "cancel",
    "upstream",
    "gateway",
    "backend",
    "proxy",
    "connect",
    "socket",
    "requestfailed",
    "unavailable",
    "internalerror",
    "servererror",
    "wentwrong",
    "unexpected",
    "forward",
    "noresponse",
];
/// Words that only a node which has judged the transaction uses, whatever else is said.
const SIGNS_OF_A_VERDICT: [&str; 7] =
    ["insufficientfunds", "underpriced", "basefee", "intrinsicgas", "belowminimum", "upfrontcost", "in-flight"];
const INTERNAL_ERROR: i64 = -32603;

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
        let from = key.address();
        let usual = Patience::USUAL;
        let mut call = json!({ "from": from, "data": Bytes::copy_from_slice(data) });
        to.inspect(|to| call["to"] = json!(to));
        let gas: u64 = self
            .ask_in_detail::<U64>("eth_estimateGas", json!([call]), usual)
            .await
            .map_err(|it| name_revert(*it))?
            .to();
        let nonce: u64 = self.ask::<U64>("eth_getTransactionCount", json!([from, "pending"]), usual).await?.to();
        let tip: u128 = self.ask::<U128>("eth_maxPriorityFeePerGas", json!([]), usual).await?.to();
        let base_fee: u128 = self.header(At::LATEST).await?.base_fee_per_gas.unwrap_or_default().to();
        // Room for six full blocks, and for state that changes before it is mined. What is not used is not paid.
        let most_fee = base_fee.saturating_mul(2).saturating_add(tip);
        let gas = gas.saturating_add(gas / 4);
        let (gas, most_fee) = salted(gas, most_fee);

        let to = to.as_ref().map_or(&[][..], |to| to.as_bytes());
        let no_access_list = Vec::<u64>::new();
        let unsigned: [&dyn Encodable; 9] =
            [&chain_id, &nonce, &tip, &most_fee, &gas, &to, &0_u8, &data, &no_access_list];
        let signature = key.sign(&keccak256(encode(&unsigned)));
        let r = integer(&signature.as_bytes()[..32]);
        let s = integer(&signature.as_bytes()[32..64]);
        let parity = signature.as_bytes()[64] - 27;
        let bytes = encode(&[&unsigned[..], &[&parity, &r, &s]].concat());
        Ok(SignedTransaction { hash: keccak256(&bytes), bytes: bytes.into() })
    }

    /// After [`Error::Refused`] or [`Error::RateLimited`] the node does not have the transaction. After any other
    /// error, it may.
    pub async fn send(&self, transaction: &SignedTransaction) -> Result<()> {
        let method = "eth_sendRawTransaction";
        let attempt = |patience| self.ask_in_detail::<IgnoredAny>(method, json!([transaction.bytes]), patience);
        let Err(failure) = attempt(Patience::ONCE).await else { return Ok(()) };
        let reply = Reply::of(&failure);
        let error = failure.error;
        if let Error::RateLimited { .. } = error {
            return Err(error);
        }
        // If only the answer was lost, another attempt fails too.
        if reply == Reply::Doubtful && attempt(Patience::USUAL).await.is_ok() {
            return Ok(());
        }
        let is_rejected = match self.has_transaction(transaction.hash).await {
            Ok(true) => return Ok(()),
            Ok(false) => reply != Reply::Doubtful,
            Err(_) => reply == Reply::Verdict,
        };
        Err(match error {
            Error::Refused { message, .. } if !is_rejected => Error::Inconclusive(message),
            Error::Unreachable(message) if is_rejected => Error::Refused { method, message },
            error => error,
        })
    }

    /// It asks several times, since a balancer's node may be slow to hear of it.
    async fn has_transaction(&self, hash: Digest) -> Result<bool> {
        let mut pauses = Patience::USUAL.pauses();
        loop {
            let found: Option<IgnoredAny> =
                self.ask("eth_getTransactionByHash", json!([hash]), Patience::USUAL).await?;
            match pauses.next().filter(|_| found.is_none()) {
                Some(pause) => tokio::time::sleep(4 * pause).await,
                None => return Ok(found.is_some()),
            }
        }
    }

    /// Waits until the transaction is in a block, for as long as that takes.
    pub async fn receipt(&self, hash: Digest) -> Receipt {
        let mut pause = FIRST_RECEIPT_PAUSE;
        loop {
            let receipt = self.ask::<Option<RawReceipt>>("eth_getTransactionReceipt", json!([hash]), Patience::ONCE);
            if let Ok(Some(RawReceipt { block_number, status, contract_address })) = receipt.await {
                let created = contract_address.map(Into::into);
                return Receipt { block: block_number.to(), has_succeeded: status == U64::ONE, created };
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 5 / 4).min(LONGEST_RECEIPT_PAUSE);
        }
    }
}

/// A node that lags gives a nonce that has been used. The same call at the same fees would then be the very transaction
/// that was sent before, and seem to succeed. So each has limits on gas and on fees that are a little higher, at random.
fn salted(gas: u64, most_fee: u128) -> (u64, u128) {
    let salt = getrandom::u64().expect("the operating system has a source of randomness");
    (gas.saturating_add(salt % 4096), most_fee.saturating_add(u128::from(salt / 4096) % (most_fee / 64 + 1)))
}

/// What a failure to send says. Nodes have countless words for turning a transaction down, and gateways have few for a
/// failure after passing it on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reply {
    Verdict,
    /// It counts as a verdict if the node then does not know the transaction.
    Unfamiliar,
    Doubtful,
}

impl Reply {
    fn of(Failure { status, fault, .. }: &Failure) -> Self {
        let is_gateways = status.is_none_or(|it| it.is_server_error() || it == StatusCode::REQUEST_TIMEOUT);
        let Some(fault) = fault else {
            return if !is_gateways && status.is_some_and(|it| it.is_client_error()) {
                Self::Verdict
            } else {
                Self::Doubtful
            };
        };
        let words = fault.message.to_ascii_lowercase().replace(' ', "");
        let has_any = |signs: &[&str]| signs.iter().any(|sign| words.contains(sign));
        if has_any(&SIGNS_OF_A_VERDICT) {
            Self::Verdict
        } else if is_gateways || fault.code == INTERNAL_ERROR || has_any(&SIGNS_OF_DOUBT) || words.ends_with("eof") {
            Self::Doubtful
        } else {
            Self::Unfamiliar
        }
    }
}

fn name_revert(Failure { error, fault, .. }: Failure) -> Error {
    let data = fault.and_then(|fault| serde_json::from_value::<Bytes>(fault.data).ok());
    match (error, data.and_then(|data| abi::vault_error(&data))) {
        (Error::Refused { method, .. }, Some(cause)) => {
            Error::Refused { method, message: format!("it would revert with {cause}") }
        }
        (error, _) => error,
    }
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
