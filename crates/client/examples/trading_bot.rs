//! A bot that may spend 100 usdc a day, 10 an order, and only at one exchange.
//!
//! The bot signs each order as a hold and hands it to the exchange, which relays it and later settles at the price
//! that it got. The example starts a broker of its own.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use valetkey_client::{
    Admin, Agent, Client,
    protocol::{
        Address, Amount, Clock, Policy, Proof, SecretKey, Sign, SystemClock,
        methods::{CreateHold, HoldInfo, HoldStatus},
    },
};
use valetkey_server::{Config, Server};

struct Order {
    hold: CreateHold,
    proof: Proof,
}

/// The bot's side. It needs only its session key.
fn place(bot: &Agent, exchange: Address, number: u32, at_most: u64) -> Result<Order> {
    let expiry = SystemClock.now().plus(Duration::from_secs(600));
    let hold = CreateHold::new(exchange, at_most, "usdc", &format!("order-{number}"), expiry);
    Ok(Order { proof: bot.client().prove(&hold, bot.wallet(), &[bot.signer()])?, hold })
}

/// The exchange's side. Once the hold exists, the order is covered whatever happens to the bot's key.
async fn fill(exchange: &Agent, order: Order, price: Amount) -> Result<HoldInfo> {
    ensure!(order.hold.asset == "usdc".into(), "only usdc is taken here");
    // The bot's own scope keeps it from naming another payee, but an exchange cannot count on that.
    ensure!(order.hold.payee == exchange.wallet(), "the hold is for another payee");
    let hold = exchange.client().submit(&order.hold, &order.proof).await?.hold;
    ensure!(hold.status == HoldStatus::Pending, "this order has been dealt with already");
    Ok(exchange.settle_hold(hold.id, price).await?)
}

#[tokio::main]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let server = Server::builder(Config::ephemeral(folder.path())).start().await?;
    let [wallet, key, venue] = [(); 3].map(|()| SecretKey::random());
    Admin::new(&server.admin_url(), server.admin_token())?.credit(wallet.address(), 1000, "usdc", "first").await?;

    let policy =
        Policy::new(wallet.address(), key.address(), "trader", SystemClock.now().plus(Duration::from_hours(30 * 24)))
            .allow("100/day", "usdc")
            .allow("10/tx", "usdc")
            .with_scope(&format!("hold,to:{}", venue.address()));
    let client = Client::connect(&server.rpc_url()).await?;
    client.log_in(&policy, &wallet).await?;
    let bot = client.acting_for(wallet.address(), key);
    let exchange = Client::connect(&server.rpc_url()).await?.acting_for(venue.address(), venue.clone());

    let astray = place(&bot, SecretKey::random().address(), 1, 10)?;
    let refusal = client.submit(&astray.hold, &astray.proof).await.err().context("the key paid a stranger")?;
    println!("order-1: {refusal}");
    for (number, at_most) in (2..).zip([25].into_iter().chain([10; 11])) {
        match fill(&exchange, place(&bot, venue.address(), number, at_most)?, "9.5".parse()?).await {
            Ok(hold) => println!("{}: {} held, {} settled", hold.reference, hold.amount, hold.settled),
            Err(refusal) => println!("order-{number}: {refusal}"),
        }
    }
    ensure!(exchange.balance("usdc").await? == 95.into(), "ten orders should have been filled");
    server.stop().await;
    Ok(())
}

#[test]
fn the_example_runs() -> Result<()> {
    main()
}
