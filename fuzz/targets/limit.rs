#![no_main]

use valetkey_protocol::{Asset, Limit};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let asset = Asset::new("usdc", 6);
    let Ok(limit) = Limit::parse(&asset, text) else { return };
    assert_eq!(limit.period.is_some(), text.contains('/'));
    assert!(limit.window().is_none_or(|window| (1..=3660 * 86_400).contains(&window.as_secs())));
    let period = limit.period.as_ref().map(|period| format!("/{period}")).unwrap_or_default();
    assert_eq!(Limit::parse(&asset, &format!("{}{period}", limit.amount)), Ok(limit));
});
