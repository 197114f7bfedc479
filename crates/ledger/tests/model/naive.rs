//! The rules as plainly as they can be put: integers, lists, and sums over history.
//!
//! A refused step may leave the model half changed; the caller throws that copy away.

use std::collections::{HashMap, HashSet};

use valetkey_protocol::{Reason, methods::Intent};

use super::steps::{ASSETS, Action, Limit, Span, Split, Step, WALLETS, WINDOW_MILLIS};

pub type Verdict<T = ()> = Result<T, Reason>;

#[derive(Clone, Default)]
pub struct Model {
    pub now: u64,
    pub balances: Split,
    pub grants: Vec<Grant>,
    pub sessions: Vec<Session>,
    pub holds: Vec<Hold>,
    /// Whether a window counts a spend for as long as the rules allow, rather than as long as they demand.
    pub is_late: bool,
    references: HashMap<(usize, u8), Payment>,
    done: HashSet<usize>,
}

#[derive(Clone, Default)]
pub struct Grant {
    pub wallet: usize,
    pub key: usize,
    application: &'static str,
    pub limits: Vec<Limit>,
    expires_at: u64,
    ended: Option<Reason>,
    spends: Vec<Spend>,
    /// Where in `spends` the lifetime count starts.
    counted_from: usize,
    /// For each asset that has ever had a window, where in `spends` that starts.
    windows_from: HashMap<usize, usize>,
}

/// The payee, and the sorted sums.
type Payment = (usize, Vec<(usize, u64)>);

#[derive(Clone)]
pub struct Hold {
    payer: usize,
    pub payee: usize,
    pub asset: usize,
    pub amount: u64,
    expires_at: u64,
    /// The grant, and the place in its `spends`.
    charged: Option<(usize, usize)>,
    /// What the payee got, and whether it was the payee who said so.
    pub outcome: Option<(u64, bool)>,
}

#[derive(Clone)]
struct Spend {
    at: u64,
    asset: usize,
    amount: u64,
    /// The limits in force when it was made.
    limits: Vec<Limit>,
    counted_from: usize,
}

#[derive(Clone, Default)]
pub struct Session {
    weights: [u64; WALLETS],
    quorum: u64,
    pub version: u64,
    pub split: Split,
    is_closed: bool,
    /// By grant and asset.
    covers: HashMap<(usize, usize), u64>,
}

/// Who acts for a wallet: one of its grants, or else the wallet itself.
type Actor = Option<usize>;
/// For each wallet, who acts for it, if anyone does.
type Table = [Option<Actor>; WALLETS];

fn require(holds: bool, otherwise: Reason) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise) }
}

fn cells() -> impl Iterator<Item = (usize, usize)> {
    (0..WALLETS).flat_map(|wallet| (0..ASSETS.len()).map(move |asset| (wallet, asset)))
}

fn total(spends: &[Spend], asset: usize) -> u64 {
    spends.iter().filter(|spend| spend.asset == asset).map(|spend| spend.amount).sum()
}

impl Grant {
    pub fn used(&self, limit: &Limit, now: u64, is_late: bool) -> u64 {
        self.sum(&self.spends, self.counted_from, limit, now, is_late)
    }

    fn with_windows(mut self) -> Self {
        for limit in self.limits.iter().filter(|limit| limit.span == Span::Window) {
            self.windows_from.entry(limit.asset).or_insert(self.spends.len());
        }
        self
    }

    fn sum(&self, spends: &[Spend], counted_from: usize, limit: &Limit, now: u64, is_late: bool) -> u64 {
        let length = WINDOW_MILLIS[limit.asset] + if is_late { WINDOW_MILLIS[limit.asset] / 16 } else { 0 };
        let from = match limit.span {
            Span::Life => counted_from,
            Span::Request => spends.len(),
            Span::Window => {
                self.windows_from[&limit.asset].max(spends.partition_point(|spend| now - spend.at > length))
            }
        };
        total(&spends[from..], limit.asset)
    }
}

impl Model {
    pub fn at(now: u64) -> Self {
        Self { now, ..Self::default() }
    }

