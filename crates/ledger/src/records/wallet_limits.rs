use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Limit, Timestamp, methods::AllowanceInfo};

use super::Spending;

/// What all of a wallet's keys may spend together. An asset that it does not list has no cap.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WalletLimits {
    pub wallet: Address,
    /// The number of the entry from which they count. Their [charges](crate::Charge) bear it in place of a grant's id.
    pub id: u64,
    /// Empty once they are lifted.
    pub limits: Vec<Limit>,
    pub spending: Spending,
}

impl WalletLimits {
    pub(crate) fn is_lifted(&self) -> bool {
        self.limits.is_empty()
    }

    pub fn info(&self, now: Timestamp) -> Vec<AllowanceInfo> {
        self.limits.iter().map(|limit| self.spending.info(limit, now)).collect()
    }
}
