//! What sub-keys, a wallet's limits, changes to many keys, and deep pages cost.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use valetkey_protocol::{
    Address, Clock, Limits, Policy, SecretKey, Sign, SystemClock,
    methods::{GetPayments, Method, PauseSessionKeys, ResumeSessionKeys, RevokeSessionKeys},
    wire::Dialect,
};

use super::{
    floor::Operation,
    report,
    report::{heading, row},
    scenarios::{Bots, LIFETIME, Payees, take_turns},
    sizes::{BOTS, DIALECTS, rounds},
    socket::{Signing, Socket},
    target::Target,
};

const MANY_KEYS: usize = 1000;
const PAGE_TURNS: usize = 200;

/// Keys that wallets have granted take turns with sub-keys of the deepest level, and then with keys under wallet limits.
pub(super) async fn more_limits(name: &str, target: &Target, operations: usize) -> Result<()> {
    heading(&format!("{name}, keys under more limits taking turns with plain keys; 32 bots"))?;
    for dialect in DIALECTS {
        let mut plain = Bots::new(target, dialect, BOTS).await?;
        let deep = Bots::at_level(target, dialect, BOTS, Limits::SUB_KEY_LEVELS).await?;
        let capped = Bots::under_wallet_limits(target, dialect, BOTS).await?;
        for (name, mut bots) in [("level 3", deep), ("capped", capped)] {
            let (base, other) = take_turns(&mut plain, &mut bots, operations).await?;
            row(dialect, "plain key", Operation::Transfer, &base)?;
            let times = other.cpu.zip(base.cpu).map(|(other, base)| other.div_duration_f64(base));
            row(dialect, &format!("{name}: {} ×", report::or_unknown(times, 2)), Operation::Transfer, &other)?;
        }
    }
    Ok(())
}

/// One wallet on one socket, which signs each call before the clock starts.
struct Owner {
    key: SecretKey,
    socket: Socket,
    broker: Address,
}

impl Owner {
    async fn new(target: &Target, key: SecretKey) -> Result<Self> {
        let broker = target.client().await?.broker_address();
        Ok(Self { key, socket: Socket::open(&target.url, Dialect::JsonRpc).await?, broker })
    }

    async fn time<M: Method>(&mut self, params: &M) -> Result<(Duration, M::Result)> {
        let signing = Signing { key: &self.key, wallet: self.key.address(), broker: self.broker };
        let frame = self.socket.frame(params, Some(&signing))?;
        let started = Instant::now();
        let answer = self.socket.exchange(vec![frame], 1).await?.pop().context("no answer")?;
        Ok((started.elapsed(), answer.result::<M>()?))
    }
}

/// The time until the answer, which the writer's share of it cannot exceed.
pub(super) async fn many_keys(target: &Target) -> Result<()> {
    let client = target.client().await?;
    let mut owner = Owner::new(target, SecretKey::random()).await?;
    let expiry = SystemClock.now().plus(LIFETIME);
    let grant = async |number: usize| {
        let policy = Policy::new(owner.key.address(), SecretKey::random().address(), &format!("bot {number}"), expiry);
        client.log_in(&policy.allow("100/day", "usdc").allow("10/tx", "usdc"), &owner.key).await
    };
    for first in (0..MANY_KEYS).step_by(50) {
        try_join_all((first..first + 50).map(grant)).await?;
    }
    let changes = [
        owner.time(&PauseSessionKeys::all()).await?,
        owner.time(&ResumeSessionKeys::all()).await?,
        owner.time(&RevokeSessionKeys::all()).await?,
    ];
    ensure!(changes.iter().all(|(_, changed)| changed.session_keys.len() == MANY_KEYS), "not every key was changed");
    Ok(report::many_keys(MANY_KEYS, changes.map(|(took, _)| took))?)
}

/// One wallet is paid `payments` times. Then its first page takes turns with its last, in both directions.
pub(super) async fn deep_pages(target: &Target, payments: usize, round: usize) -> Result<()> {
    let mut bots = Bots::new(target, Dialect::JsonRpc, BOTS).await?;
    let bar = indicatif::ProgressBar::new(payments as u64);
    for size in rounds(payments, round) {
        bots.fill(size, Payees::Shared).await?;
        bar.inc(size as u64);
    }
    bar.finish_and_clear();
    let mut payee = Owner::new(target, bots.shared_payee().clone()).await?;
    let newest = GetPayments::default();
    let oldest = GetPayments::after(0);
    let mut edge = async |page: &GetPayments| {
        anyhow::Ok(payee.time(page).await?.1.payments.last().context("no payments")?.transaction.id)
    };
    let near_newest = edge(&newest).await?;
    let near_oldest = edge(&oldest).await?;
    let mut last_back = GetPayments::default();
    last_back.before = Some(near_oldest + 1);

    let pages = [newest, last_back, oldest, GetPayments::after(near_newest - 1)];
    let mut times = [const { Vec::new() }; 4];
    for _ in 0..PAGE_TURNS {
        for (page, times) in pages.iter().zip(&mut times) {
            let (took, answer) = payee.time(page).await?;
            ensure!(answer.payments.len() as u64 == Limits::PAGE_ITEMS, "a page is not full");
            times.push(took);
        }
    }
    Ok(report::pages(payments, times.map(|mut times| *times.select_nth_unstable(PAGE_TURNS / 2).1))?)
}
