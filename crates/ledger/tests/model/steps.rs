//! What can happen. Parties, assets and sessions are small numbers, so that steps collide often.

use valetkey_protocol::{Power, methods::Intent};

/// Parties below this number are wallets, and the rest are keys.
pub const WALLETS: usize = 3;
/// Keys from this number on come by a rotation or a delegation, each in one step only.
pub const GRANTED: usize = 40;
pub const PARTIES: usize = GRANTED + 700;
pub const ASSETS: [&str; 2] = ["usdc", "eth"];
/// The asset that can be withdrawn.
pub const BACKED: usize = 1;
pub const VOUCHER_SECS: u64 = 60;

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
    "payout ok",
    "payout allowance_exceeded",
    "payout scope_denied",
    "rotate ok",
    "delegate ok",
    "delegate scope_denied",
    "delegate too_many_keys",
    "change_keys ok",
    "change_keys forbidden",
    "transfer session_paused",
    "operate session_paused",
    "ask ok",
    "ask reference_conflict",
    "approve ok",
    "approve approval_resolved",
    "approve insufficient_funds",
    "approve reference_conflict",
    "deny ok",
    "deny forbidden",
    "renew ok",
    "renew forbidden",
    "renew unknown_session_key",
    "limit_wallet ok",
    "limit_wallet forbidden",
    "refund ok",
    "refund allowance_exceeded",
    "refund insufficient_funds",
    "refund invalid_amount",
    "refund scope_denied",
    "refund unknown_payment",
];

/// An amount for each wallet and asset.
pub type Split = [[u64; ASSETS.len()]; WALLETS];
/// Each is an asset and an amount.
pub type Sums = Vec<(usize, u64)>;

#[derive(Clone, Debug)]
pub enum Step {
    Wait { millis: u64 },
    Credit { wallet: usize, asset: usize, amount: u64, serial: usize },
    Block { redeemed: Option<usize> },
    Grant { wallet: usize, key: usize, application: &'static str, terms: Terms, lifetime_secs: u64 },
    Signed { serial: usize, stamped: u64, wallet: usize, signers: Vec<usize>, action: Action },
}

#[derive(Clone, Debug)]
pub struct Terms {
    pub limits: Vec<Limit>,
    pub powers: Vec<Power>,
    /// If so, its scope names operations: `rotate`, and all that a label allows.
    pub may_rotate: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyChange {
    Pause,
    Resume,
    Revoke,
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

/// A hold that is resolved for 0 is released. With no list, a change is to all keys. With no limits,
/// the wallet's are lifted.
#[derive(Clone, Debug)]
pub enum Action {
    Transfer { to: usize, sums: Sums, reference: Option<u8> },
    Hold { to: usize, asset: usize, amount: u64, expires_at: u64 },
    Resolve { hold: usize, amount: u64 },
    Refund { receipt: usize, amount: u64 },
    Withdraw { amount: u64 },
    Revoke { key: usize },
    Rotate { key: usize, new: usize, ksn: usize },
    Delegate { new: usize, terms: Terms, expires_at: u64, follows_parent: bool },
    Renew { key: usize, limits: Option<Vec<Limit>>, expires_at: Option<u64>, follows_parent: Option<bool> },
    LimitWallet { limits: Vec<Limit> },
    ChangeKeys { change: KeyChange, listed: Option<Vec<usize>> },
    Ask { to: usize, sums: Sums, reference: u8, expires_at: u64 },
    Approve { id: usize, to: usize, sums: Sums },
    Deny { id: usize },
    Open { weights: [u64; WALLETS], quorum: u64, split: Split },
    Update { session: usize, intent: Intent, version: u64, split: Split },
    Close { session: usize, split: Split },
}

impl Step {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Wait { .. } => "wait",
            Self::Credit { .. } => "credit",
            Self::Block { .. } => "block",
            Self::Grant { .. } => "grant",
            Self::Signed { action, .. } => match action {
                Action::Transfer { .. } => "transfer",
                Action::Hold { .. } => "hold",
                Action::Resolve { .. } => "resolve",
                Action::Refund { .. } => "refund",
                Action::Revoke { .. } => "revoke",
                Action::Withdraw { .. } => "payout",
                Action::Rotate { .. } => "rotate",
                Action::Delegate { .. } => "delegate",
                Action::Renew { .. } => "renew",
                Action::LimitWallet { .. } => "limit_wallet",
                Action::ChangeKeys { .. } => "change_keys",
                Action::Ask { .. } => "ask",
                Action::Approve { .. } => "approve",
                Action::Deny { .. } => "deny",
                Action::Open { .. } => "open",
                Action::Update { intent, .. } => intent.as_str(),
                Action::Close { .. } => "close",
            },
        }
    }
}
