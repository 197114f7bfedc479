keywords! {
    pub enum Intent {
        /// Each asset's total stays.
        Operate = "operate",
        /// Shares only grow.
        Deposit = "deposit",
        /// Shares only shrink.
        Withdraw = "withdraw",
    }
}
