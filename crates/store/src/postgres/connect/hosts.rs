//! Where a URL points. It can say so before its path, and again with `host` and `port` in its query.

use std::fmt;

use percent_encoding::percent_decode_str;

pub(super) const USUAL_PORT: u16 = 5432;

/// One server, as far as the URL names it. The host may be the folder of a socket.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Server {
    pub(super) host: Option<String>,
    pub(super) port: Option<u16>,
}

/// The servers that libpq would try: the query's lists take the place of those in `authority`.
///
/// A query that points elsewhere is refused, since earlier releases tried the authority first, and may have left a
/// ledger there.
pub(super) fn servers(authority: &str, hosts: Option<&str>, ports: Option<&str>) -> Result<Vec<Server>, String> {
    let written: Vec<Server> = authority.split(',').map(Server::parse).collect::<Result<_, _>>()?;
    let names_hosts_twice = hosts.is_some() && written.iter().any(|server| server.host.is_some());
    let hosts: Vec<_> = match hosts {
        Some(list) => list.split(',').map(host).collect::<Result<_, _>>()?,
        None => written.iter().map(|server| server.host.clone()).collect(),
    };
    let ports: Vec<_> = match ports {
        Some(list) => list.split(',').map(port).collect::<Result<_, _>>()?,
        None => written.iter().map(|server| server.port).collect(),
    };
    let servers: Vec<Server> = match (&hosts[..], &ports[..]) {
        (_, &[port]) => hosts.into_iter().map(|host| Server { host, port }).collect(),
        // The list of hostaddr stands in for the hosts.
        ([None], _) => ports.into_iter().map(|port| Server { host: None, port }).collect(),
        _ if hosts.len() == ports.len() => {
            hosts.into_iter().zip(ports).map(|(host, port)| Server { host, port }).collect()
        }
        _ => return Err("the database URL's hosts and ports differ in number".into()),
    };
    let agrees = if names_hosts_twice {
        places(&written) == places(&servers)
    } else {
        let has_port =
            |written: &Server, server: &Server| written.port.is_none_or(|port| port == server.port_or_usual());
        written.iter().cycle().zip(&servers).all(|(written, server)| has_port(written, server))
    };
    if agrees {
        return Ok(servers);
    }
    let [written, asked] = [written, servers].map(|list| Vec::from_iter(list.iter().map(Server::to_string)).join(","));
    Err(format!("the database URL names {written}, but its query names {asked}; keep only the one that has the ledger"))
}

/// Where each of `servers` is, in the order in which they are tried.
fn places(servers: &[Server]) -> Vec<String> {
    let mut places: Vec<_> = servers.iter().map(|server| server.to_string().to_lowercase()).collect();
    places.dedup();
    places
}

impl Server {
    /// Reads `HOST`, `HOST:PORT`, `:PORT` or `[IPV6]:PORT`.
    fn parse(text: &str) -> Result<Self, String> {
        let (name, number) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((address, rest)) => (address, rest.strip_prefix(':').unwrap_or(rest)),
            None => text.split_once(':').unwrap_or((text, "")),
        };
        let decode = |text| percent_decode_str(text).decode_utf8_lossy();
        Ok(Self { host: host(&decode(name))?, port: port(&decode(number))? })
    }

    pub(super) fn port_or_usual(&self) -> u16 {
        self.port.unwrap_or(USUAL_PORT)
    }
}

fn host(text: &str) -> Result<Option<String>, String> {
    if text.contains('?') || (text.contains('=') && !text.starts_with('/')) {
        // It has run into the next option, which may be a password, and hosts are shown.
        return Err("the database URL is malformed: put & between its options".into());
    }
    Ok((!text.is_empty()).then(|| text.to_owned()))
}

/// The text is not quoted, since it may be part of a password.
fn port(text: &str) -> Result<Option<u16>, String> {
    let number = (!text.is_empty()).then(|| text.parse()).transpose();
    number.map_err(|_| "the database URL is malformed: a port is no number up to 65535".into())
}

impl fmt::Display for Server {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.host.as_deref().unwrap_or_default(), self.port_or_usual())
    }
}
