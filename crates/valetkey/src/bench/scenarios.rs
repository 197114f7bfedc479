//! Each scenario signs its requests before the clock starts, and checks every answer after it has stopped.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use valetkey_protocol::{
    Address, Amount, Clock, Policy, SecretKey, Sign, SystemClock,
    methods::{AuthVerify, DelegateSessionKey, GetSessionKeys, Ping, Transfer},
    wire::Dialect,
};

use super::{
    TURNS,
    link::{Answered, Link, Signing},
    sample::Sample,
    target::Target,
};

const FUNDS: u64 = 1_000_000_000;
pub(super) const LIFETIME: Duration = Duration::from_hours(24);
const FILLING_DEPTH: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Payees {
    /// Each bot has its own.
    Own,
    Shared,
}

/// Funded wallets with a key each, logged in on a socket each.
pub(super) struct Bots<'a> {
    target: &'a Target,
    broker: Address,
    dialect: Dialect,
    bots: Vec<Bot>,
    links: Vec<Link>,
}

struct Bot {
    wallet: Address,
    key: SecretKey,
    token: Option<String>,
    payee: SecretKey,
    paid: u64,
}

fn policy(wallet: Address, key: Address) -> Policy {
    Policy::new(wallet, key, "bench", SystemClock.now().plus(LIFETIME)).allow(&FUNDS.to_string(), "usdc")
}

impl<'a> Bots<'a> {
    pub(super) async fn new(target: &'a Target, dialect: Dialect, count: usize) -> Result<Self> {
        Self::at_level(target, dialect, count, 0).await
    }

    /// Each pays with a sub-key that lies `level` levels below the key that its wallet granted.
    pub(super) async fn at_level(target: &'a Target, dialect: Dialect, count: usize, level: usize) -> Result<Self> {
        let (client, mut bots) = (target.client().await?, Vec::new());
        for _ in 0..count {
            let [wallet, mut key, payee] = [(); 3].map(|()| SecretKey::random());
            target.admin.credit(wallet.address(), FUNDS, "usdc", &format!("bench {}", wallet.address())).await?;
            let scope = if level == 0 { "" } else { "may:delegate" };
            let policy = policy(wallet.address(), key.address()).with_scope(scope);
            let mut token = client.log_in(&policy, &wallet).await?.jwt_token;
            for _ in 0..level {
                let parent = client.acting_for(wallet.address(), std::mem::replace(&mut key, SecretKey::random()));
                let terms = DelegateSessionKey::new(key.address(), SystemClock.now().plus(LIFETIME)).with_scope(scope);
                let sub_key = parent.delegate(&terms.allow(&FUNDS.to_string(), "usdc"), key.clone()).await?;
                token = sub_key.log_in(LIFETIME).await?.session.jwt_token;
            }
            bots.push(Bot { wallet: wallet.address(), key, token, payee, paid: 0 });
        }
        Self { target, broker: client.broker_address(), dialect, bots, links: Vec::new() }.reconnect(dialect).await
    }

    pub(super) async fn reconnect(self, dialect: Dialect) -> Result<Self> {
        let target = self.target;
        self.spread_over(std::slice::from_ref(target), dialect).await
    }

    /// Reconnects an equal share of the bots to each of `brokers`, which have one ledger.
    pub(super) async fn spread_over(mut self, brokers: &[Target], dialect: Dialect) -> Result<Self> {
        self.links.clear();
        for (index, bot) in self.bots.iter().enumerate() {
            let mut link = Link::open(&brokers[index * brokers.len() / self.bots.len()].url, dialect).await?;
            let login = link.frame(&AuthVerify { jwt: bot.token.clone(), ..AuthVerify::default() }, None)?;
            link.exchange(vec![login], 1).await?[0].result::<AuthVerify>()?;
            self.links.push(link);
        }
        Ok(Self { dialect, ..self })
    }

    pub(super) async fn transfer(&mut self, total: usize, payees: Payees) -> Result<Sample> {
        let frames = self.payments(total, payees)?;
        let (sample, answers) = Sample::take(self.target, &mut self.links, frames).await?;
        self.check_payments(answers, payees).await.map(|()| sample)
    }

    /// As fast as can be, to build up history.
    pub(super) async fn fill(&mut self, total: usize, payees: Payees) -> Result<()> {
        let frames = self.payments(total, payees)?;
        let sent = self.links.iter_mut().zip(frames).map(|(link, frames)| link.exchange(frames, FILLING_DEPTH));
        let answers = try_join_all(sent).await?;
        self.check_payments(answers, payees).await
    }

    pub(super) fn shared_payee(&self) -> &SecretKey {
        &self.bots[0].payee
    }

    fn payee(&self, payees: Payees) -> impl Fn(&Bot) -> Address + use<> {
        let shared = self.shared_payee().address();
        move |bot| if payees == Payees::Shared { shared } else { bot.payee.address() }
    }

    fn payments(&mut self, total: usize, payees: Payees) -> Result<Vec<Vec<String>>> {
        let payee = self.payee(payees);
        self.frames(total, |bot, link, signing| link.frame(&Transfer::new(payee(bot), 1, "usdc"), Some(signing)))
    }

