//! A key asks its wallet for a payment.

use schemars::JsonSchema;

use super::{
    Allocation, Transaction,
    payments::{check_allocations, check_reference},
};
use crate::{Address, Limits, Result, Timestamp, wire::Object};

params! {
    #[non_exhaustive]
    pub struct RequestApproval {
        pub destination: Address,
        pub allocations: Vec<Allocation>,
        /// The payment is made under it. The same request again gives the approval as it is now.
        pub reference: String,
        /// For the owner to read. It is the key's own text, and proves nothing.
        pub note: Option<String>,
        /// Unix seconds. A day from now by default, and cut to a week and to the key's end.
        pub expires_at: Option<u64>,
    }
    check RequestApproval::check;
}

impl RequestApproval {
    /// Asks for a payment, with no note and the usual time to answer.
    pub fn new(destination: Address, allocations: Vec<Allocation>, reference: &str) -> Self {
        Self { destination, allocations, reference: reference.to_owned(), note: None, expires_at: None }
    }

    /// Adds text for the owner to read. The payee does not see it.
    pub fn with_note(self, note: &str) -> Self {
        Self { note: Some(note.to_owned()), ..self }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        object.context().refuse_broker("destination", self.destination)?;
        check_allocations(object, &self.allocations)?;
        check_reference(object, &self.reference)?;
        object.at_most("note", self.note.as_ref().map_or(0, String::len), Limits::NOTE_BYTES, "bytes")
    }
}

params! {
    /// It repeats the terms, so that the wallet's prompt shows them.
    #[non_exhaustive]
    pub struct ApprovePayment {
        pub approval_id: u64,
        pub destination: Address,
        pub allocations: Vec<Allocation>,
    }
    check |it: &ApprovePayment, object| check_allocations(object, &it.allocations);
}

impl ApprovePayment {
    /// Approves a request, whose terms must be exactly these.
    pub fn new(approval_id: u64, destination: Address, allocations: Vec<Allocation>) -> Self {
        Self { approval_id, destination, allocations }
    }
}

impl From<&ApprovalInfo> for ApprovePayment {
    fn from(approval: &ApprovalInfo) -> Self {
        Self::new(approval.id, approval.destination, approval.allocations.clone())
    }
}

params! {
    #[non_exhaustive]
    pub struct DenyPayment {
        pub approval_id: u64,
    }
}

impl DenyPayment {
    /// Turns down the request with this id.
    pub fn new(approval_id: u64) -> Self {
        Self { approval_id }
    }
}

paged! {
    #[non_exhaustive]
    pub struct GetApprovals {
        pub status: Option<ApprovalStatus>,
        pub reference: Option<String>,
    }
    check |it: &GetApprovals, object| it.reference.as_ref().map_or(Ok(()), |text| check_reference(object, text));
}

keywords! {
    #[non_exhaustive]
    pub enum ApprovalStatus {
        Pending = "pending",
        /// The payment has been made.
        Approved = "approved",
        Denied = "denied",
        /// Its time or its key has ended, or its reference has gone to something else.
        Expired = "expired",
    }
}

extensible! {
    #[derive(JsonSchema)]
    pub struct ApprovalInfo {
        pub id: u64,
        /// The key that asked.
        pub session_key: Address,
        pub application: String,
        pub destination: Address,
        pub allocations: Vec<Allocation>,
        pub reference: String,
        pub status: ApprovalStatus,
        pub expires_at: Timestamp,
        pub created_at: Timestamp,
    }
    optional {
        /// Untrusted text.
        pub note: Option<String>,
    }

    #[derive(JsonSchema)]
    pub struct ApprovalUpdate {
        pub approval: ApprovalInfo,
    }

    #[derive(JsonSchema)]
    pub struct Approved {
        pub approval: ApprovalInfo,
        pub transactions: Vec<Transaction>,
    }

    #[derive(JsonSchema)]
    pub struct Approvals {
        pub approvals: Vec<ApprovalInfo>,
    }
}
