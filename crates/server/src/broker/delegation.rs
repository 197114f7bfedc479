use valetkey_ledger::SignedChange;
use valetkey_protocol::{
    Result,
    methods::{DelegateSessionKey, Delegated},
    wire::Parsed,
};

use super::{Broker, Caller, handle::HandleSigned};

impl HandleSigned for DelegateSessionKey {
    /// A sub-key is kept as long as a login's key is, and so counts as one.
    async fn handle(call: Parsed<'_, Self>, broker: &Broker, caller: &Caller) -> Result<Delegated> {
        caller.tab.admit_login()?;
        caller.lane.execute(broker.signed_with(caller, call, Self::cosigners).await?).await
    }
}
