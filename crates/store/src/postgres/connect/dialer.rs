//! Trying each host of the URL in turn, each with a deadline of its own.

use std::{
    future::poll_fn,
    net::IpAddr,
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use rand::seq::SliceRandom;
use tokio::{task::JoinHandle, time::timeout};
use tokio_postgres::{
    AsyncMessage, Client, Config,
    config::{ChannelBinding, Host, LoadBalanceHosts, SslMode},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{options::Preference, password_file, tls, url::DatabaseUrl};
use crate::postgres::fault::describe;

/// For one address, from the first packet to the first answer, unless the URL has a `connect_timeout`.
const DEADLINE: Duration = Duration::from_secs(3);
/// How many addresses of each name [`Dialer::longest_wait`] allows for.
const ADDRESSES_PER_HOST: u32 = 2;

pub(in crate::postgres) struct Dialer {
    /// The URL's, whose hosts are not used from here.
    base: Config,
    places: Vec<Place>,
    /// Where the last connection was made, so that a host which is down costs only one deadline.
    last_good: AtomicUsize,
    last_address: parking_lot::Mutex<Option<IpAddr>>,
    preference: Preference,
    deadline: Duration,
    ssl_mode: SslMode,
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
pub(in crate::postgres) struct Link {
    pub(in crate::postgres) client: Client,
    driver: Driver,
}

struct Driver(JoinHandle<()>);

impl Dialer {
    pub(in crate::postgres) fn new(url: &DatabaseUrl, writes: bool) -> Result<Self, String> {
        let (mut base, options) = ((*url.config).clone(), url.options.clone().with_environment()?);
        if let (None | Some([]), Some(password)) = (base.get_password(), std::env::var_os("PGPASSWORD")) {
            base.password(password.as_encoded_bytes());
        }
        let (ssl_mode, check) = options.tls();
        Ok(Self {
            places: places(&base)?,
            last_good: AtomicUsize::new(0),
            last_address: parking_lot::Mutex::default(),
            preference: options.preference(writes),
            deadline: base.get_connect_timeout().copied().unwrap_or(DEADLINE),
            ssl_mode,
            channel_binding: options.channel_binding(),
            tls: tls::connector(&options, ssl_mode, check)?,
            password_file: options.file("passfile", ".pgpass"),
            base,
        })
    }

    pub(in crate::postgres) fn application_name(&self) -> &str {
        self.base.get_application_name().unwrap_or("valetkey")
    }

    /// How long it may take to try every host.
    pub(in crate::postgres) fn longest_wait(&self) -> Duration {
        self.deadline
            .saturating_mul(u32::try_from(self.places.len()).unwrap_or(u32::MAX).saturating_mul(ADDRESSES_PER_HOST))
    }

    /// `hear` gets the connection's notices and notifications, each before any answer that came after it.
    pub(in crate::postgres) async fn dial(
        &self,
        hear: impl Fn(AsyncMessage) + Clone + Send + 'static,
    ) -> Result<Link, String> {
        let (first, mut causes, mut fallback) = (self.last_good.load(Ordering::Relaxed), Vec::new(), None);
        for (index, place) in self.places.iter().enumerate().cycle().skip(first).take(self.places.len()) {
            match self.reach(place, hear.clone()).await {
                Ok((link, is_writable)) if is_writable == self.preference.is_writable => {
                    self.last_good.store(index, Ordering::Relaxed);
                    return Ok(link);
                }
                Ok((link, _)) if !self.preference.is_strict => fallback = fallback.or(Some(link)),
                Ok((_, true)) => causes.push((place, "it is not read-only".to_owned())),
                Ok((_, false)) => causes.push((place, "it does not allow writes".to_owned())),
                Err(cause) => causes.push((place, cause)),
            }
        }
        fallback.ok_or_else(|| match &causes[..] {
            [(_, cause)] => cause.clone(),
            _ => Vec::from_iter(causes.iter().map(|(it, cause)| format!("{}:{}: {cause}", it.name(), it.port)))
                .join("; "),
        })
    }

    /// Also says whether the host takes writes.
    async fn reach(
        &self,
        place: &Place,
        hear: impl Fn(AsyncMessage) + Clone + Send + 'static,
    ) -> Result<(Link, bool), String> {
        let (late, mut cause) = (|_| format!("no answer within {:?}", self.deadline), "it has no address".to_owned());
        let mut addresses = timeout(self.deadline, place.addresses()).await.map_err(late)??;
        let last = *self.last_address.lock();
        addresses.sort_by_key(|address| *address != last);
        for address in addresses {
            match timeout(self.deadline, self.shake_hands(&self.config(place, address), hear.clone())).await {
                Ok(Ok(reached)) => {
                    *self.last_address.lock() = address;
                    return Ok(reached);
                }
                Ok(Err(error)) => cause = describe(&error),
                Err(elapsed) => cause = late(elapsed),
            }
        }
        Err(cause)
    }

    async fn shake_hands(
        &self,
        config: &Config,
        hear: impl Fn(AsyncMessage) + Send + 'static,
    ) -> Result<(Link, bool), tokio_postgres::Error> {
        let (client, mut connection) = config.connect(self.tls.clone()).await?;
        let driver = Driver(tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await {
                hear(message);
            }
        }));
        let writable = client.query_typed("SELECT WHERE current_setting('transaction_read_only') = 'off'", &[]).await?;
        Ok((Link { client, driver }, !writable.is_empty()))
    }

    /// The driver's settings cannot lose a host, so each gets its own.
    fn config(&self, place: &Place, address: Option<IpAddr>) -> Config {
        let (base, mut config) = (&self.base, Config::new());
        match &place.host {
            Host::Tcp(name) => config.host(name).ssl_mode(self.ssl_mode).ssl_negotiation(base.get_ssl_negotiation()),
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
        let user = self.base.get_user().map(str::to_owned).or_else(|| std::env::var("USER").ok()).unwrap_or_default();
        let (port, database) = (place.port.to_string(), self.base.get_dbname().unwrap_or(&user));
        password_file::look_up(self.password_file.as_ref()?, [place.name(), &port, database, &user]).map(Vec::from)
    }
}

fn places(config: &Config) -> Result<Vec<Place>, String> {
    let (hosts, addresses, ports) = (config.get_hosts(), config.get_hostaddrs(), config.get_ports());
    let count = hosts.len().max(addresses.len());
    if count == 0 {
        return Err("the URL names no host".into());
    }
    if [hosts.len(), addresses.len()].iter().any(|it| ![0, count].contains(it)) || ![0, 1, count].contains(&ports.len())
    {
        return Err("the URL's hosts, addresses and ports differ in number".into());
    }
    let place = |index: usize| Place {
        host: hosts.get(index).cloned().unwrap_or_else(|| Host::Tcp(addresses[index].to_string())),
        address: addresses.get(index).copied(),
        port: ports.get(index).or(ports.first()).copied().unwrap_or(5432),
    };
    let mut places: Vec<Place> = (0..count).map(place).collect();
    if config.get_load_balance_hosts() == LoadBalanceHosts::Random {
        places.shuffle(&mut rand::rng());
    }
    Ok(places)
}

impl Place {
    fn name(&self) -> &str {
        if let Host::Tcp(name) = &self.host { name } else { "localhost" }
    }

    /// A Unix socket has one, which is `None`.
    async fn addresses(&self) -> Result<Vec<Option<IpAddr>>, String> {
        let (Host::Tcp(name), None) = (&self.host, self.address) else { return Ok(vec![self.address]) };
        let found = tokio::net::lookup_host((name.as_str(), self.port)).await.map_err(|error| error.to_string())?;
        Ok(found.map(|address| Some(address.ip())).collect())
    }
}

impl Link {
    pub(in crate::postgres) async fn closed(mut self) {
        let _ = (&mut self.driver.0).await;
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.0.abort();
    }
}
