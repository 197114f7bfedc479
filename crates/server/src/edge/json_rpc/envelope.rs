//! The envelope of a JSON-RPC call and of its response.
//!
//! jsonrpsee's own request type takes a call whose id is negative or has a fraction for a notification. Here the id is
//! kept as it was written.

use std::borrow::Cow;

use jsonrpsee::types::{ErrorCode, ErrorObjectOwned, TwoPointZero};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

#[derive(Deserialize)]
pub(super) struct Request<'a> {
    #[serde(rename = "jsonrpc")]
    _version: TwoPointZero,
    /// `None` for a notification. `null` is an id.
    #[serde(default, borrow, deserialize_with = "present")]
    pub(super) id: Option<&'a RawValue>,
    #[serde(borrow)]
    pub(super) method: Cow<'a, str>,
    #[serde(borrow)]
    pub(super) params: Option<&'a RawValue>,
}

/// What can be made out of a message that is no call.
#[derive(Default, Deserialize)]
pub(super) struct Malformed<'a> {
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    req: Option<&'a RawValue>,
}

fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

/// A string, a number or null.
fn is_id(value: &RawValue) -> bool {
    !value.get().starts_with(['{', '[', 't', 'f'])
}

/// serde would also read a struct from an array.
fn object<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Option<T> {
    json.starts_with(b"{").then(|| serde_json::from_slice(json).ok()).flatten()
}

impl<'a> Request<'a> {
    pub(super) fn read(json: &'a [u8]) -> Result<Self, Malformed<'a>> {
        object::<Self>(json)
            .filter(|request| request.id.is_none_or(is_id))
            .ok_or_else(|| object(json).unwrap_or_default())
    }
}

impl<'a> Malformed<'a> {
    pub(super) fn id(&self) -> &'a RawValue {
        self.id.filter(|id| is_id(id)).unwrap_or(RawValue::NULL)
    }

    /// The response to `json`, which this was made out of.
    pub(super) fn response(&self, json: &[u8]) -> String {
        let error = match (self.req, serde_json::from_slice::<&RawValue>(json)) {
            (Some(_), _) => {
                let message = "Invalid request: this path speaks JSON-RPC 2.0; send NitroRPC over a WebSocket to /ws";
                ErrorObjectOwned::owned(ErrorCode::InvalidRequest.code(), message, None::<()>)
            }
            (None, Ok(_)) => ErrorCode::InvalidRequest.into(),
            (None, Err(_)) => ErrorCode::ParseError.into(),
        };
        failure(self.id(), &error)
    }
}

pub(super) fn success(id: &RawValue, result: &RawValue) -> String {
    [r#"{"jsonrpc":"2.0","id":"#, id.get(), r#","result":"#, result.get(), "}"].concat()
}

pub(super) fn failure(id: &RawValue, error: &ErrorObjectOwned) -> String {
    #[derive(Serialize)]
    struct Failure<'a> {
        jsonrpc: TwoPointZero,
        id: &'a RawValue,
        error: &'a ErrorObjectOwned,
    }
    serde_json::to_string(&Failure { jsonrpc: TwoPointZero, id, error }).expect("it holds only text, numbers and JSON")
}
