use std::time::Duration;

use valetkey_ledger::{
    MakeWithdrawal, chain_info,
    internal::{AcceptShortfall, UnderAttempt},
};
use valetkey_protocol::{
    Attempted, Reason, Result,
    methods::{AcceptedShortfall, AdminAcceptShortfall, ChainInfo, ChainStatus, GetChain, Withdraw, WithdrawalUpdate},
    wire::{Call, Parsed},
};
use valetkey_store::internal::Lane;

use crate::broker::{
    Broker, Caller,
    handle::{Handle, HandlePayment},
};

/// A broker that has only just started has yet to find the shortfall that an earlier run, or another broker, has named.
const PATIENCE_FOR_A_FINDING: Duration = Duration::from_secs(5);

impl Handle for GetChain {
    async fn handle(self, broker: &Broker, caller: &Caller, _: &Call<'_>) -> Result<ChainInfo> {
        broker.chain_info(&caller.lane).await
    }
}

impl HandlePayment for Withdraw {
    async fn handle(call: Parsed<'_, Self>, broker: &Broker, caller: &Caller) -> Result<Attempted<WithdrawalUpdate>> {
        let signed = broker.signed(caller, call).await?;
        let attempt = signed.signatures().attempt();
        let sighting = match &broker.chain {
            Some(chain) => Box::pin(chain.sighting(&broker.rules, broker.store.now())).await,
            None => None,
        };
        let command = MakeWithdrawal::new(signed, sighting);
        let Attempted { result: withdrawn, first, .. } =
            caller.lane.execute(UnderAttempt::new(attempt, command)).await?.0;
        Ok(Attempted::new(WithdrawalUpdate::new(withdrawn.0.info(broker.rules.vault_key())), first))
    }
}

impl Handle for AdminAcceptShortfall {
    async fn handle(self, broker: &Broker, caller: &Caller, _: &Call<'_>) -> Result<AcceptedShortfall> {
        let operator = caller.operator.ok_or(Reason::Forbidden)?;
        let chain = broker.chain.as_ref().ok_or_else(|| Reason::Unsupported.because("this broker has no chain"))?;
        let mut finding = chain.shortfall.subscribe();
        if broker.chain_info(&caller.lane).await?.status == ChainStatus::Behind {
            let _ = tokio::time::timeout(PATIENCE_FOR_A_FINDING, finding.wait_for(Option::is_some)).await;
        }
        let found = finding.borrow().clone();
        caller.lane.execute(AcceptShortfall { operator, params: self, found }).await
    }
}

impl Broker {
    pub(crate) async fn chain_info(&self, lane: &Lane) -> Result<ChainInfo> {
        let rules = self.rules.clone();
        let has_caught_up = self.chain.as_ref().is_some_and(|chain| chain.has_caught_up(self.store.now()));
        lane.read(move |archive, _| chain_info(archive, &rules, has_caught_up)).await
    }
}
