use std::time::Duration;

use serde::{Serialize, Serializer};
use valetkey_protocol::{
    Address, Amount, Asset, Digest, Evidence, Power, Reason, Refusal, Result, Signed, Timestamp, U256,
    chain::{Cap, VaultState, Voucher, format_units},
    excerpt,
    methods::{Method, Withdraw, WithdrawalStatus, WithdrawalUpdate},
};

use super::{
    payee::{check_has_key, would_be_lost},
    reference::{Payers, Verdict, name_reference, repeat_or_admit},
    terms::PaymentTerms,
};
use crate::{
    ChainRules, Command, Names, Rules, State,
    commands::{claimed_wallet, note_unnamed_wallet},
    damage::damaged,
    draft::Draft,
    money::Backing,
    records::{Chain, Key, KnownSigner, Milestone, Occasion, StrayRedemption, VoucherId, Withdrawal},
};

/// What a broker that has caught up with the chain saw there a moment ago.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sighting {
    /// The time of the final block.
    pub final_time: Timestamp,
    pub vault: VaultState,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct MakeWithdrawal {
    pub signed: Signed<Withdraw>,
    /// `None` while the broker is behind.
    pub sighting: Option<Sighting>,
}

/// The journal keeps it as an answer that has no transaction, so that no voucher is signed before it is on disk.
#[derive(Debug)]
#[non_exhaustive]
pub struct Withdrawn(pub Withdrawal);

impl Sighting {
    pub fn new(final_time: Timestamp, vault: VaultState) -> Self {
        Self { final_time, vault }
    }
}

impl Serialize for Withdrawn {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        WithdrawalUpdate::new(self.0.info(None)).serialize(serializer)
    }
}

impl Command for MakeWithdrawal {
    type Output = Withdrawn;

    fn method(&self) -> &'static str {
        Withdraw::NAME
    }

    fn evidence(&self) -> Evidence {
        self.signed.signatures().evidence().clone()
    }

    fn names(&self, names: &mut Names) {
        let signatures = self.signed.signatures();
        let params = self.signed.params();
        names.add_signers(signatures);
        name_reference(signatures, &params.reference, &mut names.records);
        names.records.push(Key::KnownSigner(params.to));
    }

    fn wallet(&self) -> Option<Address> {
        Some(claimed_wallet(self.signed.signatures()))
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Withdrawn> {
        self.withdraw(draft).map(Withdrawn).map_err(|it| note_unnamed_wallet(it, self.signed.signatures(), draft))
    }
}

impl MakeWithdrawal {
    pub fn new(signed: Signed<Withdraw>, sighting: Option<Sighting>) -> Self {
        Self { signed, sighting }
    }

    fn withdraw(&self, draft: &mut Draft<'_>) -> Result<Withdrawal> {
        let signatures = self.signed.signatures();
        let rules = draft.rules;
        let claim = draft.claim(signatures)?;
        let Withdraw { asset, amount, to, reference, .. } = self.signed.params().clone();
        let terms = PaymentTerms::Withdrawal(to, &asset, amount);
        let authority = match repeat_or_admit(draft, claim, &reference, &terms, Payers::AnyWallet)? {
            Verdict::Repeat(WithdrawalUpdate { withdrawal, .. }) => return draft.state().require(withdrawal.id),
            Verdict::New(authority) => authority,
        };
        authority.permit_power(Power::Withdraw)?;
        let (chain, vault, backed) = backing_of(rules, self.signed.params())?;
        check_recipient(draft, rules, signatures.evidence(), to)?;
        let sighting = check_status(draft, rules, self.sighting.as_ref())?;
        let id = Voucher::id_for(rules.context.broker, authority.wallet(), &reference);
        check_unredeemed(draft, id, &reference)?;
        check_since_restore(draft, chain, sighting)?;
        Backing::of(draft, rules, &asset)?.map_or(Ok(()), |backing| backing.check_covers(Amount::ZERO))?;
        let units = amount.to_units(backed.decimals).ok_or_else(|| damaged("an amount does not fit its asset"))?;
        check_vault(rules, &sighting.vault)?;
        check_cap(&sighting.vault, backed, units, chain.voucher_ttl)?;

        let deadline = Timestamp::from_secs(draft.now.plus(chain.voucher_ttl).as_secs());
        let withdrawal = Withdrawal {
            id: draft.new_id(),
            asset,
            amount,
            reference,
            grant_id: authority.grant().map(|grant| grant.id),
            session_key: authority.grant().map(|grant| grant.session_key),
            chain_id: chain.id,
            vault,
            voucher: Voucher::new(id, authority.wallet(), backed.token, to, units, deadline),
            status: WithdrawalStatus::Pending,
            created_at: draft.now,
            tx_hash: None,
        };
        draft.lock_withdrawal(&authority, &withdrawal)?;
        draft.put(VoucherId { id, withdrawal: withdrawal.id });
        Ok(withdrawal)
    }
}

