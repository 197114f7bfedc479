use std::{io::IsTerminal, net::SocketAddr};

use anyhow::{Context, Result};
use clap::{Args, ValueEnum, builder::BoolishValueParser, builder::EnumValueParser};
use tracing::{info, warn};
use tracing_subscriber::{EnvFilter, prelude::*};
use valetkey_server::Server;

use super::admin_access;
use crate::{
    files,
    settings::{self, Settings},
    variables::{self, OrVariable},
};

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    settings: Settings,
    /// The address for clients [default: 127.0.0.1:8000]
    #[arg(long, env = "VALETKEY_LISTEN", value_name = "ADDR")]
    #[arg(value_parser = OrVariable(socket_address))]
    listen: Option<SocketAddr>,
    /// The address for the operator [default: 127.0.0.1:8001]
    #[arg(long, env = "VALETKEY_ADMIN_LISTEN", value_name = "ADDR")]
    #[arg(value_parser = OrVariable(socket_address))]
    admin_listen: Option<SocketAddr>,
    /// Credit each wallet 1000 of every asset that no vault backs, at its first login (loopback only)
    #[arg(long, env = "VALETKEY_DEV", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    #[arg(value_name = "BOOL", value_parser = OrVariable(BoolishValueParser::new()))]
    dev: Option<bool>,
    /// How to write the log; VALETKEY_LOG sets its level
    #[arg(long, env = "VALETKEY_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    #[arg(value_parser = OrVariable(EnumValueParser::<LogFormat>::new()))]
    log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl Serve {
    pub(crate) async fn run(self) -> Result<()> {
        start_log(self.log_format)?;
        let mut config = self.settings.load()?;
        config.listen = self.listen.unwrap_or(config.listen);
        config.admin_listen = self.admin_listen.unwrap_or(config.admin_listen);
        config.dev = self.dev.unwrap_or(config.dev);

        let room = files::room_for_connections(config.limits.connections);
        if room < config.limits.connections {
            warn!(
                "the hard limit on open files leaves room for only {room} connections; raise it, or lower limits.connections"
            );
            config.limits.connections = room;
        }

        let admin_token = settings::admin_token();
        let token_source = match admin_token {
            Some(_) => "VALETKEY_ADMIN_TOKEN".to_owned(),
            None => config.admin_token_path().display().to_string(),
        };
        let told_to_stop = stop_signal()?;
        let server = Server::builder(config.clone())
            .broker_key(settings::broker_key()?)
            .vault_key(settings::vault_key()?)
            .admin_token(admin_token)
            .start()
            .await?;

        // Only a convenience for later commands, and with a database there may be no data folder.
        let _ = std::fs::write(admin_access::url_path(&config), server.admin_url());
        let address = server.address();
        info!("broker {}, with its ledger in {}", server.broker_address(), config.location());
        info!("NitroRPC, for the @erc7824/nitrolite SDK: ws://{address}/ws");
        info!("JSON-RPC 2.0, for bots and scripts: ws://{address}/rpc and http://{address}/rpc");
        info!("the wallet page, for owners: http://{address}/console");
        info!("admin, for the operator: {} (the token is in {token_source})", server.admin_url());
        if let Some(chain) = &config.chain {
            let vault =
                chain.vault.map_or("no vault, for contract wallets only".into(), |it| format!("the vault {it}"));
            info!("chain {}, with {vault}", chain.id);
        }
        if config.dev {
            warn!("DEV MODE (--dev): EVERY WALLET GETS 1000 OF EVERY ASSET AT ITS FIRST LOGIN. Keep real money away.");
        }

        told_to_stop.await;
        info!("stopping");
        server.stop().await;
        Ok(())
    }
}

fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    text.replacen("localhost:", "127.0.0.1:", 1)
        .parse()
        .map_err(|_| "expected an IP address and a port, such as 127.0.0.1:8000")
}

fn start_log(format: LogFormat) -> Result<()> {
    let wanted = variables::read("VALETKEY_LOG").or_else(|| variables::read("RUST_LOG"));
    let levels =
        EnvFilter::try_new(wanted.as_deref().unwrap_or("info")).context("VALETKEY_LOG, or RUST_LOG, is no good")?;
    // Below these levels the libraries log whole messages, and tokens with them.
    let quiet = ["jsonrpsee", "soketto", "tungstenite", "tokio_tungstenite", "hyper", "axum", "tokio_postgres", "sled"];
    let is_ours = move |metadata: &tracing::Metadata<'_>| {
        *metadata.level() <= tracing::Level::WARN || !quiet.iter().any(|library| metadata.target().starts_with(library))
    };
    let log = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let log = match format {
        LogFormat::Text => log.with_target(false).with_ansi(std::io::stderr().is_terminal()).boxed(),
        LogFormat::Json => log.json().boxed(),
    };
    let log = log.with_filter(tracing_subscriber::filter::filter_fn(is_ours)).with_filter(levels);
    tracing_subscriber::registry().with(log).init();
    Ok(())
}

/// Listens from the moment it is called, so that a signal during the start is not lost.
#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
