use std::{fmt, path::PathBuf, str::FromStr, time::Duration};

use serde::Deserialize;
use tokio_postgres::{
    Config,
    config::{Host, SslMode},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls::{self, Check};

/// A `postgres://` URL. It shows itself without its password.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct DatabaseUrl {
    config: Box<Config>,
    check: Check,
    root_certificates: Option<PathBuf>,
}

impl DatabaseUrl {
    pub(super) fn settings(&self) -> Result<(Config, MakeRustlsConnect), String> {
        let mut config = (*self.config).clone();
        if config.get_application_name().is_none() {
            config.application_name("valetkey");
        }
        config.target_session_attrs(tokio_postgres::config::TargetSessionAttrs::ReadWrite);
        // So that a database that vanishes without a word is noticed.
        config.keepalives_idle(Duration::from_secs(10)).keepalives_interval(Duration::from_secs(2));
        Ok((config, tls::connector(self.check, self.root_certificates.as_deref())?))
    }
}

impl FromStr for DatabaseUrl {
    type Err = String;

    /// The driver knows neither `sslrootcert` nor the verifying modes, so those are taken out first.
    fn from_str(url: &str) -> Result<Self, String> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err("a database URL looks like postgres://USER:PASSWORD@HOST/DATABASE".into());
        }
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        if base.matches('@').count() > 1 || (query.contains('@') && !base.contains('@')) {
            // The rest of the password would be taken for a host or a database, and shown.
            return Err("percent-encode each @, / and ? in the database URL's user and password".into());
        }
        let (mut mode, mut root_certificates, mut others) = ("prefer", None, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslmode", value)) => mode = value,
                Some(("sslrootcert", "system")) => mode = "verify-full",
                Some(("sslrootcert", path)) => {
                    root_certificates =
                        Some(percent_encoding::percent_decode_str(path).decode_utf8_lossy().as_ref().into());
                }
                _ => others.push(pair),
            }
        }
        let (ssl_mode, check) = match mode {
            "disable" => (SslMode::Disable, Check::Nothing),
            "allow" | "prefer" => (SslMode::Prefer, Check::Nothing),
            "require" if root_certificates.is_none() => (SslMode::Require, Check::Nothing),
            "require" | "verify-ca" => (SslMode::Require, Check::Issuer),
            "verify-full" => (SslMode::Require, Check::IssuerAndName),
            _ => return Err("sslmode must be disable, prefer, require, verify-ca or verify-full".into()),
        };
        let mut config = Config::from_str(&format!("{base}?{}", others.join("&")))
            .map_err(|error| format!("the database URL is malformed: {}", super::database::describe(&error)))?;
        config.ssl_mode(ssl_mode);
        Ok(Self { config: Box::new(config), check, root_certificates })
    }
}

impl TryFrom<String> for DatabaseUrl {
    type Error = String;

    fn try_from(url: String) -> Result<Self, String> {
        url.parse()
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = match self.config.get_hosts().first() {
            Some(Host::Tcp(host)) => host,
            _ => "localhost",
        };
        let port = self.config.get_ports().first().unwrap_or(&5432);
        write!(formatter, "postgres://{host}:{port}/{}", self.config.get_dbname().unwrap_or_default())
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_password_is_never_shown() {
        for url in ["postgres://me:hunter2@db:6432/money?sslmode=require", "postgresql://me:%40hunter2@db:6432/money"] {
            assert_eq!(format!("{:?}", url.parse::<DatabaseUrl>().unwrap()), "postgres://db:6432/money");
        }
        for url in [
            "mysql://me:hunter2@db",
            "postgres://me:x@y/hunter2@db",
            "postgres://me:hunter2@db:port",
            "postgres://me:hunter2@db?sslmode=maybe",
        ] {
            assert!(!url.parse::<DatabaseUrl>().unwrap_err().contains("hunter2"));
        }
    }
}
