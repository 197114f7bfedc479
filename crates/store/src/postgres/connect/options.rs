//! The options of libpq that the driver lacks, or that the environment can set.
//!
//! Where to connect is only ever read from the URL, so that a stray `PGHOST` cannot choose another ledger.

use std::{collections::BTreeMap, path::PathBuf};

use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation};

/// Each option, its variable, and its values. Any text will do where none are listed.
const OPTIONS: &[(&str, &str, &[&str])] = &[
    ("sslmode", "PGSSLMODE", &["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]),
    ("sslrootcert", "PGSSLROOTCERT", &[]),
    ("sslcrl", "PGSSLCRL", &[]),
    ("sslcert", "PGSSLCERT", &[]),
    ("sslkey", "PGSSLKEY", &[]),
    ("sslsni", "PGSSLSNI", &["0", "1"]),
    ("sslnegotiation", "PGSSLNEGOTIATION", &["postgres", "direct"]),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", &["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]),
    ("channel_binding", "PGCHANNELBINDING", &["disable", "prefer", "require"]),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("fallback_application_name", "PGAPPNAME", &[]),
    ("passfile", "PGPASSFILE", &[]),
    (
        "target_session_attrs",
        "PGTARGETSESSIONATTRS",
        &["any", "read-write", "read-only", "primary", "standby", "prefer-standby"],
    ),
];

/// With these, libpq would check something that is not checked here.
const UNSUPPORTED_VARIABLES: [&str; 3] = ["PGREQUIREAUTH", "PGREQUIREPEER", "PGSSLCRLDIR"];

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Options(BTreeMap<&'static str, String>);

/// How much of the server's certificate is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Check {
    Nothing,
    Issuer,
    IssuerAndName,
}

/// Which of several hosts will do.
#[derive(Clone, Copy)]
pub(super) struct Preference {
    wanted: Wanted,
    /// Otherwise any host is better than none.
    pub(super) is_strict: bool,
}

#[derive(Clone, Copy)]
enum Wanted {
    Writable,
    ReadOnly,
    Primary,
    Standby,
}

/// What a host turned out to be. A primary too is read-only to some roles.
#[derive(Clone, Copy)]
pub(super) struct Role {
    pub(super) is_read_only: bool,
    pub(super) is_standby: bool,
}

impl Preference {
    pub(super) fn objection_to(self, Role { is_read_only, is_standby }: Role) -> Option<&'static str> {
        match self.wanted {
            Wanted::Writable => is_read_only.then_some("it does not allow writes"),
            Wanted::ReadOnly => (!is_read_only).then_some("it is not read-only"),
            Wanted::Primary => is_standby.then_some("it is a standby"),
            Wanted::Standby => (!is_standby).then_some("it is no standby"),
        }
    }
}

impl Options {
    /// Says whether `name` is one of these.
    pub(super) fn take(&mut self, name: &str, value: &str) -> bool {
        let known = OPTIONS.iter().find(|(known, ..)| *known == name);
        known.inspect(|(name, ..)| drop(self.0.insert(name, value.to_owned()))).is_some()
    }

    /// Fills in what the URL left out.
    pub(super) fn with_environment(mut self) -> Result<Self, String> {
        let variable =
            |name: &str| std::env::var_os(name).filter(|it| !it.is_empty()).map(|it| it.to_string_lossy().into_owned());
        if let Some(name) = UNSUPPORTED_VARIABLES.into_iter().find(|name| variable(name).is_some()) {
            return Err(format!("{name} is set, and valetkey would not enforce it; unset it"));
        }
        if variable("PGSERVICE").is_some() && self.get("sslmode").is_none() {
            return Err("PGSERVICE is set, and valetkey reads no service file; put sslmode, and any sslrootcert or \
 channel_binding, in the URL"
                .into());
        }
        for (name, variable_name, _) in OPTIONS {
            if let Some(value) = variable(variable_name) {
                self.0.entry(name).or_insert(value);
            }
        }
        if variable("PGREQUIRESSL").is_some_and(|it| it.starts_with('1')) {
            self.0.entry("sslmode").or_insert_with(|| "require".into());
        }
        self.check().map(|()| self)
    }

    pub(super) fn check(&self) -> Result<(), String> {
        for (name, variable, values) in OPTIONS.iter().filter(|(.., values)| !values.is_empty()) {
            if self.0.get(name).is_some_and(|value| !values.contains(&value.as_str())) {
                return Err(format!("{name}, or {variable}, must be one of {}", values.join(", ")));
            }
        }
        if self.trusts_the_system() && self.get("sslmode").is_some_and(|mode| mode != "verify-full") {
            // Anyone can get a certificate from a public issuer, so without the name that would check nothing.
            return Err("sslrootcert=system needs sslmode=verify-full".into());
        }
        Ok(())
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    fn trusts_the_system(&self) -> bool {
        self.get("sslrootcert") == Some("system")
    }

    /// The file that the option `name` names, or else `usual` in the home folder if that is there.
    pub(super) fn file(&self, name: &str, usual: &str) -> Option<PathBuf> {
        self.get(name).map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(usual)).filter(|it| it.exists()))
    }

    /// `None` for the system's.
    pub(super) fn root_certificates(&self) -> Option<PathBuf> {
        self.file("sslrootcert", ".postgresql/root.crt").filter(|_| !self.trusts_the_system())
    }

    pub(super) fn tls(&self) -> (SslMode, Check) {
        match self.get("sslmode").unwrap_or(if self.trusts_the_system() { "verify-full" } else { "prefer" }) {
            "disable" => (SslMode::Disable, Check::Nothing),
            "allow" | "prefer" => (SslMode::Prefer, Check::Nothing),
            "require" if self.root_certificates().is_none() => (SslMode::Require, Check::Nothing),
            "require" | "verify-ca" => (SslMode::Require, Check::Issuer),
            _ => (SslMode::Require, Check::IssuerAndName),
        }
    }

    pub(super) fn ssl_negotiation(&self) -> SslNegotiation {
        if self.get("sslnegotiation") == Some("direct") { SslNegotiation::Direct } else { SslNegotiation::Postgres }
    }

    pub(super) fn channel_binding(&self) -> ChannelBinding {
        match self.get("channel_binding") {
            Some("disable") => ChannelBinding::Disable,
            Some("require") => ChannelBinding::Require,
            _ => ChannelBinding::Prefer,
        }
    }

    /// A standby may lag, so even a reader takes the primary unless it is told otherwise.
    pub(super) fn preference(&self, writes: bool) -> Preference {
        let (wanted, is_strict) = match if writes { Some("read-write") } else { self.get("target_session_attrs") } {
            Some("read-write") => (Wanted::Writable, true),
            Some("read-only") => (Wanted::ReadOnly, true),
            Some("primary") => (Wanted::Primary, true),
            Some("standby") => (Wanted::Standby, true),
            Some("prefer-standby") => (Wanted::Standby, false),
            _ => (Wanted::Primary, false),
        };
        Preference { wanted, is_strict }
    }
}
