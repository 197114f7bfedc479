//! The listeners, and the dialects spoken on them.

mod admin;
mod bearer;
mod clearnode_wording;
mod console;
mod gate;
mod http_auth;
mod json_rpc;
mod listener;
mod liveness;
mod nitro;
mod peer;
mod public;
mod refusals;
mod requester;
mod upgrade;
mod websocket;

use std::sync::Arc;

use tokio::net::TcpListener;
use valetkey_protocol::AdminToken;

pub use self::{json_rpc::MethodError, requester::Requester};
pub(crate) use self::{json_rpc::Modules, listener::bind};
use crate::broker::{Broker, Listener};

pub(crate) fn serve(
    broker: &Arc<Broker>,
    modules: Modules,
    public: TcpListener,
    admin: TcpListener,
    token: AdminToken,
) {
    let public_routes = public::router(broker, modules.public);
    let admin_routes = admin::router(broker, modules.admin, token);
    broker.tasks.spawn(listener::accept(broker.clone(), public, public_routes, Listener::Public));
    broker.tasks.spawn(listener::accept(broker.clone(), admin, admin_routes, Listener::Operator));
}
