//! Payments that a key has asked for.

use valetkey_protocol::{Power, Reason, methods::ApprovalStatus};

use super::{Actor, Model, Payment, Verdict, require};

#[derive(Clone)]
pub struct Approval {
    pub wallet: usize,
    pub grant: usize,
    pub key: usize,
    pub payment: Payment,
    pub reference: u8,
    pub expires_at: u64,
    pub status: ApprovalStatus,
}

impl Model {
    pub(super) fn settle_approvals(&mut self) {
        for position in 0..self.approvals.len() {
            let Approval { wallet, grant, ref payment, reference, expires_at, status, .. } = self.approvals[position];
            let expires_at = expires_at.min(self.expiry(Some(grant)));
            let status = match self.references.get(&(wallet, reference)) {
                _ if status != ApprovalStatus::Pending => status,
                Some(paid) if paid == payment => ApprovalStatus::Approved,
                None if self.now < expires_at && self.grants[grant].ending.is_none() => status,
                _ => ApprovalStatus::Expired,
            };
            (self.approvals[position].status, self.approvals[position].expires_at) = (status, expires_at);
        }
    }

    pub(super) fn was_asked(&self, key: usize, reference: u8, payment: &Payment) -> Verdict<bool> {
        let grant = self.grant_of(key).unwrap();
        let wallet = self.grants[grant].wallet;
        let asked = self.approvals.iter().find(|it| (it.wallet, it.reference) == (wallet, reference));
        if asked.is_some_and(|it| it.key != key) {
            require(self.grants[grant].key == key, Reason::SessionRevoked)?;
            self.grants[grant].ending.map_or(Ok(()), Err)?;
            self.require_power(Some(grant), Power::Ask)?;
        }
        let earlier = asked.map(|it| &it.payment).or(self.references.get(&(wallet, reference)));
        require(earlier.is_none_or(|it| it == payment), Reason::ReferenceConflict).map(|()| asked.is_some())
    }

    pub(super) fn ask(&mut self, new: Approval) -> Verdict {
        self.require_power(Some(new.grant), Power::Ask)?;
        require(self.now < new.expires_at, Reason::InvalidParams)?;
        let root = |it: &Approval| self.lineage(Some(it.grant)).pop();
        let pending = self.approvals.iter().filter(|it| it.status == ApprovalStatus::Pending);
        let own = pending.clone().filter(|it| it.grant == new.grant).count();
        let of_its_family = pending.filter(|it| root(it) == root(&new)).count();
        let is_paid = self.references.contains_key(&(new.wallet, new.reference));
        require(is_paid || (own < 10 && of_its_family < 100), Reason::RateLimited)?;
        self.approvals.push(new);
        Ok(())
    }

    /// Whether it has been approved already, with `signed` for terms, or else denied already.
    pub(super) fn was_resolved(
        &self,
        wallet: usize,
        actor: Actor,
        id: usize,
        signed: Option<Payment>,
    ) -> Verdict<bool> {
        let approval = &self.approvals[id];
        require(signed.is_none() || actor.is_none(), Reason::Forbidden)?;
        require(approval.wallet == wallet, Reason::UnknownApproval)?;
        require(actor.is_none() || self.is_within(self.grants[approval.grant].key, actor), Reason::Forbidden)?;
        require(signed.as_ref().is_none_or(|it| *it == approval.payment), Reason::ReferenceConflict)?;
        let wanted = if signed.is_some() { ApprovalStatus::Approved } else { ApprovalStatus::Denied };
        require([wanted, ApprovalStatus::Pending].contains(&approval.status), Reason::ApprovalResolved)?;
        Ok(approval.status == wanted)
    }

    pub(super) fn approve(&mut self, id: usize) -> Verdict {
        let Approval { wallet, reference, payment, .. } = self.approvals[id].clone();
        self.pay(wallet, None, payment.0, &payment.1)?;
        self.references.insert((wallet, reference), payment);
        Ok(())
    }
}
