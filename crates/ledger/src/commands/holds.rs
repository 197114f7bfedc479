use std::time::Duration;

use valetkey_protocol::{
    Amount, Operation, Operator, Reason, Refusal, Result, Signatures, Timestamp,
    methods::{AdminReleaseHold, CreateHold, Held, HoldStatus, ReleaseHold, SettleHold},
};

use super::{
    AdminChange, SignedChange,
    reference::{Terms, name_reference},
    transfer::check_payee,
};
use crate::{
    authority::Authority,
    draft::Draft,
    records::{AssetTerms, Hold, Key},
};

const LONGEST_HOLD: Duration = Duration::from_hours(30 * 24);

impl SignedChange for CreateHold {
    fn names(&self, signatures: &Signatures, records: &mut Vec<Key>) {
        name_reference(signatures, &self.reference, records);
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Held> {
        let (claim, Self { payee, asset, amount, reference, expires_at }) = (draft.claim(signatures)?, self.clone());
        check_payee(claim.wallet(), payee)?;
        let terms = Terms::Hold(payee, &asset, amount, Timestamp::from_expiry(expires_at));
        let first = draft.first_result(claim.wallet(), &reference, &terms);
        if let Some(Held { hold: first }) = first.map_err(|refusal| claim.conceal(refusal, draft.now))? {
            return Ok(Held { hold: draft.state().require::<Hold>(first.id)?.info() });
        }
        let authority = draft.admit(claim)?;
        authority.permit(&[Operation::Hold])?;
        let hold = Hold {
            id: draft.new_id(),
            payer: authority.wallet(),
            payee,
            grant_id: authority.grant().map(|grant| grant.id),
            session_key: authority.grant().map(|grant| grant.session_key),
            ledger: draft.use_asset(&asset)?.ledger,
            asset,
            amount,
            settled: Amount::ZERO,
            status: HoldStatus::Pending,
            reference,
            expires_at: check_expiry(expires_at, &authority, draft.now)?,
            created_at: draft.now,
            resolved_by: None,
        };
        draft.reserve(&authority, &hold)?;
        Ok(Held { hold: hold.info() })
    }
}

impl SignedChange for SettleHold {
    fn names(&self, _: &Signatures, records: &mut Vec<Key>) {
        records.push(Key::Hold(self.hold_id));
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Held> {
        draft.resolve_as_payee(signatures, self.hold_id, HoldStatus::Settled, self.amount)
    }
}

impl SignedChange for ReleaseHold {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Held> {
        draft.resolve_as_payee(signatures, self.hold_id, HoldStatus::Released, Amount::ZERO)
    }
}

impl AdminChange for AdminReleaseHold {
    fn decide(&self, _: Operator, draft: &mut Draft<'_>) -> Result<Held> {
        let hold = draft.hold(self.hold_id)?;
        if hold.status == HoldStatus::Released {
            return Ok(Held { hold: hold.info() });
        }
        check_pending(&hold, draft.now)?;
        Ok(Held { hold: draft.resolve(hold, HoldStatus::Released, Amount::ZERO)?.info() })
    }
}

impl Draft<'_> {
    fn hold(&self, id: u64) -> Result<Hold> {
        self.state()
            .get(id)?
            .ok_or_else(|| Reason::UnknownHold.because(format_args!("no hold has the id {id}")).at("hold_id"))
    }

    fn resolve_as_payee(
        &mut self,
        signatures: &Signatures,
        id: u64,
        status: HoldStatus,
        settled: Amount,
    ) -> Result<Held> {
        let claim = self.claim(signatures)?;
        let (hold, key) = (self.hold(id).map_err(|refusal| claim.conceal(refusal, self.now))?, claim.signer().key());
        let is_repeat = claim.wallet() == hold.payee && (hold.status, hold.settled) == (status, settled);
        // A key learns the outcome of what it signed itself, whatever has become of it.
        if is_repeat && key == hold.resolved_by {
            return Ok(Held { hold: hold.info() });
        }
        claim.check_active(self.now)?;
        if claim.wallet() != hold.payee {
            return Err(Reason::Forbidden.because("only its payee can settle or release a hold"));
        }
        if is_repeat {
            return claim.permit(&[Operation::Settle]).map(|()| Held { hold: hold.info() });
        }
        self.admit(claim)?.permit(&[Operation::Settle])?;
        check_pending(&hold, self.now)?;
        let refuse = |complaint: String| {
            Reason::InvalidAmount.because(format_args!("amount is {settled}; {complaint}")).at("amount")
        };
        if settled > hold.amount {
            return Err(refuse(format!("only {} {} is held", hold.amount, hold.asset)));
        }
        settled
            .fit(self.state().require::<AssetTerms>(hold.asset.clone())?.decimals)
            .map_err(|it| refuse(it.to_string()))?;
        Ok(Held { hold: self.resolve(Hold { resolved_by: key, ..hold }, status, settled)?.info() })
    }
}

fn check_pending(hold: &Hold, now: Timestamp) -> Result<()> {
    match if hold.is_due(now) { HoldStatus::Expired } else { hold.status } {
        HoldStatus::Pending => Ok(()),
        status => {
            Err(Reason::HoldResolved.because(format_args!("hold {} is {status}, with {} paid", hold.id, hold.settled)))
        }
    }
}

fn check_expiry(value: u64, authority: &Authority, now: Timestamp) -> Result<Timestamp> {
    let furthest = now.plus(LONGEST_HOLD);
    let latest = authority.grant().map_or(furthest, |grant| grant.expires_at.min(furthest));
    let fault = match Timestamp::from_expiry(value) {
        Some(expires_at) if expires_at <= now => {
            format!("which has passed; send Unix seconds later than {}", now.as_secs())
        }
        Some(expires_at) if expires_at <= latest => return Ok(expires_at),
        _ => "which is too far ahead".to_owned(),
    };
    let why = if latest == furthest { "30 days from now" } else { "when the key expires" };
    let hint = format_args!("expires_at is {value}, {fault}; the latest is {}, {why}", latest.as_secs());
    Err(Refusal::invalid_params("expires_at", hint))
}
