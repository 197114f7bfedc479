use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Amount, Symbol};

/// What a wallet held after an entry that has payments of its, in the assets of those.
///
/// Nearly every such entry has the wallet's balances itself, and needs none. But it has only an amendment for those of
/// a wallet with very many assets, and nothing for a withdrawal that the vault has paid.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClosingBalances {
    pub entry: u64,
    pub wallet: Address,
    pub amounts: BTreeMap<Symbol, Amount>,
}
