use hyper::header::{AUTHORIZATION, HeaderMap, HeaderValue, USER_AGENT};
use jsonrpsee::core::traits::ToRpcParams;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use valetkey_protocol::{Attempt, Proof, Reason, internal, methods::Method};

use crate::Result;

/// As large as the broker's answers can be.
pub(crate) const RESPONSE_BYTES: u32 = 64 << 20;

/// A call's params as they are sent: by name, with the proof among them.
pub(crate) struct Params(Box<RawValue>);

#[derive(Serialize)]
struct ByName<'a, M> {
    #[serde(flatten)]
    params: &'a M,
    #[serde(skip_serializing_if = "Option::is_none")]
    proof: Option<SentProof<'a>>,
}

#[derive(Serialize)]
struct SentProof<'a> {
    #[serde(flatten)]
    proof: &'a Proof,
    #[serde(skip_serializing_if = "Option::is_none")]
    attempt: Option<&'a Attempt>,
}

impl Params {
    pub(crate) fn new<M: Method>(params: &M, proof: Option<&Proof>, attempt: Option<&Attempt>) -> Result<Self> {
        let by_name = ByName { params, proof: proof.map(|proof| SentProof { proof, attempt }) };
        Ok(Self(to_raw_value(&by_name).map_err(|error| Reason::InvalidParams.because(error))?))
    }

    pub(crate) fn json(&self) -> &RawValue {
        &self.0
    }
}

impl ToRpcParams for Params {
    fn to_rpc_params(self) -> serde_json::Result<Option<Box<RawValue>>> {
        Ok(Some(self.0))
    }
}

/// The headers of every request to a broker.
pub(crate) fn headers(token: Option<&str>) -> Result<HeaderMap> {
    let mut headers = HeaderMap::from_iter([(USER_AGENT, HeaderValue::from_static(internal::USER_AGENT))]);
    if let Some(token) = token {
        let malformed = |_| Reason::InvalidToken.because("it is not printable ASCII");
        let mut bearer = HeaderValue::try_from(format!("Bearer {token}")).map_err(malformed)?;
        bearer.set_sensitive(true);
        headers.insert(AUTHORIZATION, bearer);
    }
    Ok(headers)
}
