//! The broker under test.

use std::{
    fs,
    net::TcpListener,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;
use valetkey_client::{Admin, Client};
use valetkey_protocol::{AdminToken, SecretKey};

use crate::settings;

pub(super) struct Target {
    /// Such as `ws://127.0.0.1:8000`.
    pub(super) url: String,
    pub(super) admin: Admin,
    process: Option<Process>,
}

/// How to start a broker.
#[derive(Clone, Default)]
pub(super) struct Launch {
    /// This program, if it is `None`.
    pub(super) binary: Option<PathBuf>,
    pub(super) database_url: Option<String>,
    /// Whether the default rates apply, to the address that each socket gives in `X-Forwarded-For`.
    pub(super) has_rates: bool,
}

impl Launch {
    pub(super) fn on(&self, database_url: Option<String>) -> Self {
        Self { database_url, ..self.clone() }
    }
}

struct Process {
    command: Command,
    child: Child,
    folder: TempDir,
    key: SecretKey,
}

impl Target {
    pub(super) fn remote(url: &str, admin_url: &str) -> Result<Self> {
        let token = settings::admin_token().context("set VALETKEY_ADMIN_TOKEN, so that the bots can be funded")?;
        let url = settings::socket_origin(url);
        Ok(Self { url, admin: Admin::new(admin_url, &token)?, process: None })
    }

    /// A separate process on loopback, with everything but the rates as shipped.
    pub(super) async fn start(launch: Launch) -> Result<Self> {
        Self::start_as(&SecretKey::random(), launch).await
    }

    pub(super) async fn start_as(key: &SecretKey, Launch { binary, database_url, has_rates }: Launch) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let token = AdminToken::random();
        let ports = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?];
        let public = ports[0].local_addr()?;
        let admin = ports[1].local_addr()?;
        drop(ports);
        let rates = if has_rates { "trusted_proxies = ['127.0.0.1']" } else { "rate_limits = false" };
        let settings = format!("listen = '{public}'\nadmin_listen = '{admin}'\nlimits.{rates}\n");
        fs::write(folder.path().join("bench.toml"), settings)?;

        let mut command = Command::new(binary.map_or_else(std::env::current_exe, fs::canonicalize)?);
        command.args(["serve", "--config", "bench.toml"]).current_dir(&folder).stdin(Stdio::null());
        command.env_clear().env("VALETKEY_ADMIN_TOKEN", token.reveal()).env("VALETKEY_LOG", "error");
        command.env("VALETKEY_BROKER_KEY", key.reveal());
        command
            .envs(std::env::vars_os().filter(|(name, _)| name == "HOME" || name.as_encoded_bytes().starts_with(b"PG")));
        command.envs(database_url.map(|url| ("VALETKEY_DATABASE_URL", url)));
        let process = Some(Process { child: command.spawn()?, command, folder, key: key.clone() });
        let mut target =
            Self { url: format!("ws://{public}"), admin: Admin::new(&format!("http://{admin}"), &token)?, process };
        target.wait_until_up().await?;
        Ok(target)
    }

    async fn wait_until_up(&mut self) -> Result<()> {
        for _ in 0..6000 {
            if self.client().await.is_ok() {
                return Ok(());
            }
            if let Some(status) = self.process.as_mut().and_then(|process| process.child.try_wait().transpose()) {
                bail!("the broker ended with {}", status?);
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        bail!("the broker did not start")
    }

    pub(super) async fn client(&self) -> Result<Client> {
        Ok(Client::connect(&format!("{}/rpc", self.url)).await?)
    }

    /// Gives its key, with which other brokers can take its ledger over.
    pub(super) fn stop(self) -> Result<SecretKey> {
        Ok(self.process.context("the broker is not ours to stop")?.key.clone())
    }

    /// How long it takes to serve again after `kill -9`.
    pub(super) async fn kill_and_restart(&mut self) -> Result<Duration> {
        let process = self.process.as_mut().context("the broker is not ours to restart")?;
        process.child.kill()?;
        process.child.wait()?;
        let started = Instant::now();
        process.child = process.command.spawn()?;
        self.wait_until_up().await.map(|()| started.elapsed())
    }

    /// User and system time of all its threads. Known only for our own process, on Linux.
    pub(super) fn cpu(&self) -> Option<Duration> {
        cpu_in(&self.proc_file("stat")?)
    }

    pub(super) fn resident_kib(&self) -> Option<u64> {
        self.status_kib("VmRSS:")
    }

    pub(super) fn peak_resident_kib(&self) -> Option<u64> {
        self.status_kib("VmHWM:")
    }

    fn status_kib(&self, label: &str) -> Option<u64> {
        status_kib(self.process.as_ref()?.child.id(), label)
    }

    pub(super) fn disk_bytes(&self) -> Result<u64> {
        size_of(self.process.as_ref().context("the broker's folder is not known")?.folder.path())
    }

    fn proc_file(&self, name: &str) -> Option<String> {
        fs::read_to_string(format!("/proc/{}/{name}", self.process.as_ref()?.child.id())).ok()
    }
}

/// A figure from a process's `status` file. Known only on Linux.
pub(super) fn status_kib(process: u32, label: &str) -> Option<u64> {
    fs::read_to_string(format!("/proc/{process}/status"))
        .ok()?
        .split_once(label)?
        .1
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

/// The user and system time in a process's `stat` file, with that of its children that have ended.
pub(super) fn cpu_in(stat: &str) -> Option<Duration> {
    let ticks = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(4).map(|it| it.parse::<u64>().ok());
    Some(Duration::from_millis(10 * ticks.sum::<Option<u64>>()?))
}

fn size_of(path: &Path) -> Result<u64> {
    if path.is_dir() { path.read_dir()?.map(|entry| size_of(&entry?.path())).sum() } else { Ok(path.metadata()?.len()) }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It fails only if the process has ended already.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
