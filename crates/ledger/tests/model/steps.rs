//! What can happen. Parties, assets and sessions are small numbers, so that steps collide often.

use rand::{Rng, rngs::StdRng, seq::IndexedRandom};
use valetkey_protocol::methods::Intent;

use super::naive::Model;

/// Parties below this number are wallets, and the rest are keys.
pub const WALLETS: usize = 3;
pub const PARTIES: usize = 40;
pub const ASSETS: [&str; 2] = ["usdc", "eth"];

pub const WINDOW_MILLIS: [u64; 2] = [10_000, 70_000];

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
    "transfer reference_conflict",
    "hold ok",
    "hold allowance_exceeded",
    "resolve ok",
    "resolve hold_resolved",
    "resolve forbidden",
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
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    Life,
    Request,
    /// As long as [`WINDOW_MILLIS`] says for the asset.
    Window,
}

#[derive(Clone, Debug)]
pub enum Action {
    Transfer {
        to: usize,
        sums: Vec<(usize, u64)>,
        reference: Option<u8>,
    },
    Hold {
        to: usize,
        asset: usize,
        amount: u64,
        expires_at: u64,
    },
    /// Settles for `amount`, or releases if that is 0.
    Resolve {
        hold: usize,
        amount: u64,
    },
    Revoke {
        key: usize,
    },
    Open {
        weights: [u64; WALLETS],
        quorum: u64,
        split: Split,
    },
    Update {
        session: usize,
        intent: Intent,
        version: u64,
        split: Split,
    },
    Close {
        session: usize,
        split: Split,
    },
}

impl Step {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Wait { .. } => "wait",
            Self::Credit { .. } => "credit",
            Self::Grant { .. } => "grant",
            Self::Signed { action, .. } => match action {
                Action::Transfer { .. } => "transfer",
                Action::Hold { .. } => "hold",
                Action::Resolve { .. } => "resolve",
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
        let to = (wallet + random.random_range(1..WALLETS)) % WALLETS;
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
            (70..78, _) => {
                let expires_at = (model.now / 1000 + [2, 20, 250].choose(random).unwrap()) * 1000;
                signed(sender, Action::Hold { to, asset, amount: random.random_range(1..40), expires_at })
            }
            (78..84, _) if !model.holds.is_empty() => {
                let hold = model.holds.len().saturating_sub(random.random_range(1..=3));
                let wallet = if random.random_ratio(9, 10) { model.holds[hold].payee } else { wallet };
                let action = Action::Resolve { hold, amount: *[0, 1, 5, 25].choose(random).unwrap() };
                Self::Signed { serial, stamped: model.now, wallet, signers: vec![wallet], action }
            }
            _ => {
                let sums = (0..random.random_range(1..3))
                    .map(|_| (random.random_range(0..2), random.random_range(1..30)))
                    .collect();
                signed(
                    sender,
                    Action::Transfer {
                        to,
                        sums,
                        reference: random.random_ratio(1, 4).then(|| random.random_range(0..20)),
                    },
                )
            }
        }
    }
}

fn limits(random: &mut StdRng) -> Vec<Limit> {
    let mut limits = Vec::new();
    for asset in 0..ASSETS.len() {
        for (span, amounts) in [(Span::Life, 0..150), (Span::Request, 15..60), (Span::Window, 10..70)] {
            limits.extend(random.random_ratio(1, 2).then(|| Limit {
                asset,
                amount: random.random_range(amounts),
                span,
            }));
        }
    }
    limits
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
