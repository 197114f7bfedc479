use std::{fmt, net::IpAddr, sync::Arc};

use jsonrpsee::{Extensions, core::RpcResult};
use valetkey_ledger::Login;
use valetkey_protocol::Reason;

use super::refusals::error_object;
use crate::broker::{Broker, Caller};

/// Who has called one of [your own methods](crate::Builder::methods).
#[derive(Clone)]
#[non_exhaustive]
pub struct Requester {
    pub(super) broker: Arc<Broker>,
    pub(super) caller: Arc<Caller>,
}

impl Requester {
    /// Finds it among the extensions that jsonrpsee hands to a method. It fails only if no broker made the call.
    pub fn of(extensions: &Extensions) -> RpcResult<&Self> {
        extensions
            .get()
            .ok_or_else(|| error_object(&Reason::Internal.because("this call did not come through a broker")))
    }

    /// The wallet and the key that the socket, or the request's bearer token, is logged in as.
    ///
    /// It asks the ledger each time, so a key that has ended gets the error that the broker's own reads would give. A
    /// login says who is there, and allows no spending: a paused key has one too.
    pub async fn login(&self) -> RpcResult<Login> {
        self.broker.standing_login(&self.caller).await.map_err(|refusal| error_object(&refusal))
    }

    /// The address that the rates count it under: the client's even behind a trusted proxy, and a /64 for IPv6.
    pub fn source(&self) -> IpAddr {
        self.caller.source
    }
}

impl fmt::Debug for Requester {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Requester").field("source", &self.source()).finish_non_exhaustive()
    }
}
