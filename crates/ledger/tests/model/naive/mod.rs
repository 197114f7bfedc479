//! The rules as plainly as they can be put: integers, lists, and sums over history.
//!
//! A refused step may leave the model half changed; the caller throws that copy away.

mod approvals;
mod budget;
mod grants;
mod refunds;
mod sessions;

use std::collections::{HashMap, HashSet};

use valetkey_protocol::{Power, Reason, methods::ApprovalStatus};

pub use self::budget::Budget;
use self::{
    approvals::Approval,
    grants::Grant,
    refunds::{Receipt, Source},
    sessions::Session,
};
use super::steps::{
    ASSETS, Action, BACKED, KeyChange, Limit, Span, Split, Step, Sums, Terms, VOUCHER_SECS, WALLETS, WINDOW_MILLIS,
};

pub type Verdict<T = ()> = Result<T, Reason>;

#[derive(Clone, Default)]
pub struct Model {
    pub now: u64,
    pub balances: Split,
    pub grants: Vec<Grant>,
    /// Each wallet's limits, with a new one whenever they are lifted or set anew. The last is in force.
    pub wallet_budgets: [Vec<Budget>; WALLETS],
    pub sessions: Vec<Session>,
    pub holds: Vec<Escrow>,
    pub withdrawals: Vec<Escrow>,
    pub approvals: Vec<Approval>,
    pub receipts: Vec<Receipt>,
    /// Whether a window counts a spend for as long as the rules allow, rather than as long as they demand.
    pub is_late: bool,
    references: HashMap<(usize, u8), Payment>,
    done: HashSet<usize>,
}

/// The payee, and the sorted sums.
type Payment = (usize, Sums);

/// A hold, or a withdrawal.
#[derive(Clone)]
pub struct Escrow {
    pub payee: usize,
    pub asset: usize,
    pub amount: u64,
    expires_at: u64,
    source: Source,
    /// What the payee got, and whether it was the payee who said so.
    pub outcome: Option<(u64, bool)>,
}

/// Who acts for a wallet: one of its grants, or else the wallet itself.
type Actor = Option<usize>;

fn require(holds: bool, otherwise: Reason) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise) }
}

fn payment(to: usize, sums: &Sums) -> Payment {
    let mut sums = sums.clone();
    sums.sort_unstable();
    (to, sums)
}

impl Model {
    pub fn at(now: u64) -> Self {
        Self { now, ..Self::default() }
    }

    /// Back is as after the operator's reset: what has ended stays so, and later spending counts as made then.
    pub fn move_to(&mut self, to: u64) {
        if to < self.now {
            self.set_back(to);
        }
        self.now = to;
        for hold in 0..self.holds.len() {
            if self.holds[hold].outcome.is_none() && self.holds[hold].expires_at <= self.now {
                self.resolve(hold, 0, false);
            }
        }
        self.settle_grants();
        self.settle_approvals();
    }

    pub fn apply(&mut self, step: &Step) -> Verdict {
        match *step {
            Step::Wait { millis } => self.move_to(self.now + millis),
            Step::Credit { wallet, asset, amount, .. } => self.balances[wallet][asset] += amount,
            Step::Block { redeemed } => self.follow_chain(redeemed),
            Step::Grant { wallet, key, application, ref terms, lifetime_secs } => {
                self.grant(application, Grant::new(wallet, key, terms, (self.now / 1000 + lifetime_secs) * 1000))?;
            }
            Step::Signed { serial, stamped, wallet, ref signers, ref action } => match action {
                Action::Open { .. } | Action::Update { .. } | Action::Close { .. } => {
                    let is_closed = matches!(*action, Action::Update { session, .. } | Action::Close { session, .. } if self.sessions[session].is_closed);
                    let table = self
                        .table(signers)
                        .map_err(|reason| if is_closed { Reason::UnknownAppSession } else { reason })?;
                    require(self.now.abs_diff(stamped) <= 60_000, Reason::StaleTimestamp)?;
                    require(self.done.insert(serial), Reason::Replayed)?;
                    self.play(table, action)?;
                }
                _ => self.judge(serial, stamped, wallet, signers[0], action)?,
            },
        }
        self.move_to(self.now);
        Ok(())
    }

