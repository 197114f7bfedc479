//! Trying each host of the URL in turn, each with a deadline of its own.

use std::{
    future::poll_fn,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use parking_lot::Mutex;
use rand::seq::SliceRandom;
use tokio::{task::JoinHandle, time::timeout};
use tokio_postgres::{
    AsyncMessage, Client, Config,
    config::{ChannelBinding, Host, LoadBalanceHosts, SslMode, SslNegotiation},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    hosts::USUAL_PORT,
    options::{Preference, Role},
    password_file, tls,
    url::DatabaseUrl,
};
use crate::postgres::fault::describe;

/// For one address, from the first packet to the first answer, unless the URL has a `connect_timeout`.
const DEADLINE: Duration = Duration::from_secs(3);
const CANCEL_DEADLINE: Duration = Duration::from_secs(3);

pub(in crate::postgres) struct Dialer {
    /// The URL's, whose hosts are not used from here.
    base: Config,
    places: Vec<Place>,
    /// Where the last connection was made, so that a host which is down costs only one deadline.
    last_good: Mutex<(usize, Option<IpAddr>)>,
    application_name: String,
    preference: Preference,
    deadline: Duration,
    ssl_mode: SslMode,
    ssl_negotiation: SslNegotiation,
    channel_binding: ChannelBinding,
    tls: MakeRustlsConnect,
    password_file: Option<PathBuf>,
}

struct Place {
    host: Host,
    address: Option<IpAddr>,
    port: u16,
}

/// A connection. Dropping it closes it at once, whatever it was waiting for.
pub(in crate::postgres) struct Dialled {
    pub(in crate::postgres) client: Client,
    driver: Driver,
}

struct Driver(JoinHandle<()>);

impl Dialer {
    pub(in crate::postgres) fn new(url: &DatabaseUrl, writes: bool) -> Result<Self, String> {
        let mut base = (*url.config).clone();
        let options = url.options.clone().with_environment()?;
        if let (None | Some([]), Some(password)) = (base.get_password(), std::env::var_os("PGPASSWORD")) {
            base.password(password.as_encoded_bytes());
        }
        let (ssl_mode, check) = options.tls();
        let application_name = base.get_application_name().or(options.get("fallback_application_name"));
        Ok(Self {
            places: places(&base)?,
            last_good: Mutex::default(),
            application_name: as_stored(application_name.unwrap_or("valetkey")),
            preference: options.preference(writes),
            deadline: base.get_connect_timeout().copied().unwrap_or(DEADLINE),
            ssl_mode,
            ssl_negotiation: options.ssl_negotiation(),
            channel_binding: options.channel_binding(),
            tls: tls::connector(&options, ssl_mode, check)?,
            password_file: options.file("passfile", ".pgpass"),
            base,
        })
    }

    pub(in crate::postgres) fn application_name(&self) -> &str {
        &self.application_name
    }

    /// `hear` gets the connection's notices and notifications, each before any answer that came after it.
    pub(in crate::postgres) async fn dial(
        &self,
        hear: impl Fn(AsyncMessage) + Clone + Send + 'static,
    ) -> Result<Dialled, String> {
        let (first, last_address) = *self.last_good.lock();
        let mut causes = Vec::new();
        let mut fallback = None;
        for (index, place) in self.places.iter().enumerate().cycle().skip(first).take(self.places.len()) {
            let found = self.in_time(place.addresses()).await;
            let mut addresses = found.unwrap_or_else(|cause| {
                causes.push((place.name().to_owned(), cause));
                Vec::new()
            });
            addresses.sort_by_key(|address| *address != last_address);
            for address in addresses {
                let name =
                    address.map_or_else(|| place.name().to_owned(), |it| SocketAddr::new(it, place.port).to_string());
                match self.in_time(self.shake_hands(&self.config(place, address), hear.clone())).await {
                    Ok((link, role)) => match self.preference.objection_to(role) {
                        None => {
                            *self.last_good.lock() = (index, address);
                            return Ok(link);
                        }
                        Some(objection) if self.preference.is_strict => causes.push((name, objection.to_owned())),
                        Some(_) => fallback = fallback.or(Some(link)),
                    },
                    Err(cause) => causes.push((name, cause)),
                }
            }
        }
        fallback.ok_or_else(|| match &causes[..] {
            [(_, cause)] => cause.clone(),
            _ => Vec::from_iter(causes.iter().map(|(name, cause)| format!("{name}: {cause}"))).join("; "),
        })
    }

    /// Asks the database to stop what `link` is waiting for. It may well be out of reach.
    pub(in crate::postgres) async fn cancel(&self, link: &Dialled) {
        let _ = timeout(CANCEL_DEADLINE, link.client.cancel_token().cancel_query(self.tls.clone())).await;
    }

    async fn in_time<T>(&self, work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
        timeout(self.deadline, work).await.map_err(|_| format!("no answer within {:?}", self.deadline))?
    }

    async fn shake_hands(
        &self,
        config: &Config,
        hear: impl Fn(AsyncMessage) + Send + 'static,
    ) -> Result<(Dialled, Role), String> {
        let work = async {
            let (client, mut connection) = config.connect(self.tls.clone()).await?;
            let driver = Driver(tokio::spawn(async move {
                while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await {
                    hear(message);
                }
            }));
            let sql = "SELECT current_setting('transaction_read_only') = 'on', pg_is_in_recovery()";
            let row = client.query_typed_one(sql, &[]).await?;
            Ok((Dialled { client, driver }, Role { is_read_only: row.try_get(0)?, is_standby: row.try_get(1)? }))
        };
        work.await.map_err(|error| describe(&error))
    }

    /// The driver's settings cannot lose a host, so each gets its own.
    fn config(&self, place: &Place, address: Option<IpAddr>) -> Config {
        let base = &self.base;
        let mut config = Config::new();
        match &place.host {
            Host::Tcp(name) => config.host(name).ssl_mode(self.ssl_mode).ssl_negotiation(self.ssl_negotiation),
            #[cfg(unix)]
            Host::Unix(path) => config.host_path(path).ssl_mode(SslMode::Disable),
        };
        config.port(place.port).application_name(self.application_name()).channel_binding(self.channel_binding);
        // So that a database that vanishes without a word is noticed.
        config.keepalives(base.get_keepalives());
        config.keepalives_idle(Duration::from_secs(10)).keepalives_interval(Duration::from_secs(2));
        address.map(|address| config.hostaddr(address));
        base.get_user().map(|user| config.user(user));
        base.get_dbname().map(|name| config.dbname(name));
        base.get_options().map(|options| config.options(options));
        base.get_keepalives_retries().map(|retries| config.keepalives_retries(retries));
        base.get_tcp_user_timeout().map(|timeout| config.tcp_user_timeout(*timeout));
        self.password(place).map(|password| config.password(password));
        config
    }

    /// The file is read each time, so that a new password needs no restart.
    fn password(&self, place: &Place) -> Option<Vec<u8>> {
        if let Some(password @ [_, ..]) = self.base.get_password() {
            return Some(password.to_vec());
        }
        let user = self.base.get_user().map(str::to_owned).or_else(|| whoami::username().ok()).unwrap_or_default();
        let port = place.port.to_string();
        let database = self.base.get_dbname().unwrap_or(&user);
        let file = self.password_file.as_ref()?;
        // libpq calls its usual socket that.
        let socket = (!matches!(place.host, Host::Tcp(_))).then_some("localhost");
        let hosts: Vec<&str> = [place.name()].into_iter().chain(socket).collect();
        password_file::look_up(file, [&hosts, &[&port], &[database], &[&user]]).map(Vec::from)
    }
}

/// As the database would cut and rewrite it, so that the listener knows it again.
fn as_stored(name: &str) -> String {
    name.chars().map(|it| if (' '..='~').contains(&it) { it } else { '?' }).take(63).collect()
}

fn places(config: &Config) -> Result<Vec<Place>, String> {
    let hosts = config.get_hosts();
    let addresses = config.get_hostaddrs();
    let ports = config.get_ports();
    let count = hosts.len().max(addresses.len());
    if count == 0 {
        return Err("the URL names no host".into());
    }
    if [hosts.len(), addresses.len()].iter().any(|it| ![0, count].contains(it)) || ![0, 1, count].contains(&ports.len())
    {
        return Err("the URL's hosts, addresses and ports differ in number".into());
    }
    if !addresses.is_empty() && hosts.iter().any(|host| !matches!(host, Host::Tcp(_))) {
        return Err("a host with a hostaddr must be a name, and not the folder of a socket".into());
    }
    let place = |index: usize| Place {
        host: hosts.get(index).cloned().unwrap_or_else(|| Host::Tcp(addresses[index].to_string())),
        address: addresses.get(index).copied(),
        port: ports.get(index).or(ports.first()).copied().unwrap_or(USUAL_PORT),
    };
    let mut places: Vec<Place> = (0..count).map(place).collect();
    if config.get_load_balance_hosts() == LoadBalanceHosts::Random {
        places.shuffle(&mut rand::rng());
    }
    Ok(places)
}

impl Place {
    fn name(&self) -> &str {
        match &self.host {
            Host::Tcp(name) => name,
            #[cfg(unix)]
            Host::Unix(path) => path.to_str().unwrap_or_default(),
        }
    }

    /// A Unix socket has one, which is `None`.
    async fn addresses(&self) -> Result<Vec<Option<IpAddr>>, String> {
        let (Host::Tcp(name), None) = (&self.host, self.address) else { return Ok(vec![self.address]) };
        let found = tokio::net::lookup_host((name.as_str(), self.port)).await.map_err(|error| error.to_string())?;
        Ok(found.map(|address| Some(address.ip())).collect())
    }
}

impl Dialled {
    pub(in crate::postgres) async fn closed(mut self) {
        let _ = (&mut self.driver.0).await;
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.0.abort();
    }
}
