use std::time::Duration;

use valetkey_protocol::{
    Amount, Operation, Operator, Reason, Refusal, Result, Signatures, Timestamp,
    methods::{AdminReleaseHold, CreateHold, Held, HoldStatus, ReleaseHold, SettleHold},
};

use super::{
    payee::{check_has_key, check_payee},
    reference::{Payers, Verdict, name_reference, repeat_or_admit},
    terms::PaymentTerms,
};
use crate::{
    AdminChange, SignedChange,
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
        let claim = draft.claim(signatures)?;
        let Self { payee, asset, amount, reference, expires_at } = self.clone();
        check_payee(claim.wallet(), payee)?;
        let terms = PaymentTerms::Hold(payee, &asset, amount, Timestamp::from_expiry(expires_at));
        let authority = match repeat_or_admit(draft, claim, &reference, &terms, Payers::Members)? {
            Verdict::Repeat(Held { hold }) => return Ok(Held { hold: draft.state().require::<Hold>(hold.id)?.info() }),
            Verdict::New(authority) => authority,
        };
        authority.permit(&[Operation::Hold])?;
        check_has_key(draft.rules, "payee", payee)?;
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
        draft.reserve_hold(&authority, &hold)?;
        Ok(Held { hold: hold.info() })
    }
}

impl SignedChange for SettleHold {
    fn names(&self, _: &Signatures, records: &mut Vec<Key>) {
        records.push(Key::Hold(self.hold_id));
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Held> {
        resolve_as_payee(draft, signatures, self.hold_id, HoldStatus::Settled, self.amount)
    }
}

impl SignedChange for ReleaseHold {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Held> {
        resolve_as_payee(draft, signatures, self.hold_id, HoldStatus::Released, Amount::ZERO)
    }
}

impl AdminChange for AdminReleaseHold {
    fn decide(&self, _: Operator, draft: &mut Draft<'_>) -> Result<Held> {
        let hold = find(draft, self.hold_id)?;
        if hold.status == HoldStatus::Released {
            return Ok(Held { hold: hold.info() });
        }
        check_pending(&hold, draft.now)?;
        Ok(Held { hold: draft.resolve_hold(hold, HoldStatus::Released, Amount::ZERO)?.info() })
    }
}

fn find(draft: &Draft<'_>, id: u64) -> Result<Hold> {
    draft
        .state()
        .get(id)?
        .ok_or_else(|| Reason::UnknownHold.because(format_args!("no hold has the id {id}")).at("hold_id"))
}

fn resolve_as_payee(
    draft: &mut Draft<'_>,
    signatures: &Signatures,
    id: u64,
    status: HoldStatus,
    settled: Amount,
) -> Result<Held> {
    let claim = draft.claim(signatures)?;
    let hold = find(draft, id).map_err(|refusal| claim.conceal(refusal, draft.now))?;
    let key = claim.signer().key();
    let is_repeat = claim.wallet() == hold.payee && (hold.status, hold.settled) == (status, settled);
    // A key learns the outcome of what it signed itself, whatever has become of it.
    if is_repeat && key == hold.resolved_by {
        return Ok(Held { hold: hold.info() });
    }
    claim.check_active(draft.now)?;
    if claim.wallet() != hold.payee {
        return Err(Reason::Forbidden.because("only its payee can settle or release a hold"));
    }
    if is_repeat {
        return claim.permit(&[Operation::Settle]).map(|()| Held { hold: hold.info() });
    }
    draft.admit(claim)?.permit(&[Operation::Settle])?;
    check_pending(&hold, draft.now)?;
    let refuse = |complaint: String| {
        Reason::InvalidAmount.because(format_args!("amount is {settled}; {complaint}")).at("amount")
    };
    if settled > hold.amount {
        return Err(refuse(format!("only {} {} is held", hold.amount, hold.asset)));
    }
    settled
        .fit(draft.state().require::<AssetTerms>(hold.asset.clone())?.decimals)
        .map_err(|it| refuse(it.to_string()))?;
    Ok(Held { hold: draft.resolve_hold(Hold { resolved_by: key, ..hold }, status, settled)?.info() })
}

fn check_pending(hold: &Hold, now: Timestamp) -> Result<()> {
    let status = if hold.is_due(now) { HoldStatus::Expired } else { hold.status };
    if status == HoldStatus::Pending {
        return Ok(());
    }
    Err(Reason::HoldResolved.because(format_args!("hold {} is {status}, with {} paid", hold.id, hold.settled)))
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
