//! Signed JSON must mean one thing to every reader.

use std::collections::BTreeMap;

use serde_json::{Value, value::RawValue};

use super::{
    field::{Members, is_number},
    values::whole_number,
};
use crate::{Reason, Refusal, Result, excerpt};

/// The largest integer up to which a double holds every one.
const EXACT_IN_A_DOUBLE: u64 = 1 << 53;

/// Refuses valid JSON that nests deeper than `most`. Everything that recurses over params runs after this.
pub(super) fn check_nesting(json: &str, most: usize) -> Result<()> {
    if json.bytes().filter(|byte| matches!(byte, b'[' | b'{')).count() <= most {
        return Ok(());
    }
    let mut depth = 0_usize;
    let mut in_string = false;
    let mut escaped = false;
    for byte in json.bytes() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > most {
            return Err(Refusal::invalid_params("params", format_args!("params nest deeper than {most} levels")));
        }
    }
    Ok(())
}

pub(super) fn refuse_repeated_keys(params: &Members<'_>) -> Result<()> {
    walk_members(params, &|_, _| Ok(()))
}

/// The RFC 8785 text of a params object without its `proof`.
///
/// RFC 8785 rounds numbers and keeps the last of repeated keys, so different requests could share one text.
/// Those are refused first.
pub(crate) fn canonical_params(json: &str) -> Result<String> {
    canonical_members(&serde_json::from_str(json).map_err(malformed)?)
}

pub(super) fn canonical_members(params: &Members<'_>) -> Result<String> {
    walk_members(params, &|name, number| match whole_number(number.trim_start_matches('-')) {
        Some(0..=EXACT_IN_A_DOUBLE) => Ok(()),
        _ => Err(Refusal::invalid_params(
            &excerpt(name),
            format_args!(
                "{} is {}; a number in signed params must be an integer of at most 2^53, so send it as a string",
                excerpt(name),
                excerpt(number)
            ),
        )),
    })?;
    let signed = params.0.iter().filter(|(key, _)| key.0 != "proof");
    let signed: Result<BTreeMap<&str, Value>, _> =
        signed.map(|(key, value)| value.get().parse().map(|value| (&*key.0, value))).collect();
    signed.and_then(|signed| serde_json_canonicalizer::to_string(&signed)).map_err(malformed)
}

fn walk_members(Members(members): &Members<'_>, check_number: &impl Fn(&str, &str) -> Result<()>) -> Result<()> {
    let mut keys: Vec<&str> = members.iter().map(|(key, _)| &*key.0).collect();
    keys.sort_unstable();
    if let Some([key, _]) = keys.array_windows().find(|[a, b]| a == b) {
        let key = excerpt(key);
        return Err(Refusal::invalid_params(&key, format_args!("the key {key:?} is repeated in a signed request")));
    }
    members.iter().try_for_each(|(key, value)| walk(&key.0, value.get(), check_number))
}

fn walk(name: &str, json: &str, check_number: &impl Fn(&str, &str) -> Result<()>) -> Result<()> {
    if json.starts_with('{') {
        walk_members(&serde_json::from_str(json).map_err(malformed)?, check_number)
    } else if json.starts_with('[') {
        let items: Vec<&RawValue> = serde_json::from_str(json).map_err(malformed)?;
        items.iter().try_for_each(|item| walk(name, item.get(), check_number))
    } else if is_number(json) {
        check_number(name, json)
    } else {
        Ok(())
    }
}

fn malformed(error: serde_json::Error) -> Refusal {
    Reason::InvalidParams.because(error).at("params")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spelling_and_the_proof_do_not_reach_the_canonical_text() {
        let json = r#"{ "b": [1.0, -2, null], "proof": {"nonce": "n"}, "a": "\u00e9\n" }"#;
        assert_eq!(canonical_params(json).unwrap(), r#"{"a":"é\n","b":[1,-2,null]}"#);
    }

    #[test]
    fn what_canonical_text_would_blur_is_refused() {
        for (json, field) in [
            (r#"{"n": 9007199254740993}"#, "n"),
            (r#"{"n": [0.5]}"#, "n"),
            (r#"{"n": 1e400}"#, "n"),
            (r#"{"a": {"\u0024serde_json::private::RawValue": "[]"}}"#, "params"),
            (r#"{"a": [{"k": 1, "\u006b": 2}]}"#, "k"),
        ] {
            assert_eq!(canonical_params(json).unwrap_err().details.field.as_deref(), Some(field), "{json}");
        }
    }

    #[test]
    fn brackets_in_strings_are_not_nesting() {
        assert_eq!(check_nesting(r#"{"a": ["[[[\"[[[\\"], "b": []}"#, 2), Ok(()));
        assert_eq!(check_nesting(r#"{"a": [[]]}"#, 2).unwrap_err().reason, Reason::InvalidParams);
    }
}
