//! The real keys, sessions and holds behind the numbers in a step, and the requests that a step stands for.

use valetkey_protocol::{Address, Digest, Policy, SecretKey, Sign, Timestamp, methods::*};

use super::{
    naive::Verdict,
    steps::{ASSETS, Action, Limit, PARTIES, Span, Split, WALLETS, WINDOW_MILLIS},
};

/// Signs the request of one step, and has it decided.
pub trait Courier {
    fn send<M: valetkey_ledger::SignedChange>(&mut self, params: M) -> Verdict<M::Result>;
}

#[derive(Clone)]
pub struct Cast {
    pub parties: Vec<SecretKey>,
    pub sessions: Vec<Digest>,
    pub holds: Vec<u64>,
}

fn written(&Limit { asset, amount, span }: &Limit) -> String {
    match span {
        Span::Life => amount.to_string(),
        Span::Request => format!("{amount}/tx"),
        Span::Window => format!("{amount}/{}s", WINDOW_MILLIS[asset] / 1000),
    }
}

impl Cast {
    /// Casts of different numbers share no key.
    pub fn new(number: usize) -> Self {
        let parties = (1..=PARTIES).map(|party| format!("{:064x}", number * PARTIES + party).parse().unwrap());
        Self { parties: parties.collect(), sessions: Vec::new(), holds: Vec::new() }
    }

    pub fn address(&self, party: usize) -> Address {
        self.parties[party].address()
    }

    pub fn credit(&self, wallet: usize, asset: usize, amount: u64, reference: String) -> AdminCredit {
        AdminCredit { wallet: self.address(wallet), asset: ASSETS[asset].into(), amount: amount.into(), reference }
    }

    pub fn policy(&self, wallet: usize, key: usize, application: &str, limits: &[Limit], expiry: Timestamp) -> Policy {
        let policy = Policy::new(self.address(wallet), self.address(key), application, expiry);
        limits.iter().fold(policy, |policy, it| policy.allow(&written(it), ASSETS[it.asset]))
    }

    pub fn act(&mut self, courier: &mut impl Courier, serial: usize, action: &Action) -> Verdict {
        match *action {
            Action::Hold { to, asset, amount, expires_at } => {
                let (reference, expiry) = (format!("hold {serial}"), Timestamp::from_millis(expires_at));
                let id =
                    courier.send(CreateHold::new(self.address(to), amount, ASSETS[asset], &reference, expiry))?.hold.id;
                self.holds.extend(Some(id).filter(|id| !self.holds.contains(id)));
                Ok(())
            }
            Action::Resolve { hold, amount: 0 } => courier.send(ReleaseHold { hold_id: self.holds[hold] }).map(drop),
            Action::Resolve { hold, amount } => {
                courier.send(SettleHold { hold_id: self.holds[hold], amount: amount.into() }).map(drop)
            }
            Action::Transfer { to, ref sums, reference } => {
                let reference = reference.map(|number| number.to_string());
                let allocations = sums.iter().map(|&(asset, amount)| Allocation::new(amount, ASSETS[asset])).collect();
                courier
                    .send(Transfer { allocations, reference, ..Transfer::new(self.address(to), 1, "usdc") })
                    .map(drop)
            }
            Action::Revoke { key } => courier.send(RevokeSessionKey { session_key: self.address(key) }).map(drop),
            Action::Open { weights, quorum, split } => {
                let definition = AppDefinition {
                    application: "arcade".into(),
                    protocol: AppProtocol::V4,
                    participants: (0..WALLETS).map(|wallet| self.address(wallet)).collect(),
                    weights: weights.into(),
                    quorum,
                    challenge: 0,
                    nonce: serial as u64 + 1,
                };
                let opened = courier.send(CreateAppSession {
                    definition,
                    allocations: self.shares(split),
                    session_data: None,
                })?;
                self.sessions.push(opened.app_session_id);
                Ok(())
            }
            Action::Update { session, intent, version, split } => {
                let (app_session_id, allocations) = (self.sessions[session], self.shares(split));
                let (intent, version) = (Some(intent), Some(version));
                courier
                    .send(SubmitAppState { app_session_id, intent, version, allocations, session_data: None })
                    .map(drop)
            }
            Action::Close { session, split } => {
                let (app_session_id, allocations) = (self.sessions[session], self.shares(split));
                courier.send(CloseAppSession { app_session_id, allocations, session_data: None }).map(drop)
            }
        }
    }

    fn shares(&self, split: Split) -> Vec<Share> {
        let row = |wallet: usize| {
            (0..ASSETS.len()).map(move |it| Share::new(self.address(wallet), split[wallet][it], ASSETS[it]))
        };
        (0..WALLETS).flat_map(row).collect()
    }
}
