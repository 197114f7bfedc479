//! Ids that jsonrpsee cannot hold.
//!
//! It has only null, `u64` and strings, and writes a string's escapes in its own way. Any other id passes through it as a
//! string that holds the id's text behind a mark, and is put back in the answer. The mark can only be written as an
//! escape, so a client's own string that has it is disguised in turn, and never mistaken.

use axum::body::Bytes;
use serde::Deserialize;
use serde_json::{Value, value::RawValue};

const MARK: char = '\0';
/// Stands in for what is no call, but which jsonrpsee would take for a call or a notification.
const NO_CALL: &str = "{}";
/// Stands in for what is no JSON. If the fault is in the id, jsonrpsee would skip that and see a notification.
const NO_JSON: &str = "{";

/// A part of a message, and what is to stand in its place.
type Edit<'a> = (&'a [u8], String);

#[derive(Deserialize)]
struct WithId<'a> {
    #[serde(borrow)]
    id: Option<&'a RawValue>,
}

/// `None` if jsonrpsee can take the message as it is.
pub(super) fn disguise(message: &[u8]) -> Option<Bytes> {
    edit_each(message, |call| {
        let id = match call.first()? {
            b'{' => match serde_json::from_slice::<WithId<'_>>(call) {
                Ok(found) => found.id?.get(),
                Err(_) => return Some(stand_in(call)),
            },
            // serde would read a call from an array too.
            b'[' => return Some(stand_in(call)),
            _ => return None,
        };
        match id.as_bytes().first()? {
            b'{' | b'[' | b't' | b'f' => Some(stand_in(call)),
            b'"' if !id.contains('\\') => None,
            _ if id.parse::<u64>().is_ok() => None,
            _ => Some((id.as_bytes(), Value::from(format!("{MARK}{id}")).to_string())),
        }
    })
}

fn stand_in(call: &[u8]) -> Edit<'_> {
    (call, if serde_json::from_slice::<&RawValue>(call).is_ok() { NO_CALL } else { NO_JSON }.into())
}

/// `None` if the response has no disguised id.
pub(super) fn restore(response: &[u8]) -> Option<Bytes> {
    edit_each(response, |answer| {
        let id = serde_json::from_slice::<WithId<'_>>(answer).ok()?.id?.get();
        let text: String = serde_json::from_str(id).ok()?;
        Some((id.as_bytes(), text.strip_prefix(MARK)?.to_owned()))
    })
}

/// Applies `edit` to a single message, or to each in a batch. `None` if that changes nothing.
fn edit_each<'a>(json: &'a [u8], edit: impl Fn(&'a [u8]) -> Option<Edit<'a>>) -> Option<Bytes> {
    let edits: Vec<Edit<'a>> = if json.starts_with(b"[") {
        let items: Vec<&RawValue> = serde_json::from_slice(json).ok()?;
        items.into_iter().filter_map(|item| edit(item.get().as_bytes())).collect()
    } else {
        vec![edit(json)?]
    };
    if edits.is_empty() {
        return None;
    }
    let mut edited = Vec::new();
    let mut copied = 0;
    for (old, new) in edits {
        // Each part is borrowed from `json`, and they come in order.
        let start = old.as_ptr().addr() - json.as_ptr().addr();
        edited.extend_from_slice(&json[copied..start]);
        edited.extend_from_slice(new.as_bytes());
        copied = start + old.len();
    }
    edited.extend_from_slice(&json[copied..]);
    Some(edited.into())
}