    pub fn ending(&self, grant: &Grant) -> Option<Reason> {
        grant.ended.or((grant.expires_at <= self.now).then_some(Reason::SessionExpired))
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
    }

    fn set_back(&mut self, to: u64) {
        self.assert_within_limits();
        for grant in &mut self.grants {
            grant.expires_at = if grant.expires_at <= self.now { 0 } else { grant.expires_at };
            grant.spends.iter_mut().for_each(|spend| (spend.at, spend.limits) = (spend.at.min(to), Vec::new()));
        }
    }

    /// Goes by the history alone, and not by the checks that let each spend through.
    pub fn assert_within_limits(&self) {
        for grant in &self.grants {
            for (position, spend) in grant.spends.iter().enumerate() {
                for limit in spend.limits.iter().filter(|limit| limit.asset == spend.asset) {
                    let held = grant.sum(&grant.spends[..=position], spend.counted_from, limit, spend.at, false);
                    assert!(held.max(spend.amount) <= limit.amount, "{limit:?} was passed");
                }
            }
        }
    }

    pub fn apply(&mut self, step: &Step) -> Verdict {
        match *step {
            Step::Wait { millis } => self.move_to(self.now + millis),
            Step::Credit { wallet, asset, amount, .. } => self.balances[wallet][asset] += amount,
            Step::Grant { wallet, key, application, ref limits, lifetime_secs } => {
                let expires_at = (self.now / 1000 + lifetime_secs) * 1000;
                self.grant(Grant { wallet, key, application, limits: limits.clone(), expires_at, ..Grant::default() })?;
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
                _ => {
                    let actor = self.actor(wallet, signers[0])?;
                    require(self.now.abs_diff(stamped) <= 60_000, Reason::StaleTimestamp)?;
                    let ending = actor.and_then(|grant| self.ending(&self.grants[grant]));
                    if self.is_repeat(serial, wallet, action).map_err(|reason| ending.unwrap_or(reason))? {
                        return Ok(());
                    }
                    ending.map_or(Ok(()), Err)?;
                    require(self.done.insert(serial), Reason::Replayed)?;
                    self.act(wallet, actor, action)?;
                }
            },
        }
        Ok(())
    }

    fn grant_of(&self, key: usize) -> Option<usize> {
        self.grants.iter().position(|grant| grant.key == key)
    }

    fn grant(&mut self, mut new: Grant) -> Verdict {
        for rival in 0..self.grants.len() {
            let it = &self.grants[rival];
            if it.wallet == new.wallet && it.application == new.application && self.ending(it).is_none() {
                self.grants[rival].ended = Some(Reason::SessionReplaced);
            }
        }
        let Some(position) = self.grant_of(new.key) else {
            self.grants.push(new.with_windows());
            return Ok(());
        };
        let old = &self.grants[position];
        require(old.wallet == new.wallet && old.ended != Some(Reason::SessionRevoked), Reason::SessionKeyTaken)?;
        new.spends = old.spends.clone();
        new.counted_from = if old.expires_at <= self.now { old.spends.len() } else { old.counted_from };
        new.windows_from = old.windows_from.clone();
        self.grants[position] = new.with_windows();
        Ok(())
    }

    fn actor(&self, wallet: usize, signer: usize) -> Verdict<Actor> {
        let grant = self.grant_of(signer).filter(|&grant| self.grants[grant].wallet == wallet);
        require(signer == wallet || grant.is_some(), Reason::InvalidSignature).map(|()| grant)
    }

    fn is_repeat(&mut self, serial: usize, wallet: usize, action: &Action) -> Verdict<bool> {
        match *action {
            Action::Transfer { to, ref sums, reference: Some(reference) } => {
                let mut payment = (to, sums.clone());
                payment.1.sort_unstable();
                let earlier = self.references.insert((wallet, reference), payment.clone());
                require(earlier.as_ref().is_none_or(|it| *it == payment), Reason::ReferenceConflict)
                    .map(|()| earlier.is_some())
            }
            Action::Hold { .. } => Ok(self.done.contains(&serial)),
            Action::Resolve { hold, amount } => require(self.holds[hold].payee == wallet, Reason::Forbidden)
                .map(|()| self.holds[hold].outcome == Some((amount, true))),
            _ => Ok(false),
        }
    }

