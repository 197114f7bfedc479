//! One cap over all of a wallet's keys.

use schemars::JsonSchema;

use super::AllowanceInfo;
use crate::{
    Allowance, Limit, Refusal, Result,
    wire::{Context, Object, lookalikes},
};

params! {
    /// Signed by the wallet itself. An asset that the limits do not list has no cap.
    #[non_exhaustive]
    pub struct SetWalletLimits {
        /// Either this, as in a policy, or `none`. It takes the place of the earlier list.
        pub allowances: Option<Vec<Allowance>>,
        /// `true`, to lift the limits and forget what they have counted.
        pub none: Option<bool>,
    }
    check SetWalletLimits::check;
}

impl SetWalletLimits {
    /// It needs a limit from [`Self::allow`] before it can be sent.
    pub fn new() -> Self {
        Self { allowances: Some(Vec::new()), none: None }
    }

    /// Lifts the wallet's limits.
    pub fn none() -> Self {
        Self { allowances: None, none: Some(true) }
    }

    /// Adds a limit, such as `"1000"`, `"100/day"` or `"10/tx"`.
    pub fn allow(mut self, amount: &str, asset: &str) -> Self {
        self.allowances.get_or_insert_default().push(Allowance { asset: asset.to_owned(), amount: amount.to_owned() });
        self
    }

    /// What the allowances mean with a broker's assets. It is empty if they are lifted.
    pub fn limits(&self, context: &Context) -> Result<Vec<Limit>> {
        Allowance::limits(self.allowances.as_deref().unwrap_or_default(), context)
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        lookalikes::NEW_ALLOWANCES.refuse_in(object)?;
        lookalikes::TERMS_OF_A_KEY.refuse_in(object)?;
        let most = object.context().limits.allowances;
        let (field, fault) = match (self.allowances.as_deref(), self.none) {
            (None, Some(true)) => return Ok(()),
            (Some(listed @ [_, ..]), None) => return object.at_most("allowances", listed.len(), most, "items"),
            (Some(_), Some(_)) => ("none", "send allowances or none, not both"),
            (Some(_), None) => ("allowances", "allowances is empty; list at least one, or send none: true to lift all"),
            (None, _) => ("allowances", "list the limits in allowances, or send none: true to lift all"),
        };
        Err(Refusal::invalid_params(field, fault))
    }
}

impl Default for SetWalletLimits {
    fn default() -> Self {
        Self::new()
    }
}

extensible! {
    #[derive(JsonSchema)]
    pub struct WalletLimitsUpdate {
        /// Empty if there are none.
        pub wallet_limits: Vec<AllowanceInfo>,
    }
}
