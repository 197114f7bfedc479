//! Telling a label from a restriction that was mistyped. A label restricts nothing, so a doubt means a refusal.

use super::{Operation, Power, operation::READ_ONLY};
use crate::wire::lookalikes::is_near;

/// Words that say of an address after them that it is to be paid.
const RECIPIENT_WORDS: &[&str] =
    &["to", "recipient", "recipients", "payee", "payees", "destination", "destinations", "receiver", "receivers"];
/// It is too short to go by distance: `toy` and `pot` are words.
const MISTYPED_TO: &[&str] = &["too", "tto", "ot", "t0"];
/// Words that say so only if nothing else stands before the address.
const PAYING_WORDS: &[&str] =
    &["pay", "send", "withdraw", "only", "allow", "allowed", "allowlist", "whitelist", "dest", "address", "addresses"];
/// An address has 40. A slip may have lost or added a few.
const ADDRESS_DIGITS: std::ops::RangeInclusive<usize> = 36..=44;

/// What to write instead, if `item` was meant to restrict. It is not a well-formed `to:` item.
pub(super) fn remedy(item: &str) -> Option<&'static str> {
    if operations().any(|name| name.eq_ignore_ascii_case(item)) {
        return None;
    }
    // A character that cannot be seen may stand within a word, or between two.
    let [joined, parted] = ["", " "].map(|gap| item.to_lowercase().replace(is_noise, gap));
    let before_a_power = joined.split_once(':').and_then(|(lead, _)| lead.trim_end().strip_suffix("may"));
    if is_only_operations(&joined) || before_a_power.is_some_and(is_only_operations) {
        return Some(
            "write each operation exactly, with a comma and nothing else between two, as in transfer,app.create",
        );
    }
    let is_hidden_to = joined.split_once(':').is_some_and(|(kind, _)| kind.trim() == "to");
    (is_hidden_to || names_a_recipient(&joined) || names_a_recipient(&parted))
        .then_some("write exactly to:0xADDRESS for each recipient, and put a comma before each")
}

fn operations() -> impl Iterator<Item = &'static str> + Clone {
    Operation::ALL.iter().map(|operation| operation.as_str()).chain([READ_ONLY])
}

/// Anything but letters, digits, spaces and ASCII punctuation. Hangul's fillers count as letters, and show nothing.
fn is_noise(character: char) -> bool {
    let is_filler = matches!(character, '\u{115f}' | '\u{1160}' | '\u{3164}' | '\u{ffa0}');
    is_filler || !(character.is_alphanumeric() || character.is_whitespace() || character.is_ascii_punctuation())
}

fn letters(text: &str) -> String {
    text.chars().filter(|character| character.is_alphanumeric()).collect()
}

fn is_only_operations(item: &str) -> bool {
    // A power beside an operation does not make a label of the two.
    let item = Power::ALL.iter().fold(letters(item), |item, power| item.replace(&format!("may{power}"), ""));
    let names = operations().map(letters);
    names.clone().any(|name| item.starts_with(&name))
        && names.clone().any(|name| item.ends_with(&name))
        && consists_of(&item, operations().chain(["and", "or"]))
}

/// Whether `text` is nothing but `words`, run together.
fn consists_of<'a>(mut text: &str, words: impl Iterator<Item = &'a str>) -> bool {
    let words: Vec<String> = words.map(letters).collect();
    while let Some(longest) = words.iter().filter(|word| text.starts_with(*word)).map(String::len).max() {
        text = &text[longest..];
    }
    text.is_empty()
}

fn names_a_recipient(item: &str) -> bool {
    let mut label_start = 0;
    for (start, is_whole) in address_starts(item) {
        let before = &item[std::mem::replace(&mut label_start, start)..start];
        let last_word = before.rsplit(|it: char| !it.is_alphanumeric()).find(|word| !word.is_empty());
        let cues = operations().chain(RECIPIENT_WORDS.iter().chain(PAYING_WORDS).copied());
        let is_cued = last_word.is_some_and(is_recipient_word) || consists_of(&letters(before), cues);
        // Much else starts with 0x, so one that is cut short needs more of a sign.
        if is_cued && (is_whole || before.trim_end().strip_suffix(':').is_some_and(|it| it.trim_end().ends_with("to")))
        {
            return true;
        }
    }
    false
}

fn is_recipient_word(word: &str) -> bool {
    MISTYPED_TO.contains(&word) || RECIPIENT_WORDS.iter().any(|wanted| is_near(word, wanted))
}

/// Where each `0x`, or bare run of hex, starts, and whether it is about as long as an address.
fn address_starts(item: &str) -> Vec<(usize, bool)> {
    let bytes = item.as_bytes();
    let mut starts = Vec::new();
    let mut position = 0;
    while position < bytes.len() {
        let prefix = if bytes[position..].starts_with(b"0x") { 2 } else { 0 };
        let run = &bytes[position + prefix..];
        let digits =
            (0..run.len()).take_while(|&at| run[at].is_ascii_hexdigit() && !run[at..].starts_with(b"0x")).count();
        if prefix > 0 || ADDRESS_DIGITS.contains(&digits) {
            starts.push((position, ADDRESS_DIGITS.contains(&digits)));
        }
        position += (prefix + digits).max(1);
    }
    starts
}
