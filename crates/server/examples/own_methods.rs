//! Embeds a broker with one method of its own, which counts each wallet's visits.

use std::{collections::HashMap, sync::Arc, time::Duration};

use anyhow::ensure;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use valetkey_client::Client;
use valetkey_protocol::{Address, Clock, Policy, SecretKey, Sign, SystemClock};
use valetkey_server::{
    Config, Requester, Server,
    jsonrpsee::{Extensions, RpcModule, core::RpcResult, types::Params},
};

type Visits = Mutex<HashMap<Address, u64>>;

async fn visit(_: Params<'static>, visits: Arc<Visits>, extensions: Extensions) -> RpcResult<Value> {
    let login = Requester::of(&extensions)?.login().await?;
    let mut visits = visits.lock().await;
    let count = visits.entry(login.wallet).or_default();
    *count += 1;
    Ok(json!({ "wallet": login.wallet, "session_key": login.session_key, "visits": *count }))
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let mut module = RpcModule::new(Visits::default());
    module.register_async_method("shop.visit", visit)?;
    let folder = tempfile::tempdir()?;
    let server = Server::builder(Config::ephemeral(folder.path())).methods(module).start().await?;

    let wallet = SecretKey::random();
    let key = SecretKey::random().address();
    let expiry = SystemClock.now().plus(Duration::from_secs(3600));
    let policy = Policy::new(wallet.address(), key, "shop", expiry).allow("100", "usdc");
    let client = Client::connect(&server.rpc_url()).await?;
    let token = client.log_in(&policy, &wallet).await?.jwt_token.unwrap_or_default();

    let welcome = call_visit(&server, &token)?;
    println!("logged in: {}", welcome["result"]);
    ensure!(welcome["result"]["wallet"] == json!(wallet.address()), "the method should know the wallet");

    client.acting_for(wallet.address(), wallet).revoke(key).await?;
    let refusal = call_visit(&server, &token)?;
    println!("revoked: {}", refusal["error"]["message"]);
    ensure!(refusal["error"]["data"]["reason"] == "session_revoked", "a revoked key should be refused");
    server.stop().await;
    Ok(())
}

fn call_visit(server: &Server, token: &str) -> anyhow::Result<Value> {
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let request = agent.post(format!("http://{}/rpc", server.address())).content_type("application/json");
    let call = json!({ "jsonrpc": "2.0", "id": 1, "method": "shop.visit" });
    let response = request.header("authorization", format!("Bearer {token}")).send(call.to_string())?;
    Ok(serde_json::from_reader(response.into_body().into_reader())?)
}

#[test]
fn the_example_runs() -> anyhow::Result<()> {
    main()
}
