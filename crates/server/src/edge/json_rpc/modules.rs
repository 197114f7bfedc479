//! The jsonrpsee module of each listener.

use std::sync::Arc;

use jsonrpsee::{Extensions, MethodCallback, Methods, RpcModule, core::RpcResult, types::Params};
use serde_json::value::RawValue;
use valetkey_protocol::{
    Result,
    methods::{Needs, SubscribeEvents},
    wire::Call,
};

use super::message::Message;
use crate::{
    broker::{Flow, Listener, Route},
    edge::{
        Requester,
        refusals::{error_object, unknown_method},
    },
};

const NAMES_ARE_DISTINCT: &str = "the table has each name once";

/// Why one of [your own methods](crate::Builder::methods) cannot be served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MethodError {
    #[error("there is already a method named {0}; give yours another name")]
    NameTaken(&'static str),
    #[error("{0} belongs to a subscription, and only plain methods can be added")]
    Subscription(&'static str),
}

pub(crate) struct Modules {
    pub(in crate::edge) public: Methods,
    pub(in crate::edge) admin: Methods,
}

impl Modules {
    /// The broker's methods, with an embedder's `added` to the public ones.
    pub(crate) fn new(added: Vec<Methods>) -> Result<Self, MethodError> {
        let mut public = module_of(Listener::Public);
        public.register_method(SubscribeEvents::UNSUBSCRIBE, unsubscribe).expect(NAMES_ARE_DISTINCT);
        let mut modules = Self { public: public.into(), admin: module_of(Listener::Operator).into() };
        for methods in added {
            methods.method_names().try_for_each(|name| modules.check_addition(name, &methods))?;
            modules.public.merge(methods).expect("each name has been found free");
        }
        Ok(modules)
    }

    /// An admin method's name is taken too, so that nothing on the public listener can pass for one.
    fn check_addition(&self, name: &'static str, methods: &Methods) -> Result<(), MethodError> {
        if self.public.method(name).or(self.admin.method(name)).is_some() {
            return Err(MethodError::NameTaken(name));
        }
        match methods.method(name) {
            Some(MethodCallback::Subscription(_) | MethodCallback::Unsubscription(_)) => {
                Err(MethodError::Subscription(name))
            }
            Some(MethodCallback::Sync(_) | MethodCallback::Async(_)) | None => Ok(()),
        }
    }
}

fn module_of(listener: Listener) -> RpcModule<()> {
    let mut module = RpcModule::new(());
    for route in Route::on(listener) {
        module
            .register_async_method(route.name, move |params, _, extensions| answer(route, params, extensions))
            .expect(NAMES_ARE_DISTINCT);
    }
    module
}

async fn answer(route: &Route, params: Params<'static>, extensions: Extensions) -> RpcResult<Box<RawValue>> {
    let Requester { broker, caller } = Requester::of(&extensions)?;
    let call = Call::json_rpc(params.as_str());
    let answer = match extensions.get::<Arc<Message>>() {
        Some(message) if route.flow == Flow::Stream => message.subscribe(broker, caller, &call).await,
        message => {
            if let Some(message) = message.filter(|_| route.needs == Needs::Read) {
                message.take_turn().await;
            }
            route.start(broker, caller, &call).await.await
        }
    };
    answer.map_err(|refusal| error_object(&refusal))
}

fn unsubscribe(params: Params<'_>, (): &(), extensions: &Extensions) -> RpcResult<bool> {
    let message = extensions.get::<Arc<Message>>();
    let message = message.ok_or_else(|| error_object(&unknown_method(SubscribeEvents::UNSUBSCRIBE)))?;
    Ok(params.one().is_ok_and(|id| message.unsubscribe(id)))
}
