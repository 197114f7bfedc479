//! What can happen. Parties, assets and sessions are small numbers, so that steps collide often.

use rand::{Rng, rngs::StdRng, seq::IndexedRandom};
use valetkey_protocol::methods::Intent;

use crate::naive::Model;

/// Parties below this number are wallets, and the rest are keys.
pub const WALLETS: usize = 3;
pub const PARTIES: usize = 40;
pub const ASSETS: [&str; 2] = ["usdc", "eth"];

pub const WORTH_SEEING: &[&str] = &[
    "grant ok",
    "grant session_key_taken",
    "revoke ok",
    "revoke forbidden",
    "transfer ok",
    "transfer allowance_exceeded",
    "transfer insufficient_funds",
    "transfer replayed",
    "transfer stale_timestamp",
    "transfer session_expired",
    "transfer session_replaced",
    "transfer session_revoked",
    "open ok",
    "open application_mismatch",
    "operate ok",
    "operate allowance_exceeded",
    "operate quorum_not_reached",
    "operate unbalanced",
    "deposit ok",
    "deposit signature_required",
    "withdraw ok",
    "close ok",
    "close allowance_exceeded",
];

/// An amount for each wallet and asset.
pub type Split = [[u64; ASSETS.len()]; WALLETS];

#[derive(Clone, Debug)]
pub enum Step {
    Wait { millis: u64 },
    Credit { wallet: usize, asset: usize, amount: u64, serial: usize },
    Grant { wallet: usize, key: usize, application: &'static str, limits: Vec<Limit>, lifetime_secs: u64 },
    Signed { serial: usize, stamped: u64, wallet: usize, signers: Vec<usize>, action: Action },
}

#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub asset: usize,
    pub amount: u64,
}

#[derive(Clone, Debug)]
pub enum Action {
    Transfer { to: usize, sums: Vec<(usize, u64)> },
    Revoke { key: usize },
    Open { weights: [u64; WALLETS], quorum: u64, split: Split },
    Update { session: usize, intent: Intent, version: u64, split: Split },
    Close { session: usize, split: Split },
}

impl Step {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Wait { .. } => "wait",
            Self::Credit { .. } => "credit",
            Self::Grant { .. } => "grant",
            Self::Signed { action, .. } => match action {
                Action::Transfer { .. } => "transfer",
                Action::Revoke { .. } => "revoke",
                Action::Open { .. } => "open",
                Action::Update { intent, .. } => intent.as_str(),
                Action::Close { .. } => "close",
            },
        }
    }

    pub fn random(random: &mut StdRng, model: &Model, history: &[Self], serial: usize) -> Self {
        let (wallet, asset) = (random.random_range(0..WALLETS), random.random_range(0..ASSETS.len()));
        let signed = |signers, action| Self::Signed { serial, stamped: model.now, wallet, signers, action };
        let sender = vec![signer_for(random, model, wallet)];
        let mut table: Vec<_> = (0..WALLETS).map(|it| signer_for(random, model, it)).collect();
        table.retain(|_| random.random_ratio(9, 10));
        table.extend(&sender);
        let session = model.sessions.len().checked_sub(random.random_range(1..=2));

        match (random.random_range(0..100), session) {
            (0..8, _) => Self::Wait { millis: *[1, 400, 1700, 9000, 61_000, 200_000].choose(random).unwrap() },
            (8..18, _) => Self::Credit { wallet, asset, amount: random.random_range(1..150), serial },
            (18..30, _) => Self::Grant {
                wallet,
                key: if random.random() {
                    random.random_range(WALLETS..PARTIES)
                } else {
                    key_of(random, model, wallet)
                },
                application: ["arcade", "arcade", "arcade", "clearnode", "chess"].choose(random).unwrap(),
                limits: limits(random),
                lifetime_secs: *[30, 300, 3000].choose(random).unwrap(),
            },
            (30..33, _) => signed(sender, Action::Revoke { key: key_of(random, model, wallet) }),
            (33..40, _) => {
                let recent = history.iter().rev().filter(|step| matches!(step, Self::Signed { .. }));
                recent.take(12).collect::<Vec<_>>().choose(random).map_or(Self::Wait { millis: 1 }, |it| (*it).clone())
            }
            (40..47, _) => {
                let weights = [1, random.random_range(0..3), random.random_range(0..3)];
                let quorum = random.random_range(1..=weights.iter().sum());
                signed(table, Action::Open { weights, quorum, split: nudge(random, Split::default(), Intent::Deposit) })
            }
            (47..66, Some(session)) => {
                let intent =
                    *[Intent::Operate, Intent::Operate, Intent::Deposit, Intent::Withdraw].choose(random).unwrap();
                let version = model.sessions[session].version + u64::from(random.random_ratio(19, 20));
                let meant = if random.random_ratio(9, 10) { intent } else { *Intent::ALL.choose(random).unwrap() };
                signed(
                    table,
                    Action::Update {
                        session,
                        intent,
                        version,
                        split: nudge(random, model.sessions[session].split, meant),
                    },
                )
            }
            (66..70, Some(session)) => signed(
                table,
                Action::Close { session, split: nudge(random, model.sessions[session].split, Intent::Operate) },
            ),
            _ => {
                let sums = (0..random.random_range(1..3))
                    .map(|_| (random.random_range(0..2), random.random_range(1..30)))
                    .collect();
                signed(sender, Action::Transfer { to: (wallet + random.random_range(1..WALLETS)) % WALLETS, sums })
            }
        }
    }
}

fn limits(random: &mut StdRng) -> Vec<Limit> {
    let limit = |asset| random.random_ratio(4, 5).then(|| Limit { asset, amount: random.random_range(0..120) });
    (0..ASSETS.len()).filter_map(limit).collect()
}

/// Mostly one of the wallet's live keys, and sometimes one that has ended or is a stranger's.
fn key_of(random: &mut StdRng, model: &Model, wallet: usize) -> usize {
    let any_state = random.random_ratio(1, 6);
    let own =
        model.grants.iter().filter(|grant| grant.wallet == wallet && (any_state || model.ending(grant).is_none()));
    let own: Vec<_> = own.map(|grant| grant.key).collect();
    own.choose(random).copied().unwrap_or_else(|| random.random_range(WALLETS..PARTIES))
}

fn signer_for(random: &mut StdRng, model: &Model, wallet: usize) -> usize {
    let key = key_of(random, model, wallet);
    let is_own = model.grants.iter().any(|grant| grant.key == key && grant.wallet == wallet);
    if random.random_ratio(if is_own { 15 } else { 1 }, 20) { key } else { wallet }
}

/// A split that differs from `split` in the way that `intent` allows.
fn nudge(random: &mut StdRng, mut split: Split, intent: Intent) -> Split {
    for _ in 0..2 {
        let [from, to] = [(); 2].map(|()| random.random_range(0..WALLETS));
        let asset = random.random_range(0..ASSETS.len());
        let amount = random.random_range(0..=if intent == Intent::Deposit { 60 } else { split[from][asset] });
        if intent != Intent::Deposit {
            split[from][asset] -= amount;
        }
        if intent != Intent::Withdraw {
            split[to][asset] += amount;
        }
    }
    split
}
