//! Embeds a broker with one rule of its own: no session key pays more than 25 usdc at once.

use std::time::Duration;

use anyhow::ensure;
use valetkey_client::{Admin, Client};
use valetkey_protocol::{Amount, Clock, Policy, Reason, Result, SecretKey, Sign, SystemClock, methods::Transfer};
use valetkey_server::{Config, Debit, LedgerHook, Server, Spender};

struct HouseLimit(Amount);

impl LedgerHook for HouseLimit {
    fn check(&self, debit: &Debit) -> Result<()> {
        let is_over = debit.amounts.get(&"usdc".into()).is_some_and(|&amount| amount > self.0);
        if is_over && matches!(debit.spender, Spender::SessionKey { .. }) {
            return Err(
                Reason::Forbidden.because(format_args!("a session key may pay at most {} usdc at once", self.0))
            );
        }
        Ok(())
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let server = Server::builder(Config::ephemeral(folder.path())).hook(HouseLimit(25.into())).start().await?;

    let wallet = SecretKey::random();
    let key = SecretKey::random();
    let shop = SecretKey::random().address();
    Admin::new(&server.admin_url(), server.admin_token())?.credit(wallet.address(), 1000, "usdc", "first").await?;
    let client = Client::connect(&server.rpc_url()).await?;
    let expiry = SystemClock.now().plus(Duration::from_secs(3600));
    client.log_in(&Policy::new(wallet.address(), key.address(), "shop", expiry).allow("100", "usdc"), &wallet).await?;

    let bot = client.acting_for(wallet.address(), key);
    for amount in [30, 20] {
        match bot.transfer(Transfer::new(shop, amount, "usdc")).await {
            Ok(_) => println!("{amount} usdc: paid"),
            Err(error) => println!("{amount} usdc: {error}"),
        }
    }
    ensure!(bot.balance("usdc").await? == 980.into(), "only the smaller payment should have been made");
    server.stop().await;
    Ok(())
}

#[test]
fn the_example_runs() -> anyhow::Result<()> {
    main()
}