    fn resolve(&mut self, hold: usize, paid: u64, by_payee: bool) {
        let Hold { payer, payee, asset, amount, charged, .. } = self.holds[hold];
        self.balances[payee][asset] += paid;
        self.balances[payer][asset] += amount - paid;
        if let Some((grant, spend)) = charged {
            self.grants[grant].spends[spend].amount = paid;
        }
        self.holds[hold].outcome = Some((paid, by_payee));
    }

    fn act(&mut self, wallet: usize, actor: Actor, action: &Action) -> Verdict {
        match *action {
            Action::Hold { to, asset, amount, expires_at } => {
                let is_in_time =
                    self.now < expires_at && actor.is_none_or(|it| expires_at <= self.grants[it].expires_at);
                require(is_in_time, Reason::InvalidParams)?;
                let charged = actor.map(|grant| (grant, self.grants[grant].spends.len()));
                self.withdraw(wallet, actor, &[(asset, amount)])?;
                self.holds.push(Hold { payer: wallet, payee: to, asset, amount, expires_at, charged, outcome: None });
            }
            Action::Resolve { hold, amount } => {
                require(self.holds[hold].outcome.is_none(), Reason::HoldResolved)?;
                require(amount <= self.holds[hold].amount, Reason::InvalidAmount)?;
                self.resolve(hold, amount, true);
            }
            Action::Transfer { to, ref sums, .. } => {
                self.withdraw(wallet, actor, sums)?;
                sums.iter().for_each(|&(asset, amount)| self.balances[to][asset] += amount);
            }
            Action::Revoke { key } => {
                let is_live = |&it: &usize| self.grants[it].wallet == wallet && self.ending(&self.grants[it]).is_none();
                let target = self.grant_of(key).filter(is_live).ok_or(Reason::UnknownSessionKey)?;
                require(
                    actor.is_none_or(|it| it == target || self.grants[it].application == "clearnode"),
                    Reason::Forbidden,
                )?;
                self.grants[target].ended = Some(Reason::SessionRevoked);
            }
            _ => unreachable!(),
        }
        Ok(())
    }

    fn charge(&mut self, actor: Actor, sums: &[(usize, u64)]) -> Verdict {
        let Some(grant) = actor.map(|grant| &mut self.grants[grant]) else { return Ok(()) };
        for asset in 0..ASSETS.len() {
            let amount = sums.iter().filter(|sum| sum.0 == asset).map(|sum| sum.1).sum();
            if amount > 0 {
                let own: Vec<_> = grant.limits.iter().filter(|limit| limit.asset == asset).collect();
                let fits = !own.is_empty()
                    && own.iter().all(|it| grant.used(it, self.now, self.is_late) + amount <= it.amount);
                require(grant.limits.is_empty() || fits, Reason::AllowanceExceeded)?;
                grant.spends.push(Spend {
                    at: self.now,
                    asset,
                    amount,
                    limits: grant.limits.clone(),
                    counted_from: grant.counted_from,
                });
            }
        }
        Ok(())
    }

    fn withdraw(&mut self, wallet: usize, actor: Actor, sums: &[(usize, u64)]) -> Verdict {
        self.charge(actor, sums)?;
        for &(asset, amount) in sums {
            let balance = &mut self.balances[wallet][asset];
            *balance = balance.checked_sub(amount).ok_or(Reason::InsufficientFunds)?;
        }
        Ok(())
    }

    fn table(&self, signers: &[usize]) -> Verdict<Table> {
        let mut table = Table::default();
        for &signer in signers {
            if signer < WALLETS {
                table[signer] = Some(None);
                continue;
            }
            let grant = self.grant_of(signer).ok_or(Reason::InvalidSignature)?;
            if self.ending(&self.grants[grant]).is_none() {
                table[self.grants[grant].wallet].get_or_insert(Some(grant));
            }
        }
        Ok(table)
    }

