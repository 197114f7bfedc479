use std::{fmt, str::FromStr};

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use tokio_postgres::{Config, config::Host};

use super::{
    hosts::{USUAL_PORT, servers},
    options::Options,
};
use crate::postgres::fault::describe;

/// libpq's options that change nothing here: text is always UTF-8, and neither compression nor GSSAPI is used.
const IGNORED: [&str; 5] = ["client_encoding", "sslcompression", "krbsrvname", "gsslib", "gssdelegation"];
const MAY_HAVE_AT: [&str; 11] = [
    "user",
    "password",
    "dbname",
    "options",
    "application_name",
    "fallback_application_name",
    "passfile",
    "sslrootcert",
    "sslcrl",
    "sslcert",
    "sslkey",
];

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
        let rest = url.strip_prefix("postgres://").or_else(|| url.strip_prefix("postgresql://"));
        let rest = rest.ok_or("a database URL looks like postgres://USER:PASSWORD@HOST/DATABASE")?;
        let (base, query) = rest.split_once('?').unwrap_or((rest, ""));
        if base.matches('@').count() > 1 || (!base.contains('@') && query.split('&').any(has_stray_at)) {
            // The rest of the password would be taken for a host or a database, and shown.
            return Err("percent-encode each @, / and ? in the database URL's user and password".into());
        }
        let (credentials, place) = base.split_at(base.find('@').map_or(0, |at| at + 1));
        let (authority, database) = place.split_once('/').unwrap_or((place, ""));

        let Query { hosts, ports, options, for_driver } = Query::parse(query)?;
        let mut config = Config::from_str(&format!("postgres://{credentials}/{database}?{}", for_driver.join("&")))
            .map_err(|error| format!("the database URL is malformed: {}", describe(&error)))?;
        for server in servers(authority, hosts.as_deref(), ports.as_deref())? {
            config.port(server.port_or_usual());
            server.host.map(|host| config.host(host));
        }
        Ok(Self { config: Box::new(config), options })
    }
}

/// Whether an `@` stands where only the end of a password would put it.
fn has_stray_at(pair: &str) -> bool {
    pair.contains('@') && !pair.split_once('=').is_some_and(|(name, _)| MAY_HAVE_AT.contains(&name))
}

#[derive(Default)]
struct Query {
    hosts: Option<String>,
    ports: Option<String>,
    options: Options,
    /// The other pairs, still percent-encoded.
    for_driver: Vec<String>,
}

impl Query {
    fn parse(text: &str) -> Result<Self, String> {
        let mut query = Self::default();
        for pair in text.split('&').filter(|pair| !pair.is_empty()) {
            let (name, encoded) = pair.split_once('=').ok_or("the database URL is malformed: an option has no =")?;
            let [name, value] = [name, encoded].map(|text| percent_decode_str(text).decode_utf8_lossy());
            match &*name {
                "host" => add_to(&mut query.hosts, &value),
                "port" => add_to(&mut query.ports, &value),
                "keepalives_count" => query.for_driver.push(format!("keepalives_retries={encoded}")),
                // As JDBC writes it.
                "ssl" if value == "true" => _ = query.options.take("sslmode", "require"),
                name if IGNORED.contains(&name) || query.options.take(name, &value) => {}
                // The driver would take all before an @ for the user.
                _ => query.for_driver.push(pair.replace('@', "%40")),
            }
        }
        query.options.check().map(|()| query)
    }
}

/// An option that is repeated makes a list. libpq would take only the last, but a ledger may be on the first.
fn add_to(list: &mut Option<String>, value: &str) {
    *list = Some(list.take().map_or_else(|| value.to_owned(), |earlier| format!("{earlier},{value}")));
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
        let port = self.config.get_ports().first().unwrap_or(&USUAL_PORT);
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
            "postgres://me:12/x?hunter2@db/money",
            "postgres://me:12/x?host=hunter2@db/money",
            "postgres://me:hunter2@a/money?host=b",
            "postgres://me@a/money?host=a?password=hunter2",
            "postgres://me@a/money?host=/run/pg?password=hunter2",
            "postgres://me:hunter2@db?sslmode=maybe",
        ] {
            assert!(!url.parse::<DatabaseUrl>().unwrap_err().contains("hunter2"));
        }
    }

    fn servers_of(rest: &str) -> Result<String, String> {
        let DatabaseUrl { config, .. } = format!("postgres://{rest}").parse()?;
        let name = |host: &Host| match host {
            Host::Tcp(name) => name.clone(),
            Host::Unix(path) => path.display().to_string(),
        };
        let servers =
            config.get_hosts().iter().zip(config.get_ports()).map(|(host, port)| format!("{}:{port}", name(host)));
        Ok(servers.collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn a_query_may_add_to_the_hosts_and_ports_or_repeat_them() {
        for (url, servers) in [
            ("a/db", "a:5432"),
            ("a:1,[::1]:2,c/db", "a:1 ::1:2 c:5432"),
            ("%2Frun%2Fpg/db", "/run/pg:5432"),
            ("a/db?port=7", "a:7"),
            ("a,b/db?port=7", "a:7 b:7"),
            ("a:7/db?port=7&host=A", "A:7"),
            ("a:7/db?host=a,a&port=7,7", "a:7 a:7"),
            ("me@/db?host=a,b&port=1,2", "a:1 b:2"),
            ("/db?host=a&port=1&host=b&port=2", "a:1 b:2"),
            ("me@:7/db?host=/run/pg", "/run/pg:7"),
            ("/db?host=a%2Cb&user=me@x", "a:5432 b:5432"),
        ] {
            assert_eq!(servers_of(url).as_deref(), Ok(servers), "{url}");
        }
    }

    #[test]
    fn a_query_that_points_elsewhere_is_refused_and_both_places_are_named() {
        for (url, words) in [
            ("me@a/db?host=b&port=7", "names a:5432, but its query names b:7"),
            ("a/db?host=a&port=7", "names a:5432, but its query names a:7"),
            ("a:1/db?port=2", "names a:1, but its query names a:2"),
            ("a:1/db?port=", "names a:1, but its query names a:5432"),
            ("a/db?host=a,b", "names a:5432, but its query names a:5432,b:5432"),
            ("a/db?host=/run/pg", "names a:5432, but its query names /run/pg:5432"),
            ("a:1,b:2/db?port=2,1", "names a:1,b:2, but its query names a:2,b:1"),
            ("a:1,b:2/db?host=b&port=2", "names a:1,b:2, but its query names b:2"),
            ("a,b/db?port=1,2,3", "differ in number"),
        ] {
            let refusal = servers_of(url).unwrap_err();
            assert!(refusal.contains(words), "{url}: {refusal}");
        }
    }

    #[test]
    fn options_have_the_names_that_libpq_gives_them() {
        let url = "postgres://a/db?user=me@x&keepalives_count=3&client_encoding=utf8&sslsni=0&ssl=true";
        let DatabaseUrl { config, options } = url.parse().unwrap();
        assert_eq!((config.get_user(), config.get_keepalives_retries()), (Some("me@x"), Some(3)));
        assert_eq!((options.get("sslsni"), options.get("sslmode")), (Some("0"), Some("require")));
    }
}
