//! The changes to keys that cost more than one request.

use valetkey_ledger::{
    SignedChange,
    records::{count_children, live_grants},
};
use valetkey_protocol::{
    Result,
    methods::{
        ChangedKeys, DelegateSessionKey, Delegated, PauseSessionKeys, ResumeSessionKeys, RevokeSessionKeys,
        RotateSessionKey, RotatedKey,
    },
    wire::Call,
};

use super::{Broker, Caller, routes::Handle};

impl Handle for DelegateSessionKey {
    async fn handle(self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Result<Delegated> {
        broker.throttle.login(caller)?;
        broker.store.execute(broker.signed_with(caller, call, Self::cosigners).await?).await
    }
}

impl Handle for RotateSessionKey {
    /// Each child learns its parent's new address.
    async fn handle(self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Result<RotatedKey> {
        let signed = broker.signed_with(caller, call, Self::cosigners).await?;
        let children = broker.store.read(move |archive, now| count_children(archive, self.session_key, now)).await?;
        broker.throttle.keys(caller, children)?;
        broker.store.execute(signed).await
    }
}

macro_rules! many_keys {
    ($($method:ty),*) => {$(
        impl Handle for $method {
            async fn handle(self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Result<ChangedKeys> {
                broker.change_keys::<Self>(caller, call, self.session_keys.map(|keys| keys.len())).await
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
        call: &Call<'_>,
        listed: Option<usize>,
    ) -> Result<M::Result> {
        let signed = self.signed::<M>(caller, call).await?;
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
