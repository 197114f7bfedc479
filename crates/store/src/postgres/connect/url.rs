use std::{fmt, str::FromStr};

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use tokio_postgres::{Config, config::Host};

use super::options::Options;
use crate::postgres::fault::describe;

/// A `postgres://` URL. It shows itself without its password.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct DatabaseUrl {
    /// What the driver understands.
    pub(super) config: Box<Config>,
    pub(super) options: Options,
}

impl FromStr for DatabaseUrl {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err("a database URL looks like postgres://USER:PASSWORD@HOST/DATABASE".into());
        }
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        if base.matches('@').count() > 1 || (query.contains('@') && !base.contains('@')) {
            // The rest of the password would be taken for a host or a database, and shown.
            return Err("percent-encode each @, / and ? in the database URL's user and password".into());
        }
        let (mut options, mut others) = (Options::default(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let decode = |text| percent_decode_str(text).decode_utf8_lossy();
            if !pair.split_once('=').is_some_and(|(name, value)| options.take(&decode(name), &decode(value))) {
                others.push(pair);
            }
        }
        options.check()?;
        let config = Config::from_str(&format!("{base}?{}", others.join("&")))
            .map_err(|error| format!("the database URL is malformed: {}", describe(&error)))?;
        Ok(Self { config: Box::new(config), options })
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
