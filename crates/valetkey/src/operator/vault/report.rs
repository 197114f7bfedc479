//! What `vault check` has found, for people and as JSON.

use serde::Serialize;
use serde_json::{Value, json};
use valetkey_chain::Error;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    Warning,
    Failed,
}

#[derive(Serialize)]
pub(super) struct Finding {
    verdict: Verdict,
    found: String,
    /// What to change.
    #[serde(skip_serializing_if = "Option::is_none")]
    advice: Option<String>,
    #[serde(flatten)]
    figures: Value,
}

#[derive(Default, Serialize)]
pub(super) struct Report(Vec<Line>);

#[derive(Serialize)]
struct Line {
    check: &'static str,
    #[serde(flatten)]
    finding: Finding,
}

impl Finding {
    pub(super) fn new(found: String, figures: Value) -> Self {
        Self { verdict: Verdict::Ok, found, advice: None, figures }
    }

    pub(super) fn warn(self, advice: impl ToString) -> Self {
        Self { verdict: Verdict::Warning, advice: Some(advice.to_string()), ..self }
    }

    pub(super) fn fail(self, advice: impl ToString) -> Self {
        Self { verdict: Verdict::Failed, ..self.warn(advice) }
    }
}

impl Report {
    pub(super) fn add(&mut self, check: &'static str, outcome: Result<Finding, Error>) {
        let finding = outcome.unwrap_or_else(|error| {
            let advice = match error {
                Error::Misconfigured(_) => "correct the file, or set chain.rpc_url to a node of the right chain",
                Error::RateLimited { .. } => "wait until the plan allows calls again, or take a larger one",
                _ => "check chain.rpc_url and its API key, or use another node",
            };
            Finding::new(error.to_string(), json!({})).fail(advice)
        });
        self.0.push(Line { check, finding });
    }

    pub(super) fn has_failed(&self) -> bool {
        self.0.iter().any(|line| line.finding.verdict == Verdict::Failed)
    }

    pub(super) fn describe(&self) -> String {
        let describe = |Line { check, finding }: &Line| {
            let verdict = match finding.verdict {
                Verdict::Ok => "ok",
                Verdict::Warning => "warning",
                Verdict::Failed => "FAILED",
            };
            let advice = finding.advice.as_ref().map(|advice| format!("\n{:22}{advice}", "")).unwrap_or_default();
            format!("{verdict:9}{:13}{}{advice}", check.replace('_', " "), finding.found)
        };
        let verdict = (!self.has_failed()).then(|| "This node will do.".to_owned());
        self.0.iter().map(describe).chain(verdict).collect::<Vec<_>>().join("\n")
    }
}
