//! Keys: how they are made, changed and ended, and what they may spend.

use valetkey_protocol::{Power, Reason};

use super::{Actor, Budget, KeyChange, Limit, Model, Terms, Verdict, require};

#[derive(Clone, Default)]
pub struct Grant {
    pub wallet: usize,
    pub key: usize,
    /// From before each rotation.
    pub old_keys: Vec<usize>,
    pub parent: Actor,
    pub(super) follows_parent: bool,
    pub application: &'static str,
    pub budget: Budget,
    pub powers: Vec<Power>,
    may_rotate: bool,
    pub is_paused: bool,
    pub ending: Option<Reason>,
    expires_at: u64,
}

impl Grant {
    pub(super) fn new(wallet: usize, key: usize, terms: &Terms, expires_at: u64) -> Self {
        let Terms { limits, powers, may_rotate } = terms.clone();
        let mut grant = Self { wallet, key, powers, may_rotate, expires_at, ..Self::default() };
        grant.budget.set_limits(&limits);
        grant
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
            grant.budget.set_back(to);
        }
        self.wallet_budgets.iter_mut().flatten().for_each(|budget| budget.set_back(to));
    }

    pub fn assert_within_limits(&self) {
        let of_keys = self.grants.iter().map(|grant| &grant.budget);
        of_keys.chain(self.wallet_budgets.iter().flatten()).for_each(Budget::assert_kept);
    }

    pub(super) fn grant(&mut self, application: &'static str, mut new: Grant) -> Verdict {
        require(!new.budget.limits.is_empty() || !new.powers.contains(&Power::Refund), Reason::InvalidParams)?;
        new.application = application;
        for rival in self.grants.iter_mut().filter(|it| it.parent.is_none() && it.ending.is_none()) {
            if rival.wallet == new.wallet && rival.application == application {
                rival.ending = Some(Reason::SessionReplaced);
            }
        }
        let Some(position) = self.grant_of(new.key) else {
            self.grants.push(new);
            return Ok(());
        };
        let old = self.grants[position].clone();
        let is_own = old.wallet == new.wallet && old.key == new.key && old.parent.is_none();
        require(is_own && old.ending != Some(Reason::SessionRevoked), Reason::SessionKeyTaken)?;
        let Grant { mut budget, old_keys, is_paused, expires_at, .. } = old;
        if expires_at <= self.now {
            budget.begin_a_new_life();
        }
        budget.set_limits(&new.budget.limits);
        self.grants[position] = Grant { budget, old_keys, is_paused, ..new };
        Ok(())
    }

    pub(super) fn delegate(&mut self, parent: Actor, new: Grant) -> Verdict {
        require(parent.is_some(), Reason::Forbidden)?;
        self.require_power(parent, Power::Delegate)?;
        require(self.grant_of(new.key).is_none(), Reason::SessionKeyTaken)?;
        require(self.lineage(parent).len() <= 3, Reason::TooManyKeys)?;
        let expires_at = if new.follows_parent { new.expires_at } else { new.expires_at.min(self.expiry(parent)) };
        self.grants.push(Grant { parent, expires_at, ..new });
        Ok(())
    }

    pub(super) fn renew(
        &mut self,
        wallet: usize,
        actor: Actor,
        key: usize,
        limits: Option<&[Limit]>,
        expires_at: Option<u64>,
        follows_parent: Option<bool>,
    ) -> Verdict {
        let target = self.live_grant(wallet, key)?;
        let parent = self.grants[target].parent;
        require(parent.is_some(), Reason::UnknownSessionKey)?;
        require(actor.is_none_or(|it| self.lineage(parent).contains(&it)), Reason::Forbidden)?;
        self.require_power(actor, Power::Delegate).map_err(|_| Reason::Forbidden)?;

        let parents_end = self.expiry(parent);
        let grant = &mut self.grants[target];
        let has_a_new_end = expires_at.is_some() || grant.follows_parent;
        grant.follows_parent = follows_parent.unwrap_or(grant.follows_parent);
        grant.expires_at = expires_at.unwrap_or(grant.expires_at);
        if has_a_new_end && !grant.follows_parent {
            grant.expires_at = grant.expires_at.min(parents_end);
        }
        if let Some(limits) = limits {
            grant.budget.set_limits(limits);
        }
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

    pub(super) fn may_pause(&self, actor: Actor) -> bool {
        self.require_power(actor, Power::Pause).is_ok()
    }

    pub(super) fn change_keys(
        &mut self,
        wallet: usize,
        actor: Actor,
        change: KeyChange,
        listed: Option<&[usize]>,
    ) -> Verdict {
        require(actor.is_none() || (change == KeyChange::Pause && self.may_pause(actor)), Reason::Forbidden)?;
        let own = |&key: &usize| self.grant_of(key).filter(|&it| self.grants[it].wallet == wallet);
        let chosen: Vec<_> = match listed {
            Some(keys) => keys.iter().map(own).collect::<Option<_>>().ok_or(Reason::UnknownSessionKey)?,
            None => {
                (0..self.grants.len()).filter(|&it| self.grants[it].wallet == wallet && Some(it) != actor).collect()
            }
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

    /// The wallet's limits bear what its topmost key does.
    pub(super) fn charge(&mut self, grant: usize, sums: &[(usize, u64)]) -> Verdict {
        let grant = &mut self.grants[grant];
        grant.budget.charge(sums, self.now, self.is_late)?;
        let over_all = self.wallet_budgets[grant.wallet].last_mut().filter(|_| grant.parent.is_none());
        over_all.map_or(Ok(()), |budget| budget.charge(sums, self.now, self.is_late))
    }

    pub(super) fn limit_wallet(&mut self, wallet: usize, limits: &[Limit]) {
        let budgets = &mut self.wallet_budgets[wallet];
        if limits.is_empty() || budgets.last().is_none_or(|budget| budget.limits.is_empty()) {
            budgets.push(Budget::of_a_wallet());
        }
        budgets.last_mut().unwrap().set_limits(limits);
    }
}