/// The chain, the vault and the asset.
fn backing_of<'a>(rules: &'a Rules, Withdraw { asset, .. }: &Withdraw) -> Result<(&'a ChainRules, Address, &'a Asset)> {
    let backing = || {
        let chain = rules.chain.as_ref()?;
        Some((chain, chain.vault?, rules.backed_assets().find(|it| it.symbol == *asset)?))
    };
    backing().ok_or_else(|| {
        Reason::Unsupported
            .because(format_args!("no vault backs {asset}, so only the operator can pay it out"))
            .at("asset")
    })
}

fn check_recipient(state: &dyn State, rules: &Rules, evidence: &Evidence, to: Address) -> Result<()> {
    check_has_key(rules, "to", to)?;
    let what = if to == Address::ZERO {
        "the zero address"
    } else if to == rules.context.broker {
        "the broker"
    } else if evidence.is_unfit_for_chains(to)
        || state.view::<KnownSigner>(to)?.is_some_and(|it| it.is_unfit_for_chains)
    {
        "an Ed25519 or M of N address, which cannot sign on a chain"
    } else {
        return Ok(());
    };
    Err(would_be_lost("to", what))
}

fn unavailable(why: impl std::fmt::Display) -> Refusal {
    Reason::Unavailable.because(format_args!("withdrawals wait, because {why}"))
}

fn check_status<'a>(state: &dyn State, rules: &Rules, sighting: Option<&'a Sighting>) -> Result<&'a Sighting> {
    let chain = state.view::<Chain>(())?;
    if chain.as_ref().is_some_and(|chain| chain.stopped.is_some()) {
        return Err(unavailable("the broker has stopped reading the chain until its operator has looked"));
    }
    let is_current = chain.is_some_and(|chain| chain.is_current(rules));
    sighting.filter(|_| is_current).ok_or_else(|| unavailable("the broker is behind the chain"))
}

fn check_unredeemed(state: &dyn State, id: Digest, reference: &str) -> Result<()> {
    let Some(stray) = state.view::<StrayRedemption>(id)? else { return Ok(()) };
    let reference = excerpt(reference);
    let tx_hash = stray.redemption.origin.tx_hash;
    let hint = format_args!("the vault has already paid under {reference:?}, in transaction {tx_hash}");
    Err(Reason::ReferenceConflict.because(hint).at("reference"))
}

fn check_since_restore(state: &dyn State, chain: &ChainRules, sighting: &Sighting) -> Result<()> {
    let until = state.view::<Milestone>(Occasion::Restore)?.map(|restore| restore.at.plus(chain.voucher_ttl));
    match until.filter(|until| sighting.final_time < *until) {
        Some(until) => {
            Err(unavailable(format_args!("the ledger was restored; they resume with a final block of {until}")))
        }
        None => Ok(()),
    }
}

fn check_vault(rules: &Rules, vault: &VaultState) -> Result<()> {
    if vault.is_paused {
        return Err(unavailable("the vault is paused"));
    }
    if rules.vault_key().is_none_or(|key| key.address() != vault.signer) {
        return Err(unavailable("the vault names another signer than this broker's vault key"));
    }
    Ok(())
}

/// Other pending vouchers do not count: anyone with funds could otherwise use the cap up without sending any.
fn check_cap(vault: &VaultState, asset: &Asset, units: U256, voucher_ttl: Duration) -> Result<()> {
    let Asset { token, symbol, decimals, .. } = asset;
    let cap = vault.caps.iter().copied().find(|cap| cap.token == *token);
    let cap = cap.unwrap_or(Cap::new(*token, U256::ZERO, U256::ZERO));
    let hint = match cap.wait_for(units) {
        Some(wait) if wait <= voucher_ttl => return Ok(()),
        Some(wait) => format!(
            "the vault's daily cap has {} {symbol} left, and could pay at most {} before a voucher's deadline; withdraw \
             less, or try again in {} minutes",
            format_units(cap.left, *decimals),
            format_units(cap.left_after(voucher_ttl), *decimals),
            wait.as_secs().div_ceil(60),
        ),
        None => format!("the vault pays at most {} {symbol} a day", format_units(cap.daily, *decimals)),
    };
    Err(Reason::InvalidAmount.because(hint).at("amount"))
}
