use valetkey_protocol::{Account, Digest};

/// Where the money of a hold or a withdrawal waits: its id, as 32 bytes.
pub(super) fn escrow_account(id: u64) -> Account {
    Digest::left_padding_from(&id.to_be_bytes()).into()
}

/// Undoes [`escrow_account`].
pub(crate) fn escrow_id(account: Account) -> Option<u64> {
    let Account::Pot(bytes) = account else { return None };
    bytes.last_chunk().copied().map(u64::from_be_bytes).filter(|id| escrow_account(*id) == account)
}