    async fn check_payments(&mut self, answers: Vec<Vec<Answered>>, payees: Payees) -> Result<()> {
        let payee = self.payee(payees);
        for (bot, answers) in self.bots.iter_mut().zip(answers) {
            for answer in answers {
                let paid = answer.result::<Transfer>()?.transactions.pop().context("a transfer made no transaction")?;
                let expected = (bot.wallet.into(), payee(bot).into(), Amount::from(1));
                ensure!((paid.from_account, paid.to_account, paid.amount) == expected, "wrong transaction: {paid:?}");
                bot.paid += 1;
            }
        }
        self.list_keys(self.bots.len()).await.map(drop)
    }

    pub(super) async fn list_keys(&mut self, total: usize) -> Result<Sample> {
        let is_signed = self.dialect == Dialect::JsonRpc;
        let frames = self
            .frames(total, |_, link, signing| link.frame(&GetSessionKeys::default(), is_signed.then_some(signing)))?;
        let (sample, answers) = Sample::take(self.target, &mut self.links, frames).await?;
        for (bot, answers) in self.bots.iter().zip(answers) {
            for answer in answers {
                let keys = answer.result::<GetSessionKeys>()?.session_keys;
                let used = keys.first().and_then(|key| key.allowances.first()).map(|allowance| allowance.used);
                ensure!(used == Some(bot.paid.into()), "a key that paid {} has used {used:?}", bot.paid);
            }
        }
        Ok(sample)
    }

    fn frames(
        &mut self,
        total: usize,
        make: impl Fn(&Bot, &mut Link, &Signing<'_>) -> Result<String>,
    ) -> Result<Vec<Vec<String>>> {
        let (each, broker) = (total.div_ceil(self.bots.len()), self.broker);
        let of_bot = |(bot, link): (&Bot, &mut Link)| {
            (0..each).map(|_| make(bot, link, &Signing { key: &bot.key, wallet: bot.wallet, broker })).collect()
        };
        self.bots.iter().zip(&mut self.links).map(of_bot).collect()
    }
}

/// Each makes twice `operations` transfers.
pub(super) async fn take_turns(
    first: &mut Bots<'_>,
    second: &mut Bots<'_>,
    operations: usize,
) -> Result<(Sample, Sample)> {
    let each = 2 * operations / TURNS;
    let (mut base, mut other) = (first.transfer(each, Payees::Own).await?, second.transfer(each, Payees::Own).await?);
    for _ in 1..TURNS {
        base = base.and(first.transfer(each, Payees::Own).await?);
        other = other.and(second.transfer(each, Payees::Own).await?);
    }
    Ok((base, other))
}

/// First logins of new wallets. All challenges are asked for and then all answered, and the two halves are added up.
pub(super) async fn log_in(target: &Target, dialect: Dialect, sockets: usize, total: usize) -> Result<Sample> {
    let mut links = try_join_all((0..sockets).map(|_| Link::open(&target.url, dialect))).await?;
    let newcomer = |_| {
        let wallet = SecretKey::random();
        (policy(wallet.address(), SecretKey::random().address()), wallet)
    };
    let queues: Vec<Vec<_>> = (0..sockets).map(|_| (0..total.div_ceil(sockets)).map(newcomer).collect()).collect();
    let requests =
        links.iter_mut().zip(&queues).map(|(link, queue)| queue.iter().map(|(it, _)| link.frame(it, None)).collect());
    let requests = requests.collect::<Result<_>>()?;
    let (asking, challenges) = Sample::take(target, &mut links, requests).await?;

    let mut proofs = Vec::new();
    for ((link, queue), challenges) in links.iter_mut().zip(&queues).zip(challenges) {
        let prove = |((policy, wallet), challenge): (&(Policy, SecretKey), Answered)| {
            let challenge = challenge.result::<Policy>()?.challenge_message.to_string();
            let signature = Some(wallet.sign(&policy.digest(&challenge)));
            link.frame(&AuthVerify { challenge: Some(challenge), signature, jwt: None }, None)
        };
        proofs.push(queue.iter().zip(challenges).map(prove).collect::<Result<_>>()?);
    }
    let (answering, sessions) = Sample::take(target, &mut links, proofs).await?;
    for ((policy, _), answer) in queues.iter().flatten().zip(sessions.iter().flatten()) {
        let session = answer.result::<AuthVerify>()?;
        ensure!(session.address == policy.wallet && session.jwt_token.is_some(), "wrong login for {}", policy.wallet);
    }
    let latencies = asking.latencies.iter().zip(&answering.latencies).map(|(first, second)| *first + *second).collect();
    Ok(Sample { latencies, ..asking.and(answering) })
}

/// How many KiB the broker grows by, for `count` sockets that have each made one call.
pub(super) async fn idle(target: &Target, dialect: Dialect, count: u32) -> Result<Option<u64>> {
    let (before, mut links) = (target.resident_kib(), Vec::new());
    for _ in 0..count {
        let mut link = Link::open(&target.url, dialect).await?;
        let ping = link.frame(&Ping {}, None)?;
        link.exchange(vec![ping], 1).await?[0].result::<Ping>()?;
        links.push(link);
    }
    Ok(target.resident_kib().zip(before).map(|(after, before)| after.saturating_sub(before)))
}
