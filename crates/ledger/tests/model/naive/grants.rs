//! Keys: how they are made, changed and ended, and what they may spend.

use std::collections::HashMap;

use valetkey_protocol::{Power, Reason};

use super::{ASSETS, Actor, KeyChange, Limit, Model, Span, Terms, Verdict, WINDOW_MILLIS, require};

#[derive(Clone, Default)]
pub struct Grant {
    pub wallet: usize,
    pub key: usize,
    /// From before each rotation.
    pub old_keys: Vec<usize>,
    pub parent: Actor,
    pub application: &'static str,
    pub limits: Vec<Limit>,
    pub powers: Vec<Power>,
    may_rotate: bool,
    pub is_paused: bool,
    pub ending: Option<Reason>,
    expires_at: u64,
    pub(super) spends: Vec<Spend>,
    /// Where in `spends` the lifetime count starts.
    counted_from: usize,
    /// For each asset that has ever had a window, where in `spends` that starts.
    windows_from: HashMap<usize, usize>,
}

#[derive(Clone)]
pub struct Spend {
    at: u64,
    asset: usize,
    pub amount: u64,
    /// The limits in force when it was made.
    limits: Vec<Limit>,
    counted_from: usize,
}

fn total(spends: &[Spend], asset: usize) -> u64 {
    spends.iter().filter(|spend| spend.asset == asset).map(|spend| spend.amount).sum()
}

impl Grant {
    pub(super) fn new(wallet: usize, key: usize, terms: &Terms, expires_at: u64) -> Self {
        let Terms { limits, powers, may_rotate } = terms.clone();
        Self { wallet, key, limits, powers, may_rotate, expires_at, ..Self::default() }
    }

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
    pub fn grant_of(&self, key: usize) -> Option<usize> {
        self.grants.iter().position(|grant| grant.key == key || grant.old_keys.contains(&key))
    }

    /// The actor's grant, and each above it.
    pub fn lineage(&self, actor: Actor) -> Vec<usize> {
        std::iter::successors(actor, |&grant| self.grants[grant].parent).collect()
    }

    pub fn expiry(&self, actor: Actor) -> u64 {
        self.lineage(actor).iter().map(|&grant| self.grants[grant].expires_at).min().unwrap_or(u64::MAX)
    }

    /// Whether `signer`, who is `actor`, may make changes.
    pub(super) fn standing(&self, signer: usize, actor: Actor) -> Verdict {
        if let Some(grant) = actor.map(|grant| &self.grants[grant]) {
            require(grant.key == signer, Reason::SessionRevoked)?;
            grant.ending.map_or(Ok(()), Err)?;
        }
        require(self.lineage(actor).iter().all(|&grant| !self.grants[grant].is_paused), Reason::SessionPaused)
    }

    pub(super) fn require_power(&self, actor: Actor, power: Power) -> Verdict {
        require(self.lineage(actor).iter().all(|&it| self.grants[it].powers.contains(&power)), Reason::ScopeDenied)
    }

    /// Notes each key that has ended. A parent comes before the keys below it.
    pub(super) fn settle_grants(&mut self) {
        for position in 0..self.grants.len() {
            let parent = self.grants[position].parent.map(|it| (self.grants[it].application, self.grants[it].ending));
            let grant = &mut self.grants[position];
            if grant.ending.is_none() {
                (grant.application, grant.ending) = parent.unwrap_or((grant.application, None));
                grant.ending = grant.ending.or((grant.expires_at <= self.now).then_some(Reason::SessionExpired));
            }
        }
    }

