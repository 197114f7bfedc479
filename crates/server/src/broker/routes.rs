//! A route for each row of the protocol's table of methods. Both dialects dispatch to these.

use std::sync::OnceLock;

use futures_util::{FutureExt, future::BoxFuture};
use serde::Serialize;
use serde_json::value::RawValue;
use valetkey_ledger::{Admin, AdminChange, AdminQuery, Query, Reader, Reading, SignedChange, internal::UnderAttempt};
use valetkey_protocol::{Policy, Reason, Result, for_each_method, methods::*, wire::Call};

use super::{
    Broker, Caller, discover,
    discover::Describe,
    handle::{Answer, Handle, HandlePayment, HandleSigned, to_json},
};

/// The kind in each row names one of the constructors below.
macro_rules! routes {
    ($($name:literal, $kind:ident, $params:ty => $result:ty, $summary:literal;)*) => {
        static ROUTES: &[Route] = &[$(Route::$kind::<$params>()),*];
    };
}

for_each_method!(routes);

/// The answer to a call that has taken its place in line.
pub(crate) type Pending = BoxFuture<'static, Answer>;

type Start = for<'a> fn(&'a Broker, &'a Caller, &'a Call<'a>) -> BoxFuture<'a, Result<Pending>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listener {
    Public,
    /// Its connections are not counted, so that a flood on the public side cannot shut the operator out.
    Operator,
}

/// How a call stands to the others on its connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    /// Starting it does all its work.
    Direct,
    /// Starting it only puts it in the writer's line, so it need not wait for earlier calls' answers.
    Queued,
    /// It goes on after its answer, which only JSON-RPC over a WebSocket allows.
    Stream,
}

#[derive(Debug)]
pub(crate) struct Route {
    pub(crate) name: &'static str,
    pub(crate) needs: Needs,
    pub(crate) flow: Flow,
    start: Start,
    describe: Describe,
}

impl Route {
    /// The operator's listener has the admin methods, and the public one has the rest. Each describes its own.
    pub(crate) fn on(listener: Listener) -> impl Iterator<Item = &'static Self> {
        let is_operators = listener == Listener::Operator;
        ROUTES.iter().filter(move |route| (route.needs == Needs::Admin) == is_operators || route.name == Discover::NAME)
    }

    /// Once this is done, the call has its place in the order of effects. What it gives is the answer to come.
    pub(crate) async fn start(&self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Pending {
        (self.start)(broker, caller, call).await.unwrap_or_else(|refusal| std::future::ready(Err(refusal)).boxed())
    }

    const fn new<M: Method>(flow: Flow, start: Start) -> Self {
        Self { name: M::NAME, needs: M::NEEDS, flow, start, describe: discover::method::<M> }
    }

    const fn open<M: Handle>() -> Self {
        Self::new::<M>(Flow::Direct, |broker, caller, call| {
            Box::pin(async move { Ok(ready(&call.params::<M>(broker.context())?.handle(broker, caller, call).await?)) })
        })
    }

    const fn description<M: Method>() -> Self {
        Self::new::<M>(Flow::Direct, |broker, caller, call| {
            Box::pin(async move {
                call.params::<M>(broker.context())?;
                // It weighs as much as a hundred ordinary answers, and anyone may ask.
                caller.tab.admit_login()?;
                Ok(std::future::ready(document_for(caller)).boxed())
            })
        })
    }

    const fn read<M: Query>() -> Self {
        Self::new::<M>(Flow::Direct, |broker, caller, call| {
            Box::pin(async move { Ok(std::future::ready(broker.query::<M>(caller, call).await).boxed()) })
        })
    }

    /// A WebSocket serves it without starting the route.
    const fn stream<M: Method>() -> Self {
        let route = Self::new::<M>(Flow::Stream, |_, _, _| {
            Box::pin(async { Err(Reason::Unsupported.because("subscribe over a WebSocket to /rpc")) })
        });
        Self { describe: discover::stream::<M>, ..route }
    }

    const fn change<M: SignedChange>() -> Self {
        Self::new::<M>(Flow::Queued, |broker, caller, call| {
            Box::pin(async move {
                let signed = broker.signed_with(caller, call.parse(broker.context())?, M::cosigners).await?;
                Ok(later(caller.lane.enqueue(signed)?))
            })
        })
    }

    const fn payment<M: SignedChange + Referenced>() -> Self {
        let route = Self::new::<M>(Flow::Queued, |broker, caller, call| {
            Box::pin(async move {
                let signed = broker.signed(caller, call.parse::<M>(broker.context())?).await?;
                match signed.signatures().attempt() {
                    // Only JSON-RPC has attempts, and its calls need no place in line before they are answered.
                    attempt @ Some(_) => Ok(ready(&caller.lane.execute(UnderAttempt::new(attempt, signed)).await?.0)),
                    None => Ok(later(caller.lane.enqueue(signed)?)),
                }
            })
        });
        Self { describe: discover::payment::<M>, ..route }
    }

    const fn brokered_change<M: HandleSigned>() -> Self {
        Self::new::<M>(Flow::Direct, |broker, caller, call| {
            Box::pin(async move { Ok(ready(&M::handle(call.parse(broker.context())?, broker, caller).await?)) })
        })
    }

    const fn brokered_payment<M: HandlePayment>() -> Self {
        let route = Self::new::<M>(Flow::Direct, |broker, caller, call| {
            Box::pin(async move { Ok(ready(&M::handle(call.parse(broker.context())?, broker, caller).await?)) })
        });
        Self { describe: discover::payment::<M>, ..route }
    }

    const fn admin_read<M: AdminQuery>() -> Self {
        Self::new::<M>(Flow::Direct, |broker, caller, call| {
            Box::pin(async move {
                let operator = caller.operator.ok_or(Reason::Forbidden)?;
                let params = call.params::<M>(broker.context())?;
                let rules = broker.rules.clone();
                let answer = caller.lane.read(move |archive, now| {
                    params.answer(operator, &Reading::new(archive, &rules, now, &Reader::Anonymous))
                });
                Ok(ready(&answer.await?))
            })
        })
    }

    const fn admin_change<M: AdminChange>() -> Self {
        Self::new::<M>(Flow::Queued, |broker, caller, call| {
            Box::pin(async move {
                let operator = caller.operator.ok_or(Reason::Forbidden)?;
                let params = call.params::<M>(broker.context())?;
                Ok(later(caller.lane.enqueue(Admin { operator, params })?))
            })
        })
    }

    const fn brokered_admin<M: Handle>() -> Self {
        Self::open::<M>()
    }
}

fn document_for(caller: &Caller) -> Answer {
    static PUBLIC: OnceLock<Answer> = OnceLock::new();
    static OPERATORS: OnceLock<Answer> = OnceLock::new();
    let (listener, document) = match caller.operator {
        None => (Listener::Public, &PUBLIC),
        Some(_) => (Listener::Operator, &OPERATORS),
    };
    document.get_or_init(|| to_json(&discover::document(Route::on(listener).map(|route| route.describe)))).clone()
}

fn ready(result: &impl Serialize) -> Pending {
    std::future::ready(to_json(result)).boxed()
}

fn later(json: impl Future<Output = Result<String>> + Send + 'static) -> Pending {
    json.map(|json| RawValue::from_string(json?).map_err(|error| Reason::Internal.because(error))).boxed()
}
