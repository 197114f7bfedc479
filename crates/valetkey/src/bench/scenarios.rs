//! Each scenario signs its requests before the clock starts, and checks every answer after it has stopped.

use std::time::Duration;

use alloy_primitives::keccak256;
use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use valetkey_protocol::{
    Address, Amount, Clock, Policy, SecretKey, Sign, SystemClock,
    methods::{
        AuthVerify, BatchItem, DelegateSessionKey, GetKeyDetails, Ping, SetWalletLimits, Transfer, TransferBatch,
    },
    wire::Dialect,
};

use super::{
    sample::Sample,
    sizes::TURNS,
    socket::{Answered, Signing, Socket},
    target::Target,
};

const FUNDS: u64 = 1_000_000_000;
pub(super) const LIFETIME: Duration = Duration::from_hours(24);
const FILLING_DEPTH: usize = 16;
pub(super) const BATCH_ITEMS: usize = 100;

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
    sockets: Vec<Socket>,
}

struct Bot {
    wallet: Address,
    owner: SecretKey,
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

    /// Each wallet has a limit over its life, one for a day and one for a payment, over all of its keys.
    pub(super) async fn under_wallet_limits(target: &'a Target, dialect: Dialect, count: usize) -> Result<Self> {
        let bots = Self::new(target, dialect, count).await?;
        let client = target.client().await?;
        let limits = ["", "/day", "/tx"]
            .iter()
            .fold(SetWalletLimits::new(), |it, period| it.allow(&format!("{FUNDS}{period}"), "usdc"));
        for bot in &bots.bots {
            client.acting_for(bot.wallet, bot.owner.clone()).set_wallet_limits(&limits).await?;
        }
        Ok(bots)
    }

    /// Each pays with a sub-key that lies `level` levels below the key that its wallet granted.
    pub(super) async fn at_level(target: &'a Target, dialect: Dialect, count: usize, level: usize) -> Result<Self> {
        let client = target.client().await?;
        let mut bots = Vec::new();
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
            bots.push(Bot { wallet: wallet.address(), owner: wallet, key, token, payee, paid: 0 });
        }
        Self { target, broker: client.broker_address(), dialect, bots, sockets: Vec::new() }.reconnect(dialect).await
    }

    pub(super) async fn reconnect(self, dialect: Dialect) -> Result<Self> {
        let target = self.target;
        self.spread_over(std::slice::from_ref(target), dialect).await
    }

    /// Reconnects an equal share of the bots to each of `brokers`, which have one ledger.
    pub(super) async fn spread_over(mut self, brokers: &[Target], dialect: Dialect) -> Result<Self> {
        self.sockets.clear();
        for (index, bot) in self.bots.iter().enumerate() {
            let mut socket = Socket::open(&brokers[index * brokers.len() / self.bots.len()].url, dialect).await?;
            let login = socket.frame(&AuthVerify { jwt: bot.token.clone(), ..AuthVerify::default() }, None)?;
            socket.exchange(vec![login], 1).await?[0].result::<AuthVerify>()?;
            self.sockets.push(socket);
        }
        Ok(Self { dialect, ..self })
    }

    pub(super) async fn transfer(&mut self, total: usize, payees: Payees) -> Result<Sample> {
        let frames = self.payments(total, payees)?;
        let (sample, answers) = Sample::take(self.target, &mut self.sockets, frames).await?;
        self.check_payments(answers, payees).await.map(|()| sample)
    }

    /// Each of `total` batches pays the same wallets as the bot's others, under a reference of its own.
    pub(super) async fn transfer_batches(&mut self, total: usize, payees: Payees) -> Result<Sample> {
        let first_payee = self.payee(payees);
        let items = |bot: &Bot| {
            let after = |payee: &Address| {
                Some(Address::from(alloy_primitives::Address::from_word(keccak256(payee.as_bytes()))))
            };
            let payees = std::iter::successors(Some(first_payee(bot)), after).take(BATCH_ITEMS);
            payees.map(|payee| BatchItem::new(payee, 1, "usdc")).collect::<Vec<_>>()
        };
        let frames = self.frames(total, |bot, socket, signing| {
            socket.frame(&TransferBatch::new(items(bot), &uuid::Uuid::new_v4().to_string()), Some(signing))
        })?;
        let (sample, answers) = Sample::take(self.target, &mut self.sockets, frames).await?;
        for (bot, answers) in self.bots.iter_mut().zip(answers) {
            let expected: Vec<_> = items(bot).iter().map(|it| (it.destination.into(), it.amount)).collect();
            for answer in answers {
                let paid = answer.result::<TransferBatch>()?.transactions;
                ensure!(
                    paid.iter().map(|it| (it.to_account, it.amount)).eq(expected.iter().copied()),
                    "wrong batch: {paid:?}"
                );
                bot.paid += BATCH_ITEMS as u64;
            }
        }
        self.list_keys(self.bots.len()).await.map(|_| sample)
    }

    /// As fast as can be, to build up history.
    pub(super) async fn fill(&mut self, total: usize, payees: Payees) -> Result<()> {
        let frames = self.payments(total, payees)?;
        let sent = self.sockets.iter_mut().zip(frames).map(|(socket, frames)| socket.exchange(frames, FILLING_DEPTH));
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
        self.frames(total, |bot, socket, signing| socket.frame(&Transfer::new(payee(bot), 1, "usdc"), Some(signing)))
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
        let frames = self.frames(total, |_, socket, signing| {
            socket.frame(&GetKeyDetails::default(), is_signed.then_some(signing))
        })?;
        let (sample, answers) = Sample::take(self.target, &mut self.sockets, frames).await?;
        for (bot, answers) in self.bots.iter().zip(answers) {
            for answer in answers {
                let keys = answer.result::<GetKeyDetails>()?.session_keys;
                let used = keys.first().and_then(|key| key.key.allowances.first()).map(|allowance| allowance.used);
                ensure!(used == Some(bot.paid.into()), "a key that paid {} has used {used:?}", bot.paid);
            }
        }
        Ok(sample)
    }

    fn frames(
        &mut self,
        total: usize,
        make: impl Fn(&Bot, &mut Socket, &Signing<'_>) -> Result<String>,
    ) -> Result<Vec<Vec<String>>> {
        let each = total.div_ceil(self.bots.len());
        let broker = self.broker;
        let of_bot = |(bot, socket): (&Bot, &mut Socket)| {
            (0..each).map(|_| make(bot, socket, &Signing { key: &bot.key, wallet: bot.wallet, broker })).collect()
        };
        self.bots.iter().zip(&mut self.sockets).map(of_bot).collect()
    }
}