    pub(super) fn set_back(&mut self, to: u64) {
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

    pub(super) fn grant(&mut self, application: &'static str, mut new: Grant) -> Verdict {
        new.application = application;
        for rival in self.grants.iter_mut().filter(|it| it.parent.is_none() && it.ending.is_none()) {
            if rival.wallet == new.wallet && rival.application == application {
                rival.ending = Some(Reason::SessionReplaced);
            }
        }
        let Some(position) = self.grant_of(new.key) else {
            self.grants.push(new.with_windows());
            return Ok(());
        };
        let old = self.grants[position].clone();
        let is_own = old.wallet == new.wallet && old.key == new.key && old.parent.is_none();
        require(is_own && old.ending != Some(Reason::SessionRevoked), Reason::SessionKeyTaken)?;
        new.counted_from = if old.expires_at <= self.now { old.spends.len() } else { old.counted_from };
        let Grant { spends, windows_from, old_keys, is_paused, .. } = old;
        self.grants[position] = Grant { spends, windows_from, old_keys, is_paused, ..new }.with_windows();
        Ok(())
    }

    pub(super) fn delegate(&mut self, parent: Actor, new: Grant) -> Verdict {
        require(parent.is_some(), Reason::Forbidden)?;
        self.require_power(parent, Power::Delegate)?;
        require(self.grant_of(new.key).is_none(), Reason::SessionKeyTaken)?;
        require(self.lineage(parent).len() <= 3, Reason::TooManyKeys)?;
        let expires_at = new.expires_at.min(self.expiry(parent));
        self.grants.push(Grant { parent, expires_at, ..new }.with_windows());
        Ok(())
    }

    fn live_grant(&self, wallet: usize, key: usize) -> Verdict<usize> {
        let is_live = |&it: &usize| self.grants[it].wallet == wallet && self.grants[it].ending.is_none();
        self.grant_of(key).filter(is_live).ok_or(Reason::UnknownSessionKey)
    }

    /// Whether `key` is the actor's own, or lies below it.
    pub(super) fn is_within(&self, key: usize, actor: Actor) -> bool {
        actor.is_some_and(|actor| self.lineage(self.grant_of(key)).contains(&actor))
    }

    pub(super) fn revoke(&mut self, wallet: usize, actor: Actor, key: usize) -> Verdict {
        let target = self.live_grant(wallet, key)?;
        let is_root = |it: usize| {
            matches!(self.grants[it], Grant { application: "clearnode", parent: None, may_rotate: false, .. })
        };
        require(actor.is_none_or(is_root) || self.is_within(key, actor), Reason::Forbidden)?;
        self.grants[target].ending = Some(Reason::SessionRevoked);
        Ok(())
    }

    pub(super) fn rotate(&mut self, wallet: usize, actor: Actor, key: usize, new: usize, ksn: usize) -> Verdict {
        require(actor.is_none_or(|it| self.grants[it].key == key), Reason::SignatureRequired)?;
        require(self.lineage(actor).iter().all(|&it| self.grants[it].may_rotate), Reason::ScopeDenied)?;
        let target = self.live_grant(wallet, key)?;
        require(ksn == self.grants[target].old_keys.len(), Reason::StaleKsn)?;
        require(self.grant_of(new).is_none(), Reason::SessionKeyTaken)?;
        let old = std::mem::replace(&mut self.grants[target].key, new);
        self.grants[target].old_keys.push(old);
        if actor.is_none() {
            for child in self.grants.iter_mut().filter(|it| it.parent == Some(target)) {
                child.ending.get_or_insert(Reason::SessionRevoked);
            }
            self.approvals.iter_mut().filter(|it| it.grant == target).for_each(|it| it.expires_at = 0);
        }
        Ok(())
    }

    pub(super) fn change_keys(&mut self, wallet: usize, change: KeyChange, listed: Option<&[usize]>) -> Verdict {
        let own = |&key: &usize| self.grant_of(key).filter(|&it| self.grants[it].wallet == wallet);
        let chosen: Vec<_> = match listed {
            Some(keys) => keys.iter().map(own).collect::<Option<_>>().ok_or(Reason::UnknownSessionKey)?,
            None => (0..self.grants.len()).filter(|&it| self.grants[it].wallet == wallet).collect(),
        };
        for position in chosen {
            match (&mut self.grants[position], change) {
                (Grant { ending: Some(_), .. }, _) => {}
                (grant, KeyChange::Revoke) => grant.ending = Some(Reason::SessionRevoked),
                (grant, change) => grant.is_paused = change == KeyChange::Pause,
            }
        }
        Ok(())
    }

    pub(super) fn charge(&mut self, grant: usize, sums: &[(usize, u64)]) -> Verdict {
        let grant = &mut self.grants[grant];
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
}
