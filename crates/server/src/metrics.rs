use std::time::Duration;

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use valetkey_protocol::Reason;

/// Label values are the broker's own words, never a client's, so their number is bounded.
type Label = [(&'static str, &'static str); 1];

#[derive(Debug)]
pub(crate) struct Metrics {
    registry: Registry,
    logins: Family<Label, Counter>,
    refusals: Family<Label, Counter>,
    request_seconds: Family<Label, Histogram, fn() -> Histogram>,
    commit_seconds: Histogram,
    pub(crate) connections: Gauge,
    pub(crate) pending_challenges: Gauge,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let latency: fn() -> Histogram = || Histogram::new(exponential_buckets(0.000_125, 2.0, 16));
        let mut metrics = Self {
            registry: Registry::with_prefix("valetkey"),
            logins: Family::default(),
            refusals: Family::default(),
            request_seconds: Family::new_with_constructor(latency),
            commit_seconds: latency(),
            connections: Gauge::default(),
            pending_challenges: Gauge::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("logins", "Logins, by way of logging in", metrics.logins.clone());
        registry.register("refusals", "Refused requests, by reason", metrics.refusals.clone());
        registry.register("request_seconds", "Time to answer, by method", metrics.request_seconds.clone());
        registry.register("commit_seconds", "Time to write and sync one group", metrics.commit_seconds.clone());
        registry.register("connections", "Open public connections", metrics.connections.clone());
        registry.register("pending_challenges", "Challenges awaiting an answer", metrics.pending_challenges.clone());
        // A series that starts at zero shows its first increase.
        Reason::ALL.iter().for_each(|reason| drop(metrics.refusals.get_or_create(&[("reason", reason.as_str())])));
        ["policy", "token", "proof", "nonce"]
            .into_iter()
            .for_each(|way| drop(metrics.logins.get_or_create(&[("way", way)])));
        metrics
    }

    pub(crate) fn count_login(&self, way: &'static str) {
        self.logins.get_or_create(&[("way", way)]).inc();
    }

    pub(crate) fn count_refusal(&self, reason: Reason) {
        self.refusals.get_or_create(&[("reason", reason.as_str())]).inc();
    }

    pub(crate) fn time_request(&self, method: &'static str, took: Duration) {
        self.request_seconds.get_or_create(&[("method", method)]).observe(took.as_secs_f64());
    }

    pub(crate) fn time_commit(&self, took: Duration) {
        self.commit_seconds.observe(took.as_secs_f64());
    }

    pub(crate) fn render(&self) -> Result<String, std::fmt::Error> {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).map(|()| text)
    }
}
