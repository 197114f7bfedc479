use std::time::Duration;

use anyhow::{Context, Result, bail};
use valetkey_client::{Admin, Agent, Client, Error};
use valetkey_protocol::{Address, Clock, Policy, SecretKey, Sign, SystemClock, methods::Transfer};
use valetkey_server::{Config, Server};

pub(crate) async fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let server = Server::builder(Config::ephemeral(folder.path())).start().await?;
    let outcome = play(&server).await;
    server.stop().await;
    outcome
}

async fn play(server: &Server) -> Result<()> {
    let wallet = SecretKey::random();
    let key = SecretKey::random();
    let shop = SecretKey::random().address();
    let client = Client::connect(&server.rpc_url()).await?;
    let owner = client.acting_for(wallet.address(), wallet.clone());
    let bot = client.acting_for(wallet.address(), key.clone());
    say!("broker    listens on {}", server.rpc_url())?;

    let deposit =
        Admin::new(&server.admin_url(), server.admin_token())?.credit(wallet.address(), 1000, "usdc", "demo").await?;
    say!("operator  books a deposit of {} usdc to wallet {}", deposit.amount, deposit.to_account)?;

    let in_an_hour = SystemClock.now().plus(Duration::from_secs(3600));
    client
        .log_in(&Policy::new(wallet.address(), key.address(), "demo", in_an_hour).allow("100", "usdc"), &wallet)
        .await?;
    say!("wallet    grants key {} 100 usdc for an hour", key.address())?;

    let paid = bot.transfer(Transfer::new(shop, 60, "usdc")).await?;
    say!("key       pays 60 usdc: transaction {}", paid.first().context("the transfer made no transaction")?.id)?;
    try_to_pay(&bot, shop, 60).await?;

    for key in owner.session_keys().await? {
        for it in &key.allowances {
            say!(
                "wallet    lists its key: {}, {} of {} {} used, {} left",
                key.status,
                it.used,
                it.allowance,
                it.asset,
                it.remaining
            )?;
        }
    }
    owner.revoke(key.address()).await?;
    say!("wallet    revokes the key")?;
    try_to_pay(&bot, shop, 1).await?;
    say!("wallet    still has {} usdc", owner.balance("usdc").await?)?;
    Ok(())
}

async fn try_to_pay(bot: &Agent, shop: Address, amount: u64) -> Result<()> {
    say!("key       tries to pay {amount} usdc")?;
    match bot.transfer(Transfer::new(shop, amount, "usdc")).await {
        Err(Error::Refused(refusal)) => say!("broker    refuses: {refusal}")?,
        Err(other) => return Err(other.into()),
        Ok(_) => bail!("the broker accepted a payment that it should have refused"),
    }
    Ok(())
}