/// Each makes twice `operations` transfers.
pub(super) async fn take_turns(
    first: &mut Bots<'_>,
    second: &mut Bots<'_>,
    operations: usize,
) -> Result<(Sample, Sample)> {
    let each = 2 * operations / TURNS;
    let mut base = first.transfer(each, Payees::Own).await?;
    let mut other = second.transfer(each, Payees::Own).await?;
    for _ in 1..TURNS {
        base = base.and(first.transfer(each, Payees::Own).await?);
        other = other.and(second.transfer(each, Payees::Own).await?);
    }
    Ok((base, other))
}

/// First logins of new wallets. All challenges are asked for and then all answered, and the two halves are added up.
pub(super) async fn log_in(target: &Target, dialect: Dialect, count: usize, total: usize) -> Result<Sample> {
    let mut sockets = try_join_all((0..count).map(|_| Socket::open(&target.url, dialect))).await?;
    let newcomer = |_| {
        let wallet = SecretKey::random();
        (policy(wallet.address(), SecretKey::random().address()), wallet)
    };
    let queues: Vec<Vec<_>> = (0..count).map(|_| (0..total.div_ceil(count)).map(newcomer).collect()).collect();
    let requests = sockets
        .iter_mut()
        .zip(&queues)
        .map(|(socket, queue)| queue.iter().map(|(it, _)| socket.frame(it, None)).collect());
    let requests = requests.collect::<Result<_>>()?;
    let (asking, challenges) = Sample::take(target, &mut sockets, requests).await?;

    let mut proofs = Vec::new();
    for ((socket, queue), challenges) in sockets.iter_mut().zip(&queues).zip(challenges) {
        let prove = |((policy, wallet), challenge): (&(Policy, SecretKey), Answered)| {
            let challenge = challenge.result::<Policy>()?.challenge_message.to_string();
            let signature = Some(wallet.sign(&policy.digest(&challenge)));
            socket.frame(&AuthVerify { challenge: Some(challenge), signature, jwt: None }, None)
        };
        proofs.push(queue.iter().zip(challenges).map(prove).collect::<Result<_>>()?);
    }
    let (answering, sessions) = Sample::take(target, &mut sockets, proofs).await?;
    for ((policy, _), answer) in queues.iter().flatten().zip(sessions.iter().flatten()) {
        let session = answer.result::<AuthVerify>()?;
        ensure!(session.address == policy.wallet && session.jwt_token.is_some(), "wrong login for {}", policy.wallet);
    }
    let latencies = asking.latencies.iter().zip(&answering.latencies).map(|(first, second)| *first + *second).collect();
    Ok(Sample { latencies, ..asking.and(answering) })
}

/// How many KiB the broker grows by, for `count` sockets that have each made one call.
pub(super) async fn idle(target: &Target, dialect: Dialect, count: u32) -> Result<Option<u64>> {
    let before = target.resident_kib();
    let mut sockets = Vec::new();
    for _ in 0..count {
        let mut socket = Socket::open(&target.url, dialect).await?;
        let ping = socket.frame(&Ping {}, None)?;
        socket.exchange(vec![ping], 1).await?[0].result::<Ping>()?;
        sockets.push(socket);
    }
    Ok(target.resident_kib().zip(before).map(|(after, before)| after.saturating_sub(before)))
}
