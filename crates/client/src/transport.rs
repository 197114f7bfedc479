use hyper::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use jsonrpsee::core::{
    client::{ClientT, SubscriptionClientT},
    traits::ToRpcParams,
};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use valetkey_protocol::{
    Proof, Reason,
    methods::{Method, SubscribeEvents},
};

use crate::{Events, Result};

/// As large as the broker's answers can be.
pub(crate) const RESPONSE_BYTES: u32 = 64 << 20;

#[derive(Serialize)]
struct ByName<'a, M> {
    #[serde(flatten)]
    params: &'a M,
    #[serde(skip_serializing_if = "Option::is_none")]
    proof: Option<&'a Proof>,
}

impl<M: Serialize> ToRpcParams for ByName<'_, M> {
    fn to_rpc_params(self) -> serde_json::Result<Option<Box<RawValue>>> {
        to_raw_value(&self).map(Some)
    }
}

pub(crate) async fn request<M: Method>(link: &impl ClientT, params: &M, proof: Option<&Proof>) -> Result<M::Result> {
    Ok(link.request(M::NAME, ByName { params, proof }).await?)
}

pub(crate) async fn subscribe(link: &impl SubscriptionClientT, proof: Option<&Proof>) -> Result<Events> {
    let params = ByName { params: &SubscribeEvents {}, proof };
    Ok(Events(link.subscribe(SubscribeEvents::NAME, params, SubscribeEvents::UNSUBSCRIBE).await?))
}

pub(crate) fn bearer(token: &str) -> Result<HeaderMap> {
    let malformed = |_| Reason::InvalidToken.because("it is not printable ASCII");
    let mut value = HeaderValue::try_from(format!("Bearer {token}")).map_err(malformed)?;
    value.set_sensitive(true);
    Ok([(AUTHORIZATION, value)].into_iter().collect())
}
