//! The rules as plainly as they can be put: integers, lists, and sums over history.
//!
//! A refused step may leave the model half changed; the caller throws that copy away.

use std::collections::{HashMap, HashSet};

use valetkey_protocol::{Reason, methods::Intent};

use crate::steps::{ASSETS, Action, Limit, Split, Step, WALLETS};

pub type Verdict<T = ()> = Result<T, Reason>;

#[derive(Clone, Default)]
pub struct Model {
    pub now: u64,
    pub balances: Split,
    pub grants: Vec<Grant>,
    pub sessions: Vec<Session>,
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
}

#[derive(Clone)]
struct Spend {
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
    pub fn used(&self, limit: &Limit) -> u64 {
        total(&self.spends[self.counted_from..], limit.asset)
    }
}

impl Model {
    pub fn new() -> Self {
        Self { now: 1_800_000_000_000, ..Self::default() }
    }

    pub fn ending(&self, grant: &Grant) -> Option<Reason> {
        grant.ended.or((grant.expires_at <= self.now).then_some(Reason::SessionExpired))
    }

    /// Goes by the history alone, and not by the checks that let each spend through.
    pub fn assert_within_limits(&self) {
        for grant in &self.grants {
            for (position, spend) in grant.spends.iter().enumerate() {
                for limit in spend.limits.iter().filter(|limit| limit.asset == spend.asset) {
                    assert!(total(&grant.spends[spend.counted_from..=position], spend.asset) <= limit.amount);
                }
            }
        }
    }

    pub fn apply(&mut self, step: &Step) -> Verdict {
        match *step {
            Step::Wait { millis } => self.now += millis,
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
                    require(self.now - stamped <= 60_000, Reason::StaleTimestamp)?;
                    require(self.done.insert(serial), Reason::Replayed)?;
                    self.play(table, action)?;
                }
                _ => {
                    let actor = self.actor(wallet, signers[0])?;
                    require(self.now - stamped <= 60_000, Reason::StaleTimestamp)?;
                    actor.and_then(|grant| self.ending(&self.grants[grant])).map_or(Ok(()), Err)?;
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
            self.grants.push(new);
            return Ok(());
        };
        let old = &self.grants[position];
        require(old.wallet == new.wallet && old.ended != Some(Reason::SessionRevoked), Reason::SessionKeyTaken)?;
        new.spends = old.spends.clone();
        new.counted_from = if old.expires_at <= self.now { old.spends.len() } else { old.counted_from };
        self.grants[position] = new;
        Ok(())
    }

    fn actor(&self, wallet: usize, signer: usize) -> Verdict<Actor> {
        let grant = self.grant_of(signer).filter(|&grant| self.grants[grant].wallet == wallet);
        require(signer == wallet || grant.is_some(), Reason::InvalidSignature).map(|()| grant)
    }

    fn act(&mut self, wallet: usize, actor: Actor, action: &Action) -> Verdict {
        match *action {
            Action::Transfer { to, ref sums } => {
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
        for &(asset, amount) in sums.iter().filter(|(_, amount)| *amount > 0) {
            grant.spends.push(Spend { asset, amount, limits: grant.limits.clone(), counted_from: grant.counted_from });
            let own: Vec<_> = grant.limits.iter().filter(|limit| limit.asset == asset).collect();
            let fits = !own.is_empty() && own.iter().all(|limit| grant.used(limit) <= limit.amount);
            require(grant.limits.is_empty() || fits, Reason::AllowanceExceeded)?;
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
            Action::Open { .. } => {
                self.deposit(&mut session, table, split)?;
                require(table.iter().any(Option::is_some), Reason::SignatureRequired)?;
            }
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
