use std::process::ExitCode;

use serde_json::json;
use valetkey_client::Error;

use crate::cli::chain::Unconfirmed;

pub(crate) const CODES: &str = "Exit codes: 0 done, 1 failed, 2 wrong usage, 3 refused by the broker, 4 broker unreachable, \
                                5 a payment may or may not have been made.";

/// Says what went wrong on standard error, and gives the exit code.
pub(crate) fn report(error: &anyhow::Error, as_json: bool) -> ExitCode {
    if crate::terminal::is_reader_gone(error) {
        // Whoever read our output has seen enough.
        return ExitCode::SUCCESS;
    }
    let (code, mut details) = match error.downcast_ref::<Error>() {
        Some(Error::InDoubt { reference, .. }) => (5, json!({ "reference": reference })),
        Some(Error::Unreachable(_)) => (4, json!({})),
        Some(error @ Error::Refused(refusal)) => (if error.leaves_doubt() { 5 } else { 3 }, json!(refusal)),
        _ => error.downcast_ref().map_or((1, json!({})), |Unconfirmed(hash)| (5, json!({ "tx_hash": hash }))),
    };
    if as_json {
        details["error"] = format!("{error:#}").into();
        remark!("{details}");
    } else {
        remark!("error: {error:#}");
    }
    ExitCode::from(code)
}
