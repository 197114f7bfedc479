//! A signed policy becomes a grant and a login.

use valetkey_protocol::{
    Address, Evidence, Policy, ROOT_APPLICATION, Reason, Refusal, Result, SignedPolicy, Terms, Timestamp,
    methods::{AuthVerify, Method},
};

use super::{family, orders};
use crate::{
    Admission, Command, EmptyAllowances, Login, Marker, Names, Rules, State,
    authority::{check_attestation, check_member},
    commands::logins::first_login::ensure_tagged_wallet,
    draft::Draft,
    records::{Ending, Grant, Key, Keyring, LiveKey, SessionKey},
};

/// The answer to a challenge.
#[derive(Debug)]
pub struct GrantKey {
    pub signed: SignedPolicy,
    pub challenge_expires_at: Timestamp,
}

/// Everything that can be known about a policy before the wallet is asked to sign it. It is judged again afterwards.
pub fn check_policy(policy: &Policy, rules: &Rules, state: &dyn State, now: Timestamp) -> Result<Terms> {
    let terms = policy.terms(&rules.context, now)?;
    state.load_ahead(&[Key::SessionKey(policy.session_key), Key::Keyring(policy.wallet)], &[])?;
    check_member(rules, state, policy.wallet)?;
    if policy.is_plain_login() {
        return Ok(terms);
    }
    if rules.require_allowances && terms.limits.is_empty() {
        let hint = "allowances is empty, and this broker grants no key without one; list what the key may spend";
        return Err(Refusal::invalid_params("allowances", hint));
    }
    let earlier = state.grant_of(policy.session_key)?;
    let is_taken = |grant: &Grant| {
        grant.wallet != policy.wallet
            || grant.delegation.is_some()
            || grant.ending_for(policy.session_key, now) == Some(Ending::Revoked)
    };
    if earlier.as_deref().is_some_and(is_taken) {
        let hint = format_args!(
            "{} was revoked, is a sub-key, or belongs to another wallet; make a new key",
            policy.session_key
        );
        return Err(Reason::SessionKeyTaken.because(hint).at("session_key"));
    }
    let stays = |key: &&LiveKey| {
        key.application != policy.application && earlier.as_ref().is_none_or(|grant| grant.id != key.grant_id)
    };
    let most = rules.context.limits.live_keys;
    if Keyring::live(state, policy.wallet, now)?.keys.iter().filter(stays).count() >= most {
        return Err(Reason::TooManyKeys.because(format_args!("a wallet may have {most} live keys; revoke one first")));
    }
    Ok(terms)
}

impl GrantKey {
    fn marker(&self) -> Marker {
        Marker::new(self.challenge_expires_at, self.signed.digest(), self.signed.policy().wallet)
    }
}

impl Command for GrantKey {
    type Output = Admission;

    fn method(&self) -> &'static str {
        AuthVerify::NAME
    }

    fn evidence(&self) -> Evidence {
        self.signed.evidence()
    }

    fn names(&self, names: &mut Names) {
        let &Policy { wallet, session_key, .. } = self.signed.policy();
        names.records.extend([Key::Wallet(wallet), Key::Keyring(wallet), Key::SessionKey(session_key)]);
        // The balances are for the push that greets a login.
        names.records.extend([Key::KnownSigner(wallet), Key::Balances(wallet), Key::KeyOrders(wallet)]);
        names.markers.push(self.marker());
    }

    fn wallet(&self) -> Option<Address> {
        Some(self.signed.policy().wallet)
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Admission> {
        let policy = self.signed.policy();
        draft.attestation = self.signed.attestation();
        draft.attestation.map_or(Ok(()), |attestation| check_attestation(draft, attestation))?;
        draft.use_challenge(self.marker())?;
        let terms = check_policy(policy, draft.rules, draft, draft.now)?;
        draft.signers.push(policy.wallet);

        let wallet = ensure_tagged_wallet(draft, policy.wallet)?;
        let expires_at = terms.expires_at;
        let epoch = if policy.is_plain_login() { wallet.login_epoch } else { make_or_renew(draft, policy, terms)? };
        let login = Login { wallet: policy.wallet, session_key: policy.session_key, epoch, expires_at };
        Ok(Admission { login, application: policy.application.clone(), scope: policy.scope.clone() })
    }
}

/// Makes or renews the grant, and gives its epoch.
fn make_or_renew(draft: &mut Draft<'_>, policy: &Policy, terms: Terms) -> Result<u64> {
    orders::check_keeping_up(draft, policy.wallet)?;
    let earlier = draft.state().grant_of(policy.session_key)?;
    let id = earlier.as_ref().map_or_else(|| draft.new_id(), |earlier| earlier.id);
    let mut grant = new_grant(draft, id, policy, terms, earlier.as_deref())?;
    match &earlier {
        Some(earlier) => {
            orders::finish_for(draft, earlier)?;
            let ending = earlier.ending(draft.now);
            grant.created_at = earlier.created_at;
            grant.ksn = earlier.ksn;
            grant.previous_key = earlier.previous_key;
            grant.epoch = earlier.epoch + u64::from(ending.is_some());
            grant.last_ending = ending.or(earlier.last_ending);
            grant.paused = earlier.paused;
        }
        None => draft.put(SessionKey { address: grant.session_key, grant_id: grant.id, wallet: Some(grant.wallet) }),
    }
    add_to_keyring(draft, &grant)?;
    draft.put(grant.clone());
    if let Some(earlier) = &earlier {
        family::pass_down_renewal(draft, earlier, &grant)?;
    }
    Ok(grant.epoch)
}

/// The grant that `policy` makes. It has the spending of `earlier`, and nothing else of it.
pub(super) fn new_grant(
    draft: &mut Draft<'_>,
    id: u64,
    policy: &Policy,
    terms: Terms,
    earlier: Option<&Grant>,
) -> Result<Grant> {
    for limit in &terms.limits {
        draft.use_asset(&limit.asset)?;
    }
    let empty_means_all =
        draft.rules.empty_allowances == EmptyAllowances::Unrestricted || policy.application == ROOT_APPLICATION;
    Ok(Grant {
        id,
        wallet: policy.wallet,
        session_key: policy.session_key,
        ksn: 0,
        previous_key: None,
        application: policy.application.clone(),
        scope: policy.scope.clone(),
        permissions: terms.scope.permissions(draft.rules.enforce_scope),
        unrestricted: terms.limits.is_empty() && empty_means_all,
        recipients: terms.scope.recipients(),
        spending: draft.carry_over(earlier, &terms.limits)?,
        limits: terms.limits,
        created_at: draft.now,
        expires_at: terms.expires_at,
        ended: None,
        epoch: 0,
        last_ending: None,
        powers: terms.scope.powers(),
        paused: false,
        delegation: None,
    })
}

/// Makes `grant` its wallet's one live key for its application.
fn add_to_keyring(draft: &mut Draft<'_>, grant: &Grant) -> Result<()> {
    let mut keyring = Keyring::live(draft, grant.wallet, draft.now)?;
    keyring.keys.retain(|key| key.grant_id != grant.id);
    for rival in keyring.keys.extract_if(.., |key| key.application == grant.application) {
        family::end_grants(draft, grant.wallet, &[rival.grant_id], Ending::Replaced)?;
    }
    let application = grant.application.clone();
    let key = LiveKey { grant_id: grant.id, application, expires_at: grant.expires_at, summary: Some(grant.summary()) };
    keyring.keys.insert(keyring.keys.partition_point(|older| older.grant_id < grant.id), key);
    draft.put(keyring);
    Ok(())
}
