//! The real keys, sessions and holds behind the numbers in a step, and the requests that a step stands for.

use std::sync::Arc;

use valetkey_protocol::{Address, Allowance, Digest, Policy, SecretKey, Sign, Timestamp, methods::*};

use super::{
    naive::Verdict,
    steps::{ASSETS, Action, BACKED, KeyChange, Limit, PARTIES, Span, Split, Sums, Terms, WALLETS, WINDOW_MILLIS},
};

/// Signs the request of one step, and has it decided.
pub trait Courier {
    fn send<M: valetkey_ledger::SignedChange>(&mut self, params: M) -> Verdict<M::Result>;

    /// Gives the withdrawal's id.
    fn withdraw(&mut self, params: Withdraw) -> Verdict<u64>;

    /// Reads payments as the operator.
    fn payments(&mut self, query: AdminGetPayments) -> Verdict<Payments>;
}

#[derive(Clone)]
pub struct Cast {
    pub parties: Arc<[SecretKey]>,
    pub sessions: Vec<Digest>,
    pub holds: Vec<u64>,
    pub withdrawals: Vec<u64>,
    pub approvals: Vec<u64>,
    /// The transactions that can be refunded.
    pub receipts: Vec<u64>,
}

/// A repeat gives an id that is known.
fn note(ids: &mut Vec<u64>, id: u64) {
    ids.extend(Some(id).filter(|id| !ids.contains(id)));
}

fn allocations(sums: &Sums) -> Vec<Allocation> {
    sums.iter().map(|&(asset, amount)| Allocation::new(amount, ASSETS[asset])).collect()
}

fn scope(terms: &Terms) -> String {
    let operations = terms.may_rotate.then(|| "transfer,hold,app.create,app.submit,rotate".into());
    terms.powers.iter().map(|power| format!("may:{power}")).chain(operations).collect::<Vec<_>>().join(",")
}

fn written(&Limit { asset, amount, span }: &Limit) -> String {
    match span {
        Span::Life => amount.to_string(),
        Span::Request => format!("{amount}/tx"),
        Span::Window => format!("{amount}/{}s", WINDOW_MILLIS[asset] / 1000),
    }
}

fn allowances(limits: &[Limit]) -> Vec<Allowance> {
    limits.iter().map(|it| Allowance { asset: ASSETS[it.asset].into(), amount: written(it) }).collect()
}

impl Cast {
    /// Casts of different numbers share no key.
    pub fn new(number: usize) -> Self {
        let parties = (1..=PARTIES).map(|party| format!("{:064x}", number * PARTIES + party).parse().unwrap());
        Self::of(parties.collect())
    }

    pub fn of(parties: Arc<[SecretKey]>) -> Self {
        let (sessions, holds, withdrawals, approvals, receipts) = Default::default();
        Self { parties, sessions, holds, withdrawals, approvals, receipts }
    }

    pub fn address(&self, party: usize) -> Address {
        self.parties[party].address()
    }

    pub fn credit(&self, wallet: usize, asset: usize, amount: u64, reference: String) -> AdminCredit {
        AdminCredit { wallet: self.address(wallet), asset: ASSETS[asset].into(), amount: amount.into(), reference }
    }

    pub fn policy(&self, wallet: usize, key: usize, application: &str, terms: &Terms, expiry: Timestamp) -> Policy {
        let policy =
            Policy::new(self.address(wallet), self.address(key), application, expiry).with_scope(&scope(terms));
        terms.limits.iter().fold(policy, |policy, it| policy.allow(&written(it), ASSETS[it.asset]))
    }