    /// A request that one signer makes for `wallet`.
    fn judge(&mut self, serial: usize, stamped: u64, wallet: usize, signer: usize, action: &Action) -> Verdict {
        let actor = self.grant_of(signer).filter(|&grant| self.grants[grant].wallet == wallet);
        let has_new_key = matches!(action, Action::Delegate { .. } | Action::Rotate { .. });
        let stranger = if has_new_key { Reason::SignatureRequired } else { Reason::InvalidSignature };
        require(signer == wallet || actor.is_some(), stranger)?;
        require(self.now.abs_diff(stamped) <= 60_000, Reason::StaleTimestamp)?;
        let standing = match (self.standing(signer, actor), action) {
            (Err(Reason::SessionPaused), &Action::Revoke { key }) if self.is_within(key, actor) => Ok(()),
            (Err(Reason::SessionPaused), Action::ChangeKeys { change: KeyChange::Pause, .. })
                if self.may_pause(actor) =>
            {
                Ok(())
            }
            (_, &(Action::Delegate { expires_at, .. } | Action::Renew { expires_at: Some(expires_at), .. }))
                if expires_at <= self.now =>
            {
                Err(Reason::InvalidParams)
            }
            (standing, Action::Approve { .. } | Action::Deny { .. }) => Ok(standing?),
            (standing, _) => standing,
        };
        if self.is_repeat(serial, wallet, signer, actor, action).map_err(|reason| standing.err().unwrap_or(reason))? {
            return Ok(());
        }
        standing?;
        require(self.done.insert(serial), Reason::Replayed)?;
        self.act(wallet, actor, action)
    }

    fn is_repeat(
        &mut self,
        serial: usize,
        wallet: usize,
        signer: usize,
        actor: Actor,
        action: &Action,
    ) -> Verdict<bool> {
        match *action {
            Action::Transfer { to, ref sums, reference: Some(reference) } => {
                let earlier = self.references.insert((wallet, reference), payment(to, sums));
                require(earlier.as_ref().is_none_or(|it| *it == payment(to, sums)), Reason::ReferenceConflict)
                    .map(|()| earlier.is_some())
            }
            Action::Hold { .. } | Action::Withdraw { .. } | Action::Refund { .. } => Ok(self.done.contains(&serial)),
            Action::Resolve { hold, amount } => require(self.holds[hold].payee == wallet, Reason::Forbidden)
                .map(|()| self.holds[hold].outcome == Some((amount, true))),
            Action::Ask { to, ref sums, reference, .. } => {
                require(actor.is_some(), Reason::Forbidden)?;
                self.was_asked(signer, reference, &payment(to, sums))
            }
            Action::Approve { id, to, ref sums } => self.was_resolved(wallet, actor, id, Some(payment(to, sums))),
            Action::Deny { id } => self.was_resolved(wallet, actor, id, None),
            _ => Ok(false),
        }
    }

