use serde::{Deserialize, Serialize};
use valetkey_protocol::Amount;

/// What has been given back of one payment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Refunds {
    pub payment_id: u64,
    pub total: Amount,
    /// The payer's grant that was charged for the payment, if one was.
    pub grant_id: Option<u64>,
}
