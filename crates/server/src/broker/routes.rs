//! The one table that both dialects dispatch from.

use std::time::Instant;

use futures_util::{FutureExt, future::BoxFuture};
use schemars::SchemaGenerator;
use serde::Serialize;
use serde_json::value::RawValue;
use valetkey_ledger::{Admin, AdminChange, AdminQuery, Query, Reader, Reading, SignedChange};
use valetkey_protocol::{
    Policy, Reason, Result, excerpt,
    methods::*,
    wire::{Call, Parsed},
};

use super::{Broker, Caller, discover::describe};

static ROUTES: &[Route] = &[
    Route::handle::<Ping>(),
    Route::handle::<GetConfig>(),
    Route::handle::<GetTime>(),
    Route::handle::<GetAssets>(),
    Route::new::<Discover>(false, |broker, caller, call| {
        Box::pin(async move { Ok(std::future::ready(broker.discover(caller, call)).boxed()) })
    }),
    Route::handle::<GetChannels>(),
    Route::handle::<CreateChannel>(),
    Route::handle::<ResizeChannel>(),
    Route::handle::<CloseChannel>(),
    Route::handle::<Policy>(),
    Route::handle::<AuthChallenge>(),
    Route::handle::<AuthVerify>(),
    Route::handle_signed::<AuthLogin>(),
    Route::handle_signed::<CreateInvitation>(),
    Route::handle::<AdminInvite>(),
    Route::handle::<AdminResetTime>(),
    Route::handle::<GetChain>(),
    Route::handle_signed::<Withdraw>(),
    Route::handle_signed::<DelegateSessionKey>(),
    Route::handle_signed::<RotateSessionKey>(),
    Route::handle_signed::<PauseSessionKeys>(),
    Route::handle_signed::<ResumeSessionKeys>(),
    Route::handle_signed::<RevokeSessionKeys>(),
    Route::query::<GetKeyDetails>(),
    Route::query::<GetApprovals>(),
    Route::query::<GetLedgerBalances>(),
    Route::query::<GetLedgerTransactions>(),
    Route::query::<GetLedgerEntries>(),
    Route::query::<GetAppSessions>(),
    Route::query::<GetAppDefinition>(),
    Route::query::<GetRpcHistory>(),
    Route::query::<GetUserTag>(),
    Route::query::<GetHolds>(),
    Route::query::<GetPayments>(),
    Route::query::<GetWithdrawals>(),
    Route::change::<RevokeSessionKey>(),
    Route::change::<Register>(),
    Route::change::<Transfer>(),
    Route::change::<RequestApproval>(),
    Route::change::<ApprovePayment>(),
    Route::change::<DenyPayment>(),
    Route::change::<CreateHold>(),
    Route::change::<SettleHold>(),
    Route::change::<ReleaseHold>(),
    Route::change::<CreateAppSession>(),
    Route::change::<SubmitAppState>(),
    Route::change::<CloseAppSession>(),
    Route::admin::<AdminCredit>(),
    Route::admin::<AdminDebit>(),
    Route::admin::<AdminRevoke>(),
    Route::admin::<AdminReleaseHold>(),
    Route::admin::<AdminCloseAppSession>(),
    Route::admin::<AdminRescan>(),
    Route::admin_query::<AdminGetPayments>(),
    Route::admin_query::<AdminGetWallet>(),
];

/// A method's result as JSON, or its refusal.
pub(crate) type Answer = Result<Box<RawValue>>;

/// The answer to a call that has taken its place in line.
type Pending = BoxFuture<'static, Answer>;

type Start = for<'a> fn(&'a Broker, &'a Caller, &'a Call<'a>) -> BoxFuture<'a, Result<Pending>>;

/// A method that the broker answers itself.
pub(super) trait Handle: Method {
    fn handle(
        self,
        broker: &Broker,
        caller: &Caller,
        call: &Call<'_>,
    ) -> impl Future<Output = Result<Self::Result>> + Send;
}

/// The same for one that is signed.
pub(super) trait HandleSigned: Method {
    fn handle(
        call: Parsed<'_, Self>,
        broker: &Broker,
        caller: &Caller,
    ) -> impl Future<Output = Result<Self::Result>> + Send;
}

