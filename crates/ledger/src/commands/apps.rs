//! App sessions: who must sign, and which changes each intent allows.

use valetkey_protocol::{
    Address, Operation, Operator, ROOT_APPLICATION, Reason, Refusal, Result, Signatures, excerpt,
    methods::{
        AdminCloseAppSession, Allocation, AppDefinition, AppProtocol, AppState, AppStatus, CloseAppSession,
        CreateAppSession, Intent, Share, SubmitAppState,
    },
};

use super::{AdminChange, SignedChange, payments::payee::check_has_key};
use crate::{
    Cosigners,
    authority::Assembly,
    draft::Draft,
    money::Outflow,
    records::{AppSession, AppSessionId, Key, Pot},
};

impl SignedChange for CreateAppSession {
    fn cosigners(&self) -> Cosigners {
        Cosigners::Listed(self.definition.participants.clone())
    }

    fn names(&self, _: &Signatures, records: &mut Vec<Key>) {
        records.push(Key::AppSessionId(self.definition.id()));
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<AppState> {
        let definition = &self.definition;
        let id = self.definition.id();
        check_participants(definition, &self.allocations)?;
        let assembly = draft.gather(signatures, &definition.participants)?;
        if assembly.authorities.is_empty() {
            let refusal =
                Reason::SignatureRequired.because("at least one participant, or a live key of one, must sign");
            return Err(assembly.explain(refusal, |_| true));
        }
        if AppSession::find(draft, id)?.is_some() {
            return Err(Reason::AppSessionExists.because(format_args!("{id} has this definition; change the nonce")));
        }
        check_keys(draft, definition, &assembly, &[Operation::AppCreate])?;
        for (position, &participant) in definition.participants.iter().enumerate() {
            let field = format!("definition.participants[{position}]");
            check_has_key(draft.rules, &field, participant).map_err(|refusal| refusal.about(participant))?;
        }

        let mut session = AppSession {
            number: draft.new_id(),
            id,
            definition: definition.clone(),
            status: AppStatus::Open,
            version: 0,
            pot: Pot::default(),
            session_data: None,
            created_at: draft.now,
            updated_at: draft.now,
        };
        draft.name_shares(&mut session.pot, &self.allocations)?;
        take_deposits(draft, &mut session, &assembly, &self.allocations)?;
        draft.put(AppSessionId { id, number: session.number });
        Ok(advance(draft, session, &self.session_data))
    }
}

impl SignedChange for SubmitAppState {
    fn cosigners(&self) -> Cosigners {
        Cosigners::Participants(self.app_session_id)
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<AppState> {
        let mut session = AppSession::load(draft, self.app_session_id)?;
        let convened = convene(draft, &mut session, signatures, &self.allocations, &[Operation::AppSubmit]);
        let assembly = convened.map_err(|mut refusal| {
            if refusal.reason == Reason::QuorumNotReached {
                refusal.details.intent = self.intent.or(Some(Intent::Operate));
            }
            refusal
        })?;
        let intent = check_version(&session, self)?;
        let applied = check_quorum(&session.definition, &assembly).and_then(|()| {
            draft.name_shares(&mut session.pot, &self.allocations)?;
            match intent {
                Intent::Operate => operate(draft, &mut session, &assembly, &self.allocations),
                Intent::Deposit => {
                    let deposits = differences(&session.pot, &self.allocations, intent)?;
                    take_deposits(draft, &mut session, &assembly, &deposits)
                }
                Intent::Withdraw => differences(&session.pot, &self.allocations, intent)?
                    .iter()
                    .try_for_each(|part| draft.redeem_share(session.id, &mut session.pot, part)),
            }
        });
        applied.map_err(|refusal| refusal.with(|details| details.intent = Some(intent)))?;
        Ok(advance(draft, session, &self.session_data))
    }
}

impl SignedChange for CloseAppSession {
    fn cosigners(&self) -> Cosigners {
        Cosigners::Participants(self.app_session_id)
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<AppState> {
        let mut session = AppSession::load(draft, self.app_session_id)?;
        let either = [Operation::AppCreate, Operation::AppSubmit];
        let assembly = convene(draft, &mut session, signatures, &self.allocations, &either)?;
        check_quorum(&session.definition, &assembly)?;
        operate(draft, &mut session, &assembly, &self.allocations)?;
        close(draft, session, &self.session_data)
    }
}

impl AdminChange for AdminCloseAppSession {
    fn decide(&self, _: Operator, draft: &mut Draft<'_>) -> Result<AppState> {
        let session = AppSession::load(draft, self.app_session_id)?;
        session.check_open()?;
        close(draft, session, &None)
    }
}

/// The participants who have signed an update to an open session, which this readies for it.
fn convene(
    draft: &mut Draft<'_>,
    session: &mut AppSession,
    signatures: &Signatures,
    split: &[Share],
    operations: &[Operation],
) -> Result<Assembly> {
    let assembly = draft.gather(signatures, &session.definition.participants);
    // A resend of the close itself is judged as any resend is.
    if !assembly.as_ref().is_err_and(|refusal| matches!(refusal.reason, Reason::Replayed | Reason::StaleTimestamp)) {
        session.check_open()?;
    }
    // Only now, or a stranger or an ended key could learn who takes part, and how far the session has come.
    let assembly = assembly?;
    if assembly.authorities.is_empty() {
        return Err(assembly.explain(too_few_votes(0, session.definition.quorum), |_| true));
    }
    check_participants(&session.definition, split)?;
    check_keys(draft, &session.definition, &assembly, operations)?;
    draft.trim_covers(&mut session.pot)?;
    Ok(assembly)
}

fn check_keys(
    draft: &Draft<'_>,
    definition: &AppDefinition,
    assembly: &Assembly,
    operations: &[Operation],
) -> Result<()> {
    for (authority, grant) in assembly.authorities.iter().filter_map(|it| Some((it, it.grant()?))) {
        if grant.application != definition.application && grant.application != ROOT_APPLICATION {
            let key = grant.session_key;
            let held = excerpt(&grant.application);
            let wanted = excerpt(&definition.application);
            let hint = format_args!("key {key} is for {held:?}, and the session is for {wanted:?}");
            return Err(Reason::ApplicationMismatch.because(hint).about(grant.wallet));
        }
        authority.permit(operations).map_err(|refusal| refusal.about(grant.wallet))?;
        // A vote within the key's cover is no debit, so the hook would not see whom it favours.
        if definition.weight_of(grant.wallet) > 0 {
            authority.permit_recipients(&players(draft, definition)).map_err(|refusal| refusal.about(grant.wallet))?;
        }
    }
    Ok(())
}

/// Who can come to own a pot's money. The broker may fill a seat, but can have no share.
fn players(draft: &Draft<'_>, definition: &AppDefinition) -> Vec<Address> {
    definition.participants.iter().copied().filter(|wallet| *wallet != draft.rules.context.broker).collect()
}

/// Each participant who adds money must have signed.
fn take_deposits(
    draft: &mut Draft<'_>,
    session: &mut AppSession,
    assembly: &Assembly,
    deposits: &[Share],
) -> Result<()> {
    let players = players(draft, &session.definition);
    let mut funders = Vec::new();
    for &wallet in &players {
        let own = deposits.iter().filter(|share| share.participant == wallet && !share.amount.is_zero());
        let sums: Vec<_> = own.map(|it| Allocation { asset: it.asset.clone(), amount: it.amount }).collect();
        if !sums.is_empty() {
            let signer = assembly.authorities.iter().find(|signer| signer.wallet() == wallet);
            funders.push((signer.ok_or_else(|| assembly.explain(unsigned_deposit(wallet), |it| it == wallet))?, sums));
        }
    }
    let to = Outflow { method: draft.method(), account: session.id.into(), recipients: &players };
    funders.iter().try_for_each(|(signer, sums)| {
        let blame =
            |refusal: Refusal| refusal.and(format_args!("see participant {}", signer.wallet())).about(signer.wallet());
        draft.fund_pot(to, &mut session.pot, signer, sums).map_err(blame)
    })
}

fn operate(draft: &mut Draft<'_>, session: &mut AppSession, assembly: &Assembly, split: &[Share]) -> Result<()> {
    let voters: Vec<_> =
        assembly.authorities.iter().filter(|signer| session.definition.weight_of(signer.wallet()) > 0).collect();
    let to = Outflow {
        method: draft.method(),
        account: session.id.into(),
        recipients: &players(draft, &session.definition),
    };
    draft.redistribute(to, &mut session.pot, split, &voters)
}

fn close(draft: &mut Draft<'_>, mut session: AppSession, session_data: &Option<String>) -> Result<AppState> {
    draft.pay_out_pot(session.id, &mut session.pot)?;
    Ok(advance(draft, AppSession { status: AppStatus::Closed, ..session }, session_data))
}

fn advance(draft: &mut Draft<'_>, mut session: AppSession, session_data: &Option<String>) -> AppState {
    session.version += 1;
    session.updated_at = draft.now;
    session.session_data = session_data.clone().or(session.session_data);
    let state = session.state();
    draft.put(session);
    state
}

fn unsigned_deposit(wallet: Address) -> Refusal {
    let hint = format_args!("participant {wallet} puts money in, so it or one of its live keys must sign");
    Reason::SignatureRequired.because(hint).about(wallet)
}

fn check_participants(definition: &AppDefinition, split: &[Share]) -> Result<()> {
    match split.iter().map(|share| share.participant).find(|wallet| !definition.participants.contains(wallet)) {
        Some(outsider) => {
            let hint = format_args!("allocations names {outsider}, which is not a participant");
            Err(Refusal::invalid_params("allocations", hint).about(outsider))
        }
        None => Ok(()),
    }
}

fn check_version(session: &AppSession, update: &SubmitAppState) -> Result<Intent> {
    let protocol = session.definition.protocol;
    let expected = session.version + 1;
    // Clients that cannot leave a number out send 0 for none.
    match (protocol, update.intent, update.version.unwrap_or(0)) {
        (AppProtocol::V2, None, 0) => Ok(Intent::Operate),
        (AppProtocol::V2, ..) => {
            Err(Reason::ProtocolMismatch.because(format_args!("{protocol} takes no intent or version")))
        }
        (_, None, _) => {
            Err(Refusal::invalid_params("intent", format_args!("intent is missing, and {protocol} needs it")))
        }
        (_, Some(intent), version) if version == expected => Ok(intent),
        (_, _, version) => Err(Reason::VersionMismatch
            .because(format_args!("the next version is {expected}, not {version}"))
            .with(|details| (details.expected, details.received) = (Some(expected), Some(version)))),
    }
}

fn check_quorum(definition: &AppDefinition, assembly: &Assembly) -> Result<()> {
    // Each participant is here at most once, and the sum of all weights was checked.
    let weight = assembly.authorities.iter().map(|it| definition.weight_of(it.wallet())).sum();
    if weight >= definition.quorum {
        return Ok(());
    }
    Err(assembly.explain(too_few_votes(weight, definition.quorum), |wallet| definition.weight_of(wallet) > 0))
}

fn too_few_votes(weight: u64, quorum: u64) -> Refusal {
    let hint =
        format_args!("the participants who signed, themselves or by a live key, weigh {weight} of the {quorum} needed");
    Reason::QuorumNotReached.because(hint).with(|it| (it.expected, it.received) = (Some(quorum), Some(weight)))
}

/// How far each share moves in a deposit or a withdrawal. A share that is left out stays as it is.
fn differences(pot: &Pot, split: &[Share], intent: Intent) -> Result<Vec<Share>> {
    let mut moves = Vec::new();
    for share @ Share { participant, asset, amount } in split {
        let held = pot.held(*participant, asset);
        let difference = if intent == Intent::Deposit { amount.checked_sub(held) } else { held.checked_sub(*amount) };
        let difference = difference.ok_or_else(|| {
            let hint = format_args!("a {intent} cannot take the {asset} of {participant} from {held} to {amount}");
            Reason::WrongDirection.because(hint).about(*participant).with(|it| it.asset = Some(asset.clone()))
        })?;
        moves.extend((!difference.is_zero()).then(|| Share { amount: difference, ..share.clone() }));
    }
    if moves.is_empty() {
        return Err(Reason::Unbalanced.because(format_args!("a {intent} must change at least one share")));
    }
    Ok(moves)
}