    fn play(&mut self, table: Table, action: &Action) -> Verdict {
        let (number, split) = match *action {
            Action::Open { weights, quorum, split } => {
                self.sessions.push(Session { weights, quorum, ..Session::default() });
                (self.sessions.len() - 1, split)
            }
            Action::Update { session, split, .. } | Action::Close { session, split } => (session, split),
            _ => unreachable!(),
        };
        let mut session = self.sessions[number].clone();
        require(!session.is_closed, Reason::UnknownAppSession)?;
        let unsigned = if session.version == 0 { Reason::SignatureRequired } else { Reason::QuorumNotReached };
        require(table.iter().any(Option::is_some), unsigned)?;
        require(
            table.iter().flatten().flatten().all(|&it| self.grants[it].application != "chess"),
            Reason::ApplicationMismatch,
        )?;
        session.version += 1;
        if let Action::Update { version, .. } = *action {
            require(version == session.version, Reason::VersionMismatch)?;
        }
        let votes: u64 = (0..WALLETS).filter(|&it| table[it].is_some()).map(|it| session.weights[it]).sum();
        require(session.version == 1 || votes >= session.quorum, Reason::QuorumNotReached)?;

        match *action {
            Action::Open { .. } => self.deposit(&mut session, table, split)?,
            Action::Update { intent: Intent::Deposit, .. } => {
                require(cells().all(|(w, a)| split[w][a] >= session.split[w][a]), Reason::WrongDirection)?;
                require(split != session.split, Reason::Unbalanced)?;
                self.deposit(&mut session, table, split)?;
            }
            Action::Update { intent: Intent::Withdraw, .. } => {
                require(cells().all(|(w, a)| split[w][a] <= session.split[w][a]), Reason::WrongDirection)?;
                require(split != session.split, Reason::Unbalanced)?;
                cells().for_each(|(w, a)| self.balances[w][a] += session.split[w][a] - split[w][a]);
            }
            _ => self.vote(&mut session, table, split)?,
        }
        session.split = split;
        for (&(grant, asset), cover) in &mut session.covers {
            *cover = split[self.grants[grant].wallet][asset].min(*cover);
        }
        if let Action::Close { .. } = action {
            cells().for_each(|(w, a)| self.balances[w][a] += split[w][a]);
            (session.is_closed, session.split) = (true, Split::default());
        }
        self.sessions[number] = session;
        Ok(())
    }

    fn deposit(&mut self, session: &mut Session, table: Table, split: Split) -> Verdict {
        require(
            (0..WALLETS).all(|it| split[it] == session.split[it] || table[it].is_some()),
            Reason::SignatureRequired,
        )?;
        for wallet in 0..WALLETS {
            let sums: Vec<_> =
                (0..ASSETS.len()).map(|it| (it, split[wallet][it] - session.split[wallet][it])).collect();
            self.withdraw(wallet, table[wallet].flatten(), &sums)?;
            if let Some(Some(grant)) = table[wallet] {
                sums.iter().for_each(|&(asset, amount)| *session.covers.entry((grant, asset)).or_default() += amount);
            }
        }
        Ok(())
    }

    fn vote(&mut self, session: &mut Session, table: Table, split: Split) -> Verdict {
        let sum = |split: Split, asset: usize| split.iter().map(|row| row[asset]).sum::<u64>();
        require((0..ASSETS.len()).all(|asset| sum(split, asset) == sum(session.split, asset)), Reason::Unbalanced)?;
        for (wallet, asset) in cells().filter(|&(wallet, _)| session.weights[wallet] > 0) {
            if let Some(Some(grant)) = table[wallet] {
                let cover = session.covers.entry((grant, asset)).or_default();
                let (has, had) = (*cover + split[wallet][asset], session.split[wallet][asset]);
                *cover = has.saturating_sub(had);
                self.charge(Some(grant), &[(asset, had.saturating_sub(has))])?;
            }
        }
        Ok(())
    }
}
