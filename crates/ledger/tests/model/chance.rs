//! Chooses steps, mostly ones that make sense in the model's state.

use rand::{Rng, rngs::StdRng, seq::IndexedRandom};
use valetkey_protocol::{
    Power,
    methods::{ApprovalStatus, Intent},
};

use super::{
    naive::Model,
    steps::{ASSETS, Action, GRANTED, KeyChange, Limit, PARTIES, Span, Split, Step, Sums, Terms, WALLETS},
};

pub struct Chance<'a> {
    pub random: &'a mut StdRng,
    pub model: &'a Model,
    pub serial: usize,
}

impl Chance<'_> {
    pub fn step(&mut self, history: &[Step]) -> Step {
        let (wallet, asset) = (self.below(WALLETS), self.below(ASSETS.len()));
        match self.below(166) {
            0..8 => Step::Wait { millis: self.one_of(&[1, 400, 1700, 9000, 61_000, 200_000]) },
            8..20 => Step::Credit { wallet, asset, amount: self.random.random_range(1..150), serial: self.serial },
            20..23 => {
                let pending = self.model.withdrawals.iter().position(|it| it.outcome.is_none());
                Step::Block { redeemed: pending.filter(|_| self.odds(1, 3)) }
            }
            23..35 => Step::Grant {
                wallet,
                key: if self.odds(1, 2) { self.random.random_range(WALLETS..GRANTED) } else { self.key_of(wallet) },
                application: self.one_of(&["arcade", "arcade", "arcade", "clearnode", "chess"]),
                terms: self.terms(),
                lifetime_secs: self.one_of(&[30, 300, 3000, 3000]),
            },
            35..43 => {
                let recent: Vec<_> =
                    history.iter().rev().filter(|it| matches!(it, Step::Signed { .. })).take(12).collect();
                recent.choose(self.random).map_or(Step::Wait { millis: 1 }, |it| (*it).clone())
            }
            43..68 => self.play(wallet),
            68..90 => self.change_keys(wallet),
            90..105 => self.approval(wallet),
            105..113 => self.renewal(wallet),
            113..117 => self.wallet_limits(wallet),
            117..131 => self.refund(wallet),
            _ => self.payment(wallet, asset),
        }
    }

    fn below(&mut self, end: usize) -> usize {
        self.random.random_range(0..end)
    }

    fn odds(&mut self, these: u32, of: u32) -> bool {
        self.random.random_ratio(these, of)
    }

    fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(self.random).unwrap()
    }

    fn expiry(&mut self, secs: &[u64]) -> u64 {
        (self.model.now / 1000 + self.one_of(secs)) * 1000
    }

    fn signed(&self, wallet: usize, signers: Vec<usize>, action: Action) -> Step {
        Step::Signed { serial: self.serial, stamped: self.model.now, wallet, signers, action }
    }

    fn payment(&mut self, wallet: usize, asset: usize) -> Step {
        let (signer, (to, sums), holds) = (self.signer_for(wallet), self.sums_from(wallet), &self.model.holds);
        let action = match self.below(35) {
            0..8 => Action::Hold { to, asset, amount: sums[0].1, expires_at: self.expiry(&[2, 20, 250]) },
            8..14 if !holds.is_empty() => {
                let hold = holds.len().saturating_sub(1 + self.below(3));
                let wallet = if self.odds(9, 10) { holds[hold].payee } else { wallet };
                let amount = self.one_of(&[0, 1, 5, 25]);
                return self.signed(wallet, vec![wallet], Action::Resolve { hold, amount });
            }
            14..18 => Action::Withdraw { amount: sums[0].1 },
            _ => Action::Transfer { to, sums, reference: self.odds(1, 4).then(|| self.reference()) },
        };
        self.signed(wallet, vec![signer], action)
    }

    /// Mostly of a recent payment, which windows still count.
    fn refund(&mut self, wallet: usize) -> Step {
        let receipts = &self.model.receipts;
        let age = self.one_of(&[3, 3, 40]);
        let Some(receipt) = receipts.len().checked_sub(1 + self.below(age)) else { return Step::Wait { millis: 1 } };
        let wallet = if self.odds(9, 10) { receipts[receipt].payee } else { wallet };
        let amount = self.one_of(&[1, 4, 12, receipts[receipt].left.max(1)]);
        let signer = self.signer_for(wallet);
        self.signed(wallet, vec![signer], Action::Refund { receipt, amount })
    }

    fn change_keys(&mut self, wallet: usize) -> Step {
        let (signer, key) = (self.signer_for(wallet), self.key_of(wallet));
        let new = GRANTED + self.serial % (PARTIES - GRANTED);
        match self.below(22) {
            0..2 => self.signed(wallet, vec![signer], Action::Revoke { key }),
            2..5 => {
                let ksn = self.model.grant_of(key).map_or(0, |it| self.model.grants[it].old_keys.len());
                let signer = self.one_of(&[key, key, wallet, signer]);
                self.signed(wallet, vec![signer, new], Action::Rotate { key, new, ksn })
            }
            5..10 => {
                let change = if self.odds(1, 10) { KeyChange::Revoke } else { KeyChange::Pause };
                let change = if self.odds(1, 2) { KeyChange::Resume } else { change };
                let is_all = self.odds(if change == KeyChange::Resume { 4 } else { 1 }, 5);
                let listed = (!is_all).then(|| vec![key, self.key_of(wallet)]);
                let signer = if self.odds(4, 5) { wallet } else { signer };
                self.signed(wallet, vec![signer], Action::ChangeKeys { change, listed })
            }
            _ => {
                let (mut terms, expires_at) = (self.terms(), self.expiry(&[30, 300, 3000, 3000]));
                let fallback = Limit { asset: 0, amount: 1000, span: Span::Life };
                terms.limits.extend(terms.limits.is_empty().then_some(fallback));
                let follows_parent = self.odds(1, 2);
                self.signed(wallet, vec![signer, new], Action::Delegate { new, terms, expires_at, follows_parent })
            }
        }
    }

    fn renewal(&mut self, wallet: usize) -> Step {
        let sub_keys =
            self.model.grants.iter().filter(|it| it.wallet == wallet && it.parent.is_some() && it.ending.is_none());
        let sub_key = Vec::from_iter(sub_keys.map(|it| it.key)).choose(self.random).copied();
        let key = sub_key.filter(|_| self.odds(9, 10)).unwrap_or_else(|| self.key_of(wallet));
        let limits = Some(self.terms().limits).filter(|limits| !limits.is_empty() && self.odds(1, 2));
        let expires_at = self.odds(2, 3).then(|| self.expiry(&[30, 300, 3000, 9000]));
        let follows_parent = self.one_of(&[None, Some(true), Some(false)]);
        let signer = if self.odds(1, 2) { wallet } else { self.signer_for(wallet) };
        self.signed(wallet, vec![signer], Action::Renew { key, limits, expires_at, follows_parent })
    }

    fn wallet_limits(&mut self, wallet: usize) -> Step {
        let limits = if self.odds(1, 3) { Vec::new() } else { self.terms().limits };
        let signer = if self.odds(4, 5) { wallet } else { self.signer_for(wallet) };
        self.signed(wallet, vec![signer], Action::LimitWallet { limits })
    }

    fn approval(&mut self, wallet: usize) -> Step {
        let (id, (to, sums)) = (self.model.approvals.len().saturating_sub(1 + self.below(2)), self.sums_from(wallet));
        let is_worth_trying = |status| status == ApprovalStatus::Pending || self.serial.is_multiple_of(3);
        let Some(asked) = self.model.approvals.get(id).filter(|it| is_worth_trying(it.status)) else {
            let action = Action::Ask { to, sums, reference: self.reference(), expires_at: self.expiry(&[20, 900]) };
            let signer = self.signer_for(wallet);
            return self.signed(wallet, vec![signer], action);
        };
        let wallet = if self.odds(9, 10) { asked.wallet } else { wallet };
        let (to, sums) =
            if wallet == asked.wallet && self.odds(9, 10) { asked.payment.clone() } else { self.sums_from(wallet) };
        let (signer, reference) = (self.signer_for(wallet), asked.reference);
        let (signer, action) = match self.below(6) {
            0 => (signer, Action::Transfer { to, sums, reference: Some(reference) }),
            1 => (signer, Action::Ask { to, sums, reference, expires_at: self.expiry(&[900]) }),
            2 => (signer, Action::Deny { id }),
            _ => (if self.odds(4, 5) { wallet } else { signer }, Action::Approve { id, to, sums }),
        };
        self.signed(wallet, vec![signer], action)
    }

    fn play(&mut self, wallet: usize) -> Step {
        let mut table: Vec<_> = (0..WALLETS).map(|it| self.signer_for(it)).collect();
        table.retain(|_| self.odds(9, 10));
        table.push(self.signer_for(wallet));
        let sessions = &self.model.sessions;
        let action = match (self.below(30), sessions.len().checked_sub(1 + self.below(2))) {
            (7..26, Some(session)) => {
                let intent = self.one_of(&[Intent::Operate, Intent::Operate, Intent::Deposit, Intent::Withdraw]);
                let version = sessions[session].version + u64::from(self.odds(19, 20));
                let meant = if self.odds(9, 10) { intent } else { self.one_of(Intent::ALL) };
                Action::Update { session, intent, version, split: self.nudge(sessions[session].split, meant) }
            }
            (26.., Some(session)) => {
                Action::Close { session, split: self.nudge(sessions[session].split, Intent::Operate) }
            }
            _ => {
                let weights = [1, self.one_of(&[0, 1, 2]), self.one_of(&[0, 1, 2])];
                let quorum = self.random.random_range(1..=weights.iter().sum());
                Action::Open { weights, quorum, split: self.nudge(Split::default(), Intent::Deposit) }
            }
        };
        self.signed(wallet, table, action)
    }

    fn reference(&mut self) -> u8 {
        self.random.random_range(0..30)
    }

    fn sums_from(&mut self, wallet: usize) -> (usize, Sums) {
        let to = (wallet + 1 + self.below(WALLETS - 1)) % WALLETS;
        (to, (0..=self.below(2)).map(|_| (self.below(ASSETS.len()), self.random.random_range(1..30))).collect())
    }

    fn terms(&mut self) -> Terms {
        let mut limits = Vec::new();
        for asset in 0..ASSETS.len() {
            for (span, amounts) in [(Span::Life, 0..150), (Span::Request, 15..60), (Span::Window, 10..70)] {
                limits.extend(self.odds(1, 2).then(|| Limit {
                    asset,
                    amount: self.random.random_range(amounts),
                    span,
                }));
            }
        }
        let powers = Power::ALL.iter().copied().filter(|_| self.odds(5, 6)).collect();
        Terms { limits, powers, may_rotate: self.odds(1, 2) }
    }

    /// Mostly one of the wallet's live keys, and sometimes one that has ended or is a stranger's.
    fn key_of(&mut self, wallet: usize) -> usize {
        let any_state = self.odds(1, 6);
        let own = self.model.grants.iter().filter(|it| it.wallet == wallet && (any_state || it.ending.is_none()));
        let own: Vec<_> =
            own.flat_map(|it| it.old_keys.iter().copied().filter(|_| any_state).chain([it.key])).collect();
        own.choose(self.random).copied().unwrap_or_else(|| self.random.random_range(WALLETS..GRANTED))
    }

    fn signer_for(&mut self, wallet: usize) -> usize {
        let key = self.key_of(wallet);
        let is_own = self.model.grant_of(key).is_some_and(|it| self.model.grants[it].wallet == wallet);
        if self.odds(if is_own { 15 } else { 1 }, 20) { key } else { wallet }
    }

    /// A split that differs from `split` in the way that `intent` allows.
    fn nudge(&mut self, mut split: Split, intent: Intent) -> Split {
        for _ in 0..2 {
            let (from, to, asset) = (self.below(WALLETS), self.below(WALLETS), self.below(ASSETS.len()));
            let amount = self.random.random_range(0..=if intent == Intent::Deposit { 60 } else { split[from][asset] });
            if intent != Intent::Deposit {
                split[from][asset] -= amount;
            }
            if intent != Intent::Withdraw {
                split[to][asset] += amount;
            }
        }
        split
    }
}
