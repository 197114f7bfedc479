use super::{Transaction, TransactionType};
use crate::{
    Account, Address, Amount, Result, Signature, Symbol, Timestamp,
    wire::{Dialect, Object},
};

paged! {
    pub struct GetLedgerTransactions {
        pub account_id: Option<Account>,
        pub asset: Option<Symbol>,
        pub tx_type: Option<TransactionType>,
        /// Whether to name the session key of each payment that the caller's wallet made.
        pub include_keys: Option<bool>,
    }
    check |it: &GetLedgerTransactions, object| check_filter(object, it.asset.as_ref());
}

paged! {
    pub struct GetLedgerEntries {
        pub account_id: Option<Account>,
        pub wallet: Option<Address>,
        pub asset: Option<Symbol>,
    }
    check |it: &GetLedgerEntries, object| check_filter(object, it.asset.as_ref());
}

/// Clearnode's clients expect an unknown asset to match nothing.
pub(super) fn check_filter(object: &Object<'_>, asset: Option<&Symbol>) -> Result<()> {
    asset.filter(|_| object.dialect() == Dialect::JsonRpc).map_or(Ok(()), |asset| object.asset(asset).map(drop))
}

paged! {
    pub struct GetRpcHistory {}
}

params! {
    pub struct GetUserTag {}
}

results! {
    pub struct LedgerTransactions {
        pub ledger_transactions: Vec<Transaction>,
    }

    /// One side of a transaction.
    pub struct LedgerEntry {
        pub id: u64,
        pub account_id: Account,
        pub account_type: u16,
        pub asset: Symbol,
        /// The wallet on whose behalf the account gained or lost.
        pub participant: Address,
        pub credit: Amount,
        pub debit: Amount,
        pub created_at: Timestamp,
    }

    pub struct LedgerEntries {
        pub ledger_entries: Vec<LedgerEntry>,
    }

    /// An accepted change, with all that is needed to check its signatures again.
    pub struct RpcEntry {
        pub id: u64,
        pub sender: Address,
        /// 0 for JSON-RPC, whose id is not signed.
        pub req_id: u64,
        pub method: String,
        pub params: String,
        pub timestamp: u64,
        pub req_sig: Vec<Signature>,
        /// Always empty: the signatures of answers are not kept.
        pub res_sig: Vec<Signature>,
        pub response: String,
        /// For NitroRPC, the `req` array byte for byte.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub request: Option<String>,
        /// For JSON-RPC, the proof's wallet.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub wallet: Option<Address>,
        /// For JSON-RPC, the proof's nonce.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub nonce: Option<String>,
    }

    pub struct RpcHistory {
        pub rpc_entries: Vec<RpcEntry>,
    }

    pub struct UserTag {
        pub tag: String,
    }
}
