use anyhow::{Result, ensure};
use clap::{Args, builder::StringValueParser};
use serde_json::json;
use valetkey_client::register_over_http;
use valetkey_protocol::Sign;

use super::connection::Connection;
use crate::{exit::at_url, variables::OrVariable};

#[derive(Args)]
pub(crate) struct Register {
    /// The code from the operator or from a member. A broker that is open to all needs none
    #[arg(env = "VALETKEY_INVITATION", hide_env_values = true)]
    #[arg(value_parser = OrVariable(StringValueParser::new()))]
    invitation: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Register {
    pub(super) async fn run(self) -> Result<()> {
        let (wallet, key) = self.connection.identity()?;
        let origin = self.connection.http_origin();
        ensure!(key.address() == wallet, "only the key of wallet {wallet} itself can register it");
        register_over_http(&origin, &key, self.invitation.as_deref()).await.map_err(at_url(&origin))?;
        self.connection.output.show(&json!({ "wallet": wallet }), || format!("Wallet {wallet} is a member."))
    }
}