#[derive(Debug)]
pub(crate) struct Route {
    pub(crate) name: &'static str,
    pub(crate) needs: Needs,
    /// Whether starting it only puts it in the writer's line, so that it need not wait for earlier calls' answers.
    pub(crate) is_queued: bool,
    start: Start,
    pub(super) describe: fn(&mut SchemaGenerator) -> serde_json::Value,
}

impl Route {
    /// The operator's listener has the admin methods, and the public one has the rest.
    pub(super) fn open_to(caller: &Caller) -> impl Iterator<Item = &'static Self> {
        ROUTES
            .iter()
            .filter(|route| (route.needs == Needs::Admin) == caller.operator.is_some() || route.name == Discover::NAME)
    }

    pub(crate) fn find(name: &str, caller: &Caller) -> Result<&'static Self> {
        let route = Self::open_to(caller).find(|route| route.name == name);
        route.ok_or_else(|| Reason::UnknownMethod.because(excerpt(name)))
    }

    /// Once the outer future is done, the call has its place in the order of effects. The inner one is its answer.
    pub(crate) async fn start(
        &'static self,
        broker: &Broker,
        caller: &Caller,
        call: &Call<'_>,
    ) -> impl Future<Output = Answer> + Send + use<> {
        let (began, metrics) = (Instant::now(), broker.metrics.clone());
        let pending = (self.start)(broker, caller, call).await;
        async move {
            let answer = async { pending?.await }.await;
            metrics.time_request(self.name, began.elapsed());
            answer
        }
    }

    const fn new<M: Method>(is_queued: bool, start: Start) -> Self {
        Self { name: M::NAME, needs: M::NEEDS, is_queued, start, describe: describe::<M> }
    }

    const fn handle<M: Handle>() -> Self {
        Self::new::<M>(false, |broker, caller, call| {
            Box::pin(async move { Ok(ready(&call.params::<M>(broker.context())?.handle(broker, caller, call).await?)) })
        })
    }

    const fn handle_signed<M: HandleSigned>() -> Self {
        Self::new::<M>(false, |broker, caller, call| {
            Box::pin(async move { Ok(ready(&M::handle(call.parse(broker.context())?, broker, caller).await?)) })
        })
    }

    const fn query<M: Query>() -> Self {
        Self::new::<M>(false, |broker, caller, call| {
            Box::pin(async move { Ok(std::future::ready(broker.query::<M>(caller, call).await).boxed()) })
        })
    }

    const fn change<M: SignedChange>() -> Self {
        Self::new::<M>(true, |broker, caller, call| {
            Box::pin(async move {
                let signed = broker.signed_with(caller, call.parse(broker.context())?, M::cosigners).await?;
                Ok(later(broker.store.enqueue(signed).await?))
            })
        })
    }

    const fn admin<M: AdminChange>() -> Self {
        Self::new::<M>(true, |broker, caller, call| {
            Box::pin(async move {
                let operator = caller.operator.ok_or(Reason::Forbidden)?;
                let params = call.params::<M>(broker.context())?;
                Ok(later(broker.store.enqueue(Admin { operator, params }).await?))
            })
        })
    }

    const fn admin_query<M: AdminQuery>() -> Self {
        Self::new::<M>(false, |broker, caller, call| {
            Box::pin(async move {
                let (operator, rules) = (caller.operator.ok_or(Reason::Forbidden)?, broker.rules.clone());
                let params = call.params::<M>(broker.context())?;
                let answer = broker.store.read(move |archive, now| {
                    params.answer(operator, &Reading::new(archive, &rules, now, &Reader::Anonymous))
                });
                Ok(ready(&answer.await?))
            })
        })
    }
}

pub(crate) fn to_json(result: &impl Serialize) -> Answer {
    serde_json::value::to_raw_value(result).map_err(|error| Reason::Internal.because(error))
}

fn ready(result: &impl Serialize) -> Pending {
    std::future::ready(to_json(result)).boxed()
}

fn later(json: impl Future<Output = Result<String>> + Send + 'static) -> Pending {
    json.map(|json| RawValue::from_string(json?).map_err(|error| Reason::Internal.because(error))).boxed()
}
