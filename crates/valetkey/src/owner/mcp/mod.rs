//! `valetkey mcp`: a session key as tools for a language model. The broker enforces every limit; this only asks and explains.

mod arguments;
mod budget;
mod failure;
mod payments;
mod server;
mod session;
mod tools;

use std::{sync::Arc, time::Duration};

use anyhow::{Result, ensure};
use rmcp::{ServiceExt, service::ServerInitializeError};
use valetkey_protocol::Sign;

use self::{
    server::Server,
    session::{Session, Trouble},
};
use super::connection::Connection;

/// A client waits for its servers to start, so a broker that is silent for longer counts as away.
const FIRST_LOOK: Duration = Duration::from_secs(3);

pub(super) async fn run(connection: Connection) -> Result<()> {
    let (wallet, key) = connection.identity()?;
    let address = key.address();
    ensure!(address != wallet, Trouble::WalletsOwnKey);
    let session = Session::new(connection, wallet, key);
    match tokio::time::timeout(FIRST_LOOK, session.look_safely()).await {
        Ok(Ok(_)) => remark!("Paying with key {address}, from wallet {wallet}."),
        Ok(Err(Trouble::Broker(error))) if !error.is_transient() && error.reason().is_some() => {
            return Err(error.into());
        }
        Ok(Err(Trouble::Broker(error))) => remark!("The key will be checked once the broker answers: {error}"),
        Ok(Err(unfit)) => return Err(unfit.into()),
        Err(_) => remark!("The key will be checked once the broker answers."),
    }

    match Server::new(Arc::new(session)).serve(rmcp::transport::stdio()).await {
        Ok(running) => Ok(running.waiting().await.map(drop)?),
        Err(ServerInitializeError::ConnectionClosed(_)) => Ok(()),
        Err(error) => Err(error.into()),
    }
}
