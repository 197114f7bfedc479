use std::{
    fmt::{self, Write},
    time::Duration,
};

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use valetkey_ledger::{Entry, records::Record};
use valetkey_protocol::{
    Amount, Reason, Symbol, Timestamp,
    chain::{Cap, format_units},
    methods::{ApprovalStatus, ChainInfo, ChainStatus, Reserves},
};
use valetkey_store::{Figures, Lead};

/// Label values are the broker's own words, never a client's, so their number is bounded.
type Label = [(&'static str, &'static str); 1];

#[derive(Debug)]
pub(crate) struct Metrics {
    registry: Registry,
    logins: Family<Label, Counter>,
    refusals: Family<Label, Counter>,
    approvals: Family<Label, Counter>,
    request_seconds: Family<Label, Histogram, fn() -> Histogram>,
    commit_seconds: Histogram,
    pub(crate) connections: Gauge,
    pub(crate) pending_challenges: Gauge,
    pub(crate) waiting_output_bytes: Gauge,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let latency: fn() -> Histogram = || Histogram::new(exponential_buckets(0.000_125, 2.0, 16));
        let mut metrics = Self {
            registry: Registry::with_prefix("valetkey"),
            logins: Family::default(),
            refusals: Family::default(),
            approvals: Family::default(),
            request_seconds: Family::new_with_constructor(latency),
            commit_seconds: latency(),
            connections: Gauge::default(),
            pending_challenges: Gauge::default(),
            waiting_output_bytes: Gauge::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("logins", "Logins, by way: policy, token, proof or nonce", metrics.logins.clone());
        registry.register("refusals", "Refused requests and connections, by reason", metrics.refusals.clone());
        registry.register(
            "approvals",
            "Approvals that have come to each status. Every broker counts all of them, so do not add brokers up",
            metrics.approvals.clone(),
        );
        registry.register(
            "request_seconds",
            "Time to answer, as a histogram by method",
            metrics.request_seconds.clone(),
        );
        registry.register(
            "commit_seconds",
            "Time to write and sync a group of changes, as a histogram",
            metrics.commit_seconds.clone(),
        );
        registry.register("connections", "Open public connections", metrics.connections.clone());
        registry.register(
            "pending_challenges",
            "Challenges and nonces that await an answer",
            metrics.pending_challenges.clone(),
        );
        let waiting = metrics.waiting_output_bytes.clone();
        registry.register("waiting_output_bytes", "Answers and pushes that clients have yet to take", waiting);
        // A series that starts at zero shows its first increase.
        Reason::ALL.iter().for_each(|reason| drop(metrics.refusals.get_or_create(&[("reason", reason.as_str())])));
        ApprovalStatus::ALL
            .iter()
            .for_each(|status| drop(metrics.approvals.get_or_create(&[("status", status.as_str())])));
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

    pub(crate) fn count_approvals(&self, entry: &Entry) {
        for record in &entry.records {
            // A pending one is written again if its key is renewed to end sooner.
            if let Record::Approval(it) = record
                && (it.status != ApprovalStatus::Pending || it.id == entry.number)
            {
                self.approvals.get_or_create(&[("status", it.status.as_str())]).inc();
            }
        }
    }

    pub(crate) fn time_request(&self, method: &'static str, took: Duration) {
        self.request_seconds.get_or_create(&[("method", method)]).observe(took.as_secs_f64());
    }

    pub(crate) fn time_commit(&self, took: Duration) {
        self.commit_seconds.observe(took.as_secs_f64());
    }

    /// Prometheus's own text format.
    pub(crate) fn render(&self, ledger: &LedgerGauges) -> Result<String, fmt::Error> {
        let mut text = String::new();
        prometheus_client::encoding::text::encode_registry(&mut text, &self.registry)?;
        // The library writes OpenMetrics, in which a counter's description leaves out the ending of its samples' name.
        let counters = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
        let mut text =
            counters.fold(text.clone(), |text, name| text.replace(&format!(" {name} "), &format!(" {name}_total ")));
        ledger.write(&mut text).map(|()| text)
    }
}

/// What is read from the store at each scrape. It is written here, as the library would round an amount to a float.
pub(crate) struct LedgerGauges {
    pub(crate) figures: Option<Figures>,
    pub(crate) issued: Vec<(Symbol, Amount)>,
    pub(crate) now: Timestamp,
    pub(crate) lead: Option<Lead>,
    pub(crate) chain: Option<ChainInfo>,
    pub(crate) caps: Vec<Cap>,
    pub(crate) final_age: Option<Duration>,
}

impl LedgerGauges {
    fn write(&self, text: &mut String) -> fmt::Result {
        let mut gauge = |name: &str, help: &str, samples: Vec<String>| self::gauge(text, name, help, &samples);
        let plain = |value: Option<u64>| value.iter().map(|value| format!(" {value}")).collect();
        let age = self.figures.and_then(|it| it.last_entry_at).map(|at| self.now.since(at).as_secs());
        gauge("journal_bytes", "The size of the journal.", plain(self.figures.map(|it| it.journal_bytes)))?;
        gauge("last_commit_age_seconds", "Time since the last change, by any broker.", plain(age))?;
        let lead = self.lead.map_or(0, |lead| lead.by.as_secs());
        gauge(
            "time_ahead_seconds",
            "How far the ledger's time is ahead of the clock, once that is over the request window.",
            plain(Some(lead)),
        )?;
        // A symbol has no character that would need escaping.
        let issued = self.issued.iter().map(|(asset, amount)| format!(r#"{{asset="{asset}"}} {amount}"#)).collect();
        gauge("asset_issued", "All that the ledger holds, by asset: deposits less withdrawals.", issued)?;
        self.chain.as_ref().map_or(Ok(()), |chain| self.write_chain(text, chain))
    }

    fn write_chain(&self, text: &mut String, chain: &ChainInfo) -> fmt::Result {
        let status = |status: &ChainStatus| format!(r#"{{status="{status}"}} {}"#, u8::from(*status == chain.status));
        let statuses: Vec<_> = ChainStatus::ALL.iter().map(status).collect();
        gauge(text, "chain_status", "1 for the present status: ok, behind or stopped.", &statuses)?;
        gauge(
            text,
            "chain_block",
            "The last block recorded.",
            chain.block.map(|block| format!(" {block}")).as_slice(),
        )?;
        let age = self.final_age.map(|age| format!(" {}", age.as_secs()));
        gauge(text, "chain_final_age_seconds", "The age of the last final block that the node gave.", age.as_slice())?;
        let mut by_asset = |name: &str, help: &str, value: &dyn Fn(&Reserves) -> Option<String>| {
            let sample = |it: &Reserves| Some(format!(r#"{{asset="{}"}} {}"#, it.asset, value(it)?));
            gauge(text, name, help, &chain.assets.iter().filter_map(sample).collect::<Vec<_>>())
        };
        by_asset("chain_owed", "What the ledger owes, by backed asset.", &|it| Some(it.owed.to_string()))?;
        by_asset("chain_held", "What the vault had at the last block recorded, by asset.", &|it| {
            Some(it.held.clone())
        })?;
        by_asset("chain_cap_left", "What the vault's daily cap had room for when last asked, by asset.", &|it| {
            Some(format_units(self.caps.iter().find(|cap| cap.token == it.token)?.left, it.decimals))
        })
    }
}

fn gauge(text: &mut String, name: &str, help: &str, samples: &[String]) -> fmt::Result {
    writeln!(text, "# HELP valetkey_{name} {help}\n# TYPE valetkey_{name} gauge")?;
    samples.iter().try_for_each(|sample| writeln!(text, "valetkey_{name}{sample}"))
}
