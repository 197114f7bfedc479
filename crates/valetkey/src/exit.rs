use std::process::ExitCode;

use serde_json::json;
use valetkey_client::Error;
use valetkey_protocol::SecretKey;

use crate::{sending::Unconfirmed, variables};

pub(crate) const CODES: &str = "Exit codes: 0 done, 1 failed, 2 wrong usage, 3 refused by the broker, 4 broker unreachable, \
                                5 a payment may or may not have been made.";

/// The next run does not know of this one's tries, so it would believe a refusal that comes too soon.
const IN_DOUBT_ADVICE: &str =
    "Run it again under that reference. This try may still arrive, so do not believe a refusal that comes soon after.";

/// Says what went wrong on standard error, and gives the exit code.
pub(crate) fn report(error: &anyhow::Error, as_json: bool) -> ExitCode {
    if crate::terminal::is_reader_gone(error) {
        // Whoever read our output has seen enough.
        return ExitCode::SUCCESS;
    }
    let (code, mut details) = match error.downcast_ref::<Error>() {
        Some(Error::InDoubt { reference, .. }) => (5, json!({ "reference": reference })),
        Some(Error::Unsettled { .. }) => (5, json!({})),
        Some(Error::Unreachable(_)) => (4, json!({})),
        Some(error @ Error::Refused(refusal)) => (if error.leaves_doubt() { 5 } else { 3 }, json!(refusal)),
        _ => error.downcast_ref().map_or((1, json!({})), |Unconfirmed(hash)| (5, json!({ "tx_hash": hash }))),
    };
    if as_json {
        details["error"] = format!("{error:#}").into();
        remark!("{details}");
    } else {
        remark!("error: {error:#}");
        if let Some(Error::InDoubt { .. }) = error.downcast_ref() {
            remark!("{IN_DOUBT_ADVICE}");
        }
    }
    ExitCode::from(code)
}

/// clap repeats the argument that it refuses, which may be a secret key that was pasted for an address.
pub(crate) fn wrong_usage(error: &clap::Error) -> ExitCode {
    let said = error.render().to_string();
    let is_secret = |word: &&str| word.parse::<SecretKey>().is_ok();
    let Some(secret) = said.split(|letter: char| !letter.is_ascii_alphanumeric()).find(is_secret) else { error.exit() };
    remark!("{}", said.replace(secret, "<what looks like a secret key>").trim_end());
    ExitCode::from(2)
}

/// Makes a failure to connect name the URL that was tried, without a password or a query, which may be secret.
pub(crate) fn at_url(url: &str) -> impl Fn(Error) -> Error {
    let (scheme, rest) =
        url.split_once("://").map_or((String::new(), url), |(scheme, rest)| (format!("{scheme}://"), rest));
    let rest = rest.rsplit_once('@').map_or(rest, |(_, after_password)| after_password);
    let url = format!("{scheme}{}", rest.split('?').next().unwrap_or_default());
    move |error| match error {
        Error::Unreachable(cause) => Error::Unreachable(format!("{url}: {cause}{}", note_on_proxy())),
        Error::Unexpected(cause) => Error::Unexpected(format!("{url}: {cause}")),
        other => other,
    }
}

/// Makes a failure to connect name `variable`, if `url` came from there. A refusal is no fault of the URL's.
pub(crate) fn at_variable<T>(variable: &str, url: &str, outcome: Result<T, Error>) -> anyhow::Result<T> {
    match outcome {
        Err(refusal @ Error::Refused(_)) => Err(refusal.into()),
        outcome => variables::blame(variable, url, outcome.map_err(Into::into)),
    }
}

fn note_on_proxy() -> String {
    let set =
        ["HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy"].into_iter().find(|it| variables::read(it).is_some());
    set.map(|name| format!("; {name} is set, but this command does not go through a proxy")).unwrap_or_default()
}

/// After Ctrl-C, the payment under `reference` is in doubt.
pub(crate) async fn unless_interrupted<T>(
    payment: impl Future<Output = Result<T, Error>>,
    reference: &str,
) -> Result<T, Error> {
    tokio::select! {
        outcome = payment => outcome,
        Ok(()) = tokio::signal::ctrl_c() => {
            Err(Error::InDoubt { reference: reference.to_owned(), cause: Error::Unreachable("interrupted".into()).into() })
        }
    }
}
