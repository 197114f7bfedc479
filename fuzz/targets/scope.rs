#![no_main]

use valetkey_protocol::{Operation, Scope};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (Ok(scope), lower) = (Scope::parse(text), text.to_ascii_lowercase()) else { return };
    assert!(
        ![",to:", " to:0x"].iter().any(|it| lower.contains(it)) || !scope.recipients().is_empty(),
        "a recipient list was dropped"
    );
    for operation in [Operation::Settle, Operation::Rotate] {
        assert!(!scope.permissions(false).contains(&operation) || lower.contains(operation.as_str()));
    }
    assert_eq!(Scope::parse(&lower), Ok(scope));
});
