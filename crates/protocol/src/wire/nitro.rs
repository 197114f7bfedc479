//! NitroRPC, the envelope of Clearnode v0.5.

use alloy_primitives::{hex, keccak256};
use serde_json::value::RawValue;

use super::{Call, call::NitroEnvelope, field::Members, values::whole_number};
use crate::{Reason, Refusal, Result, Sign, Timestamp, excerpt};

const SHAPE: &str = r#"send {"req": [id, method, params, timestamp], "sig": [signature]}"#;

/// One `{"req": …, "sig": …}` frame.
#[derive(Debug)]
pub struct NitroRequest<'a> {
    pub id: u64,
    pub method: String,
    pub call: Call<'a>,
}

impl<'a> NitroRequest<'a> {
    /// A refusal comes with the request's id if that much could be read, and else with 0.
    pub fn parse(frame: &'a [u8]) -> Result<Self, (u64, Refusal)> {
        let members = serde_json::from_slice(frame).map_err(|error| (0, not_an_envelope(frame, error)))?;
        let (text, items) = request_array(frame, &members).map_err(|refusal| (0, refusal))?;
        let id = items.first().and_then(|id| whole_number(id.get()));
        Self::assemble(&members, text, &items, id).map_err(|refusal| (id.unwrap_or(0), refusal))
    }

    fn assemble(members: &Members<'a>, text: &'a str, items: &[&'a RawValue], id: Option<u64>) -> Result<Self> {
        let [id_text, method, params, timestamp] = items else {
            return Err(invalid(format_args!("req has {} elements, and needs 4; {SHAPE}", items.len())));
        };
        for name in ["req", "sig"] {
            if members.0.iter().filter(|(key, _)| key.0 == name).count() > 1 {
                return Err(invalid(format_args!("the key {name:?} is repeated")));
            }
        }
        let misread = |name: &str, value: &RawValue, wanted: &str| {
            invalid(format_args!("{name} is {}; expected {wanted}", excerpt(value.get())))
        };
        let id = id.ok_or_else(|| misread("the request id", id_text, "a whole number"))?;
        let method = serde_json::from_str(method.get()).map_err(|_| misread("the method", method, "a string"))?;
        let timestamp = whole_number(timestamp.get())
            .ok_or_else(|| misread("the timestamp", timestamp, "whole Unix milliseconds"))?;
        let signatures = match members.get("sig") {
            Some(list) => {
                serde_json::from_str(list.get()).map_err(|_| invalid("sig must be an array of hex strings"))?
            }
            None => Vec::new(),
        };
        Ok(Self { id, method, call: Call::new(params.get(), Some(NitroEnvelope { text, timestamp, signatures })) })
    }
}

/// The id, params text and timestamp of a `req` array that was accepted earlier.
pub fn nitro_parts(text: &str) -> Option<(u64, &str, u64)> {
    let [id, _, params, timestamp]: [&RawValue; 4] = serde_json::from_str(text).ok()?;
    Some((whole_number(id.get())?, params.get(), whole_number(timestamp.get())?))
}

fn request_array<'a>(frame: &[u8], members: &Members<'a>) -> Result<(&'a str, Vec<&'a RawValue>)> {
    let text = members.get("req").ok_or_else(|| not_an_envelope(frame, "req is missing"))?.get();
    let items = serde_json::from_str(text).map_err(|_| invalid(format_args!("req is not an array; {SHAPE}")))?;
    Ok((text, items))
}

fn not_an_envelope(frame: &[u8], cause: impl std::fmt::Display) -> Refusal {
    if String::from_utf8_lossy(frame).contains("\"jsonrpc\"") {
        return invalid("this path speaks NitroRPC; send JSON-RPC 2.0 to /rpc");
    }
    invalid(format_args!("{}; {SHAPE}", excerpt(&cause.to_string())))
}

fn invalid(hint: impl std::fmt::Display) -> Refusal {
    Reason::InvalidMessage.because(hint)
}

/// A signed frame. `kind` is `"req"` or `"res"`, `method` needs no escaping, and `body` is JSON.
pub fn nitro_frame(kind: &str, id: u64, method: &str, body: &str, now: Timestamp, signer: &dyn Sign) -> String {
    let array = ["[", &id.to_string(), r#",""#, method, r#"","#, body, ",", &now.as_millis().to_string(), "]"].concat();
    let signature = hex::encode_prefixed(signer.sign(&keccak256(&array)).as_bytes());
    [r#"{""#, kind, r#"":"#, &array, r#","sig":[""#, &signature, r#""]}"#].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_malformed_frame_is_refused_under_its_id_with_the_cause() {
        for (frame, id, cause) in [
            ("hello", 0, "expected value"),
            (r#"{"jsonrpc":"2.0","id":1,"method":"ping"}"#, 0, "/rpc"),
            (r#"[{"jsonrpc":"2.0","id":1,"method":"ping"}]"#, 0, "/rpc"),
            (r#"{"req":{}}"#, 0, "not an array"),
            (r#"{"req":[7,"ping",{}]}"#, 7, "3 elements"),
            (r#"{"req":[7,"ping",{},1,2]}"#, 7, "5 elements"),
            (r#"{"req":[-1,"ping",{},1]}"#, 0, "request id"),
            (r#"{"req":[7,"ping",{},1.5]}"#, 7, "milliseconds"),
            (r#"{"req":[7,"ping",{},1],"sig":"0x"}"#, 7, "array of hex"),
            (r#"{"req":[6,"ping",{},1],"req":[7,"ping",{},1]}"#, 7, "repeated"),
        ] {
            let (refused_id, refusal) = NitroRequest::parse(frame.as_bytes()).unwrap_err();
            assert_eq!((refused_id, refusal.reason), (id, Reason::InvalidMessage), "{frame}");
            assert!(refusal.message.contains(cause), "{frame}: {refusal}");
        }
    }
}
