use valetkey_ledger::{MakeWithdrawal, chain_info};
use valetkey_protocol::{
    Result,
    methods::{ChainInfo, GetChain, Withdraw, WithdrawalUpdate},
    wire::{Call, Parsed},
};

use super::ChainLink;
use crate::broker::{
    Broker, Caller,
    routes::{Handle, HandleSigned},
};

impl Handle for GetChain {
    async fn handle(self, broker: &Broker, _: &Caller, _: &Call<'_>) -> Result<ChainInfo> {
        broker.chain_info().await
    }
}

impl HandleSigned for Withdraw {
    async fn handle(call: Parsed<'_, Self>, broker: &Broker, caller: &Caller) -> Result<WithdrawalUpdate> {
        let signed = broker.signed(caller, call).await?;
        let sighting = broker.chain.as_ref().and_then(ChainLink::sighting);
        let withdrawn = broker.store.execute(MakeWithdrawal::new(signed, sighting)).await?;
        Ok(WithdrawalUpdate::new(withdrawn.0.info(broker.rules.vault_key())))
    }
}

impl Broker {
    pub(crate) async fn chain_info(&self) -> Result<ChainInfo> {
        let (rules, has_caught_up) = (self.rules.clone(), self.chain.as_ref().is_some_and(ChainLink::has_caught_up));
        self.store.read(move |archive, _| chain_info(archive, &rules, has_caught_up)).await
    }
}
