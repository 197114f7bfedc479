#![no_main]

use valetkey_protocol::Amount;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(amount) = text.parse::<Amount>() else { return };
    let plain = amount.to_string();
    assert_eq!(plain.parse(), Ok(amount));
    // The standard library is a second reader, and must land on the same double.
    assert_eq!(plain.parse::<f64>(), text.parse::<f64>());
    let places = plain.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    assert!((0..=36).all(|decimals| amount.fit(decimals).is_err() || places <= decimals.into()));
});
