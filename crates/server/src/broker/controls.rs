//! The changes to keys that cost more than one request.

use valetkey_ledger::{
    SignedChange,
    records::{count_children, live_grants},
};
use valetkey_protocol::{
    Result, Signed,
    methods::{
        ChangedKeys, DelegateSessionKey, Delegated, PauseSessionKeys, ResumeSessionKeys, RevokeSessionKeys,
        RotateSessionKey, RotatedKey,
    },
    wire::Parsed,
};

use super::{Broker, Caller, routes::HandleSigned};

impl HandleSigned for DelegateSessionKey {
    async fn handle(call: Parsed<'_, Self>, broker: &Broker, caller: &Caller) -> Result<Delegated> {
        broker.throttle.login(caller)?;
        broker.store.execute(broker.signed_with(caller, call, Self::cosigners).await?).await
    }
}

impl HandleSigned for RotateSessionKey {
    /// Each child learns its parent's new address.
    async fn handle(call: Parsed<'_, Self>, broker: &Broker, caller: &Caller) -> Result<RotatedKey> {
        let signed = broker.signed_with(caller, call, Self::cosigners).await?;
        let key = signed.params().session_key;
        let children = broker.store.read(move |archive, now| count_children(archive, key, now)).await?;
        broker.throttle.keys(caller, children)?;
        broker.store.execute(signed).await
    }
}

macro_rules! many_keys {
    ($($method:ty),*) => {$(
        impl HandleSigned for $method {
            async fn handle(call: Parsed<'_, Self>, broker: &Broker, caller: &Caller) -> Result<ChangedKeys> {
                let signed = broker.signed(caller, call).await?;
                let listed = signed.params().session_keys.as_ref().map(Vec::len);
                broker.change_keys(caller, signed, listed).await
            }
        }
    )*};
}

many_keys!(PauseSessionKeys, ResumeSessionKeys, RevokeSessionKeys);

impl Broker {
    /// Each key counts as a request: all that are live, or those `listed` if they are fewer.
    async fn change_keys<M: SignedChange>(
        &self,
        caller: &Caller,
        signed: Signed<M>,
        listed: Option<usize>,
    ) -> Result<M::Result> {
        // Only a wallet's own signature can have any effect, and on NitroRPC that needs no login.
        let (signatures, mut count) = (signed.signatures(), 0);
        for wallet in signatures.signatories().iter().map(|signatory| signatory.address()) {
            if signatures.wallet().is_none_or(|named| named == wallet) {
                let live = self.store.read(move |archive, now| live_grants(archive, wallet, now)).await?.len();
                count = count.max(live.min(listed.unwrap_or(live)));
            }
        }
        self.throttle.keys(caller, count)?;
        self.store.execute(signed).await
    }
}
