use alloy_primitives::keccak256;
use valetkey_protocol::{
    Address, Digest, Evidence, Reason, Result, Signatures, Signed,
    methods::{AdminInvite, CreateInvitation, Method, Register, Registered},
    wire::future_expiry,
};

use crate::{
    Admin, Command, Names, Registration, SignedChange,
    authority::check_member,
    commands::claimed_wallet,
    draft::Draft,
    records::{Invitation, Wallet},
};

/// Makes an invitation. The ledger has no randomness, so the caller makes the code, and only its hash is kept.
#[derive(Debug)]
pub struct Invite {
    by: Inviter,
    code_hash: Digest,
}

#[derive(Debug)]
enum Inviter {
    Member(Box<Signed<CreateInvitation>>),
    Operator(Admin<AdminInvite>),
}

impl Invite {
    pub fn by_member(request: Signed<CreateInvitation>, code: &str) -> Self {
        Self { by: Inviter::Member(request.into()), code_hash: keccak256(code) }
    }

    pub fn by_operator(request: Admin<AdminInvite>, code: &str) -> Self {
        Self { by: Inviter::Operator(request), code_hash: keccak256(code) }
    }
}

impl Command for Invite {
    type Output = ();

    fn method(&self) -> &'static str {
        if let Inviter::Member(_) = self.by { CreateInvitation::NAME } else { AdminInvite::NAME }
    }

    fn evidence(&self) -> Evidence {
        match &self.by {
            Inviter::Member(request) => request.signatures().evidence().clone(),
            Inviter::Operator(request) => request.to_evidence(),
        }
    }

    fn names(&self, _: &mut Names) {}

    fn wallet(&self) -> Option<Address> {
        if let Inviter::Member(request) = &self.by { Some(claimed_wallet(request.signatures())) } else { None }
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        let (inviter, (max_uses, expires_at, invitee)) = match &self.by {
            Inviter::Member(request) => {
                let it = request.params();
                (
                    Some(draft.authorize(request.signatures())?.wallet_itself()?),
                    (it.max_uses, it.expires_at, it.invitee),
                )
            }
            Inviter::Operator(Admin { params: it, .. }) => (None, (it.max_uses, it.expires_at, it.invitee)),
        };
        // More than can ever be used, and what every store can count.
        let uses_left = max_uses.min(i64::MAX.cast_unsigned());
        let expires_at = future_expiry(expires_at, draft.now)?;
        draft.put(Invitation { code_hash: self.code_hash, inviter, invitee, uses_left, expires_at });
        Ok(())
    }
}

impl SignedChange for Register {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Registered> {
        let claim = draft.claim_as_newcomer(signatures, None)?;
        let address = draft.admit_guest(claim)?.wallet_itself()?;
        draft.keep_out_of_history();
        let wallet = draft.state().get(address)?.unwrap_or_else(|| Wallet::new(address));
        if !wallet.is_member {
            match self.invitation.as_deref().filter(|_| draft.rules.registration == Registration::Invite) {
                Some(code) => use_invitation(draft, code.trim(), address)?,
                None => check_member(draft.rules, draft, address)?,
            }
            draft.put(Wallet { is_member: true, ..wallet });
        }
        Ok(Registered { address })
    }
}

fn use_invitation(draft: &mut Draft<'_>, code: &str, newcomer: Address) -> Result<()> {
    let fault = match draft.state().get::<Invitation>(keccak256(code))? {
        None => "is unknown",
        Some(it) if it.expires_at <= draft.now => "has expired",
        Some(it) if it.uses_left == 0 => "is used up",
        Some(it) if it.invitee.is_some_and(|invitee| invitee != newcomer) => "is for another wallet",
        Some(it) => {
            draft.put(Invitation { uses_left: it.uses_left - 1, ..it });
            return Ok(());
        }
    };
    Err(Reason::InvalidInvitation.because(format_args!("the code {fault}")).at("invitation"))
}