    fn act(&mut self, wallet: usize, actor: Actor, action: &Action) -> Verdict {
        match *action {
            Action::Transfer { to, ref sums, .. } => self.pay(wallet, actor, to, sums)?,
            Action::Hold { to, asset, amount, expires_at } => {
                require(self.now < expires_at && expires_at <= self.expiry(actor), Reason::InvalidParams)?;
                let hold = self.lock(wallet, actor, asset, amount, expires_at)?;
                self.holds.push(Escrow { payee: to, ..hold });
            }
            Action::Resolve { hold, amount } => {
                require(self.holds[hold].outcome.is_none(), Reason::HoldResolved)?;
                require(amount <= self.holds[hold].amount, Reason::InvalidAmount)?;
                self.resolve(hold, amount, true);
            }
            Action::Refund { receipt, amount } => self.refund(wallet, actor, receipt, amount)?,
            Action::Withdraw { amount } => {
                self.require_power(actor, Power::Withdraw)?;
                let withdrawal = self.lock(wallet, actor, BACKED, amount, (self.now / 1000 + VOUCHER_SECS) * 1000)?;
                self.withdrawals.push(withdrawal);
            }
            Action::Revoke { key } => self.revoke(wallet, actor, key)?,
            Action::Rotate { key, new, ksn } => self.rotate(wallet, actor, key, new, ksn)?,
            Action::Delegate { new, ref terms, expires_at, follows_parent } => {
                let mut new = Grant::new(wallet, new, terms, expires_at);
                new.follows_parent = follows_parent;
                self.delegate(actor, new)?;
            }
            Action::Renew { key, ref limits, expires_at, follows_parent } => {
                self.renew(wallet, actor, key, limits.as_deref(), expires_at, follows_parent)?;
            }
            Action::LimitWallet { ref limits } => {
                require(actor.is_none(), Reason::Forbidden)?;
                self.limit_wallet(wallet, limits);
            }
            Action::ChangeKeys { change, ref listed } => {
                self.change_keys(wallet, actor, change, listed.as_deref())?;
            }
            Action::Ask { to, ref sums, reference, expires_at } => {
                let (grant, payment, status) = (actor.unwrap(), payment(to, sums), ApprovalStatus::Pending);
                self.ask(Approval {
                    wallet,
                    grant,
                    key: self.grants[grant].key,
                    payment,
                    reference,
                    expires_at,
                    status,
                })?;
            }
            Action::Approve { id, .. } => self.approve(id)?,
            Action::Deny { id } => self.approvals[id].status = ApprovalStatus::Denied,
            Action::Open { .. } | Action::Update { .. } | Action::Close { .. } => unreachable!(),
        }
        Ok(())
    }

    fn debit(&mut self, wallet: usize, actor: Actor, sums: &[(usize, u64)]) -> Verdict {
        self.lineage(actor).into_iter().try_for_each(|grant| self.charge(grant, sums))?;
        for &(asset, amount) in sums {
            let balance = &mut self.balances[wallet][asset];
            *balance = balance.checked_sub(amount).ok_or(Reason::InsufficientFunds)?;
        }
        Ok(())
    }

    fn pay(&mut self, wallet: usize, actor: Actor, to: usize, sums: &[(usize, u64)]) -> Verdict {
        self.debit(wallet, actor, sums)?;
        for (asset, amount) in payment(to, &sums.to_vec()).1 {
            self.balances[to][asset] += amount;
            self.receipts.push(Receipt { payee: to, left: amount, source: self.source(wallet, actor, asset) });
        }
        Ok(())
    }

    fn lock(&mut self, payer: usize, actor: Actor, asset: usize, amount: u64, expires_at: u64) -> Verdict<Escrow> {
        self.debit(payer, actor, &[(asset, amount)])?;
        Ok(Escrow { payee: payer, asset, amount, expires_at, source: self.source(payer, actor, asset), outcome: None })
    }

    fn resolve(&mut self, hold: usize, paid: u64, by_payee: bool) {
        let Escrow { payee, asset, amount, source, .. } = self.holds[hold].clone();
        self.balances[payee][asset] += paid;
        self.receipts.extend((paid > 0).then(|| Receipt { payee, left: paid, source: source.clone() }));
        self.give_back(source, amount - paid);
        self.holds[hold].outcome = Some((paid, by_payee));
    }

    /// A final block of this moment: one voucher may be redeemed in it, and those past their deadline are refunded.
    fn follow_chain(&mut self, redeemed: Option<usize>) {
        for position in 0..self.withdrawals.len() {
            let withdrawal = self.withdrawals[position].clone();
            if redeemed == Some(position) {
                self.withdrawals[position].outcome = Some((withdrawal.amount, true));
            } else if withdrawal.outcome.is_none() && withdrawal.expires_at < self.now {
                self.withdrawals[position].outcome = Some((0, false));
                self.give_back(withdrawal.source, withdrawal.amount);
            }
        }
    }
}