    pub fn act(&mut self, courier: &mut impl Courier, serial: usize, action: &Action) -> Verdict {
        match *action {
            Action::Hold { to, asset, amount, expires_at } => {
                let (reference, expiry) = (format!("hold {serial}"), Timestamp::from_millis(expires_at));
                let id =
                    courier.send(CreateHold::new(self.address(to), amount, ASSETS[asset], &reference, expiry))?.hold.id;
                note(&mut self.holds, id);
                Ok(())
            }
            Action::Resolve { hold, amount: 0 } => courier.send(ReleaseHold { hold_id: self.holds[hold] }).map(drop),
            Action::Resolve { hold, amount } => {
                let hold = courier.send(SettleHold { hold_id: self.holds[hold], amount: amount.into() })?.hold;
                let mut query = AdminGetPayments::default();
                query.wallet = Some(hold.payee);
                query.reference = Some(hold.reference);
                note(&mut self.receipts, courier.payments(query)?.payments[0].transaction.id);
                Ok(())
            }
            Action::Refund { receipt, amount } => {
                courier.send(Refund::new(self.receipts[receipt], amount, &format!("refund {serial}"))).map(drop)
            }
            Action::Transfer { to, ref sums, reference } => {
                let reference = reference.map(|number| number.to_string());
                let allocations = allocations(sums);
                courier
                    .send(Transfer { allocations, reference, ..Transfer::new(self.address(to), 1, "usdc") })
                    .map(|paid| self.note_receipts(paid.transactions))
            }
            Action::Withdraw { amount } => {
                let params = Withdraw::new(self.address(0), amount, ASSETS[BACKED], &format!("out {serial}"));
                courier.withdraw(params).map(|id| note(&mut self.withdrawals, id))
            }
            Action::Revoke { key } => courier.send(RevokeSessionKey { session_key: self.address(key) }).map(drop),
            Action::Rotate { key, new, ksn } => {
                let (session_key, new_session_key) = (self.address(key), self.address(new));
                courier.send(RotateSessionKey { session_key, new_session_key, ksn: ksn as u64 }).map(drop)
            }
            Action::Renew { key, ref limits, expires_at, follows_parent } => {
                let mut params = RenewSubKey::new(self.address(key));
                params.allowances = limits.as_deref().map(allowances);
                params.expires_at = expires_at.map(|millis| millis / 1000);
                params.follows_parent = follows_parent;
                courier.send(params).map(drop)
            }
            Action::LimitWallet { ref limits } => {
                let mut params = SetWalletLimits::new();
                params.allowances = Some(allowances(limits)).filter(|listed| !listed.is_empty());
                params.none = limits.is_empty().then_some(true);
                courier.send(params).map(drop)
            }
            Action::Delegate { new, ref terms, expires_at, follows_parent } => {
                let mut params = DelegateSessionKey::new(self.address(new), Timestamp::from_millis(expires_at));
                params.follows_parent = Some(follows_parent);
                let params =
                    terms.limits.iter().fold(params, |params, it| params.allow(&written(it), ASSETS[it.asset]));
                courier.send(params.with_scope(&scope(terms))).map(drop)
            }
            Action::ChangeKeys { change, ref listed } => self.change_keys(courier, change, listed.as_deref()).map(drop),
            Action::Ask { to, ref sums, reference, expires_at } => {
                let mut params = RequestApproval::new(self.address(to), allocations(sums), &reference.to_string());
                params.expires_at = Some(expires_at / 1000);
                courier.send(params).map(|asked| note(&mut self.approvals, asked.approval.id))
            }
            Action::Approve { id, to, ref sums } => courier
                .send(ApprovePayment::new(self.approvals[id], self.address(to), allocations(sums)))
                .map(|paid| self.note_receipts(paid.transactions)),
            Action::Deny { id } => courier.send(DenyPayment::new(self.approvals[id])).map(drop),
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

    /// In the model's order, which is by asset and amount.
    pub fn note_receipts(&mut self, mut transactions: Vec<Transaction>) {
        transactions.sort_by_key(|it| (ASSETS.iter().position(|asset| *asset == it.asset.as_str()), it.amount));
        transactions.iter().for_each(|transaction| note(&mut self.receipts, transaction.id));
    }

    fn change_keys(
        &self,
        courier: &mut impl Courier,
        change: KeyChange,
        keys: Option<&[usize]>,
    ) -> Verdict<ChangedKeys> {
        let keys = keys.map(|keys| keys.iter().map(|&key| self.address(key)));
        match change {
            KeyChange::Pause => courier.send(keys.map_or_else(PauseSessionKeys::all, PauseSessionKeys::listed)),
            KeyChange::Resume => courier.send(keys.map_or_else(ResumeSessionKeys::all, ResumeSessionKeys::listed)),
            KeyChange::Revoke => courier.send(keys.map_or_else(RevokeSessionKeys::all, RevokeSessionKeys::listed)),
        }
    }

    fn shares(&self, split: Split) -> Vec<Share> {
        let row = |wallet: usize| {
            (0..ASSETS.len()).map(move |it| Share::new(self.address(wallet), split[wallet][it], ASSETS[it]))
        };
        (0..WALLETS).flat_map(row).collect()
    }
}
