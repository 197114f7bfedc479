//! The words of a scope.

/// Names no operation, and yet makes a scope a list.
pub(super) const READ_ONLY: &str = "ledger.readonly";

keywords! {
    /// Something that a scope can allow a key to do.
    #[non_exhaustive]
    pub enum Operation {
        Transfer = "transfer",
        AppCreate = "app.create",
        AppSubmit = "app.submit",
        Hold = "hold",
        Settle = "settle",
        Rotate = "rotate",
    }
}

keywords! {
    /// Something that a key can do only if its scope has the item `may:NAME`. It is no operation, so it does not make
    /// a scope a list.
    #[non_exhaustive]
    pub enum Power {
        Ask = "ask",
        Delegate = "delegate",
        Withdraw = "withdraw",
        // Released clients read a key's `may` strictly, so the rest are only in its `powers`.
        #[schemars(skip)]
        Pause = "pause",
        #[schemars(skip)]
        Refund = "refund",
    }
}

impl Power {
    /// Whether a key's `may` can have it.
    pub(crate) const fn is_in_may(self) -> bool {
        matches!(self, Self::Ask | Self::Delegate | Self::Withdraw)
    }
}

impl Operation {
    /// These give something away with no debit, so no allowance would bound them.
    pub(super) const fn only_by_name(self) -> bool {
        matches!(self, Self::Settle | Self::Rotate)
    }
}
