//! The wallet caps what all of its keys spend together.

use valetkey_protocol::{
    Result, Signatures,
    methods::{SetWalletLimits, WalletLimitsUpdate},
};

use crate::{SignedChange, authority::refuse_unnamed_key, draft::Draft};

impl SignedChange for SetWalletLimits {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<WalletLimitsUpdate> {
        let claim = draft.claim(signatures)?;
        let limits = self.limits(&draft.rules.context)?;
        let wallet = draft.admit(claim)?.wallet_itself()?;
        refuse_unnamed_key(draft, wallet)?;
        for limit in &limits {
            draft.use_asset(&limit.asset)?;
        }

        Ok(WalletLimitsUpdate::new(draft.limit_wallet(wallet, limits)?.info(draft.now)))
    }
}
