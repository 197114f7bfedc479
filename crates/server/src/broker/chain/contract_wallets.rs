//! Signatures that count for nobody offline may be a contract wallet's. Only then is the node asked.

use std::time::Duration;

use uuid::Uuid;
use valetkey_ledger::{Cosigners, Provenance, internal::has_signed_with_own_key};
use valetkey_protocol::{
    Address, ContractClaim, Digest, Evidence, Policy, Reason, Result, Signature, Signed, SignedPolicy,
    methods::Method,
    wire::{Call, Dialect},
};

use super::ChainAccess;
use crate::broker::{Broker, Caller};

const LONGEST_SIGNATURE: usize = 16 * 1024;
/// With the wait for a turn.
const LONGEST_QUESTION: Duration = Duration::from_secs(5);
impl Broker {
    pub(in crate::broker) async fn verify_policy(
        &self,
        caller: &Caller,
        policy: Policy,
        challenge: Uuid,
        signature: Signature,
    ) -> Result<SignedPolicy> {
        let refusal = match policy.clone().verify(challenge, signature.clone()) {
            Err(refusal) => refusal,
            verified => return verified,
        };
        let new_key = Cosigners::Listed(vec![policy.session_key]);
        self.ask_about(caller, policy.contract_claim(challenge, signature), new_key, Err(refusal)).await
    }

    /// Gives `offline`, the call as it reads without a node, unless its first signature is a contract wallet's.
    pub(in crate::broker) async fn or_by_contract<M: Method>(
        &self,
        caller: &Caller,
        call: &Call<'_>,
        offline: Result<Signed<M>>,
        cosigners: fn(&M) -> Cosigners,
    ) -> Result<Signed<M>> {
        let cosigners = match &offline {
            _ if call.dialect() != Dialect::JsonRpc => return offline,
            Ok(signed) => {
                let (Some(chain), Evidence::Proof { message, .. }) = (&self.chain, signed.signatures().evidence())
                else {
                    return offline;
                };
                let pair = (message.wallet, signed.signatures().signatories()[0].address());
                if pair.0 == pair.1 || chain.settled_signers.get(&pair).is_some() {
                    return offline;
                }
                cosigners(signed.params())
            }
            // A first signature that names nobody is no cosigner's.
            Err(refusal) if refusal.details.position == Some(0) => Cosigners::Nobody,
            Err(_) => return offline,
        };
        match call.contract_claim(self.context()) {
            // Boxed, so that every call does not carry room for this.
            Ok(claim) => Box::pin(self.ask_about(caller, claim, cosigners, offline)).await,
            Err(refusal) => Err(refusal),
        }
    }

    async fn ask_about<T>(
        &self,
        caller: &Caller,
        claim: ContractClaim<T>,
        cosigners: Cosigners,
        offline: Result<T>,
    ) -> Result<T> {
        let wallet = claim.wallet();
        let signer = claim.offline_signer();
        let Some(chain) = &self.chain else {
            return self.explain_contract_form(caller, offline, wallet, claim.signature()).await;
        };
        match caller.lane.read(move |archive, _| Provenance::of(archive, wallet, signer, &cosigners)).await? {
            Provenance::Unknown => {}
            provenance => {
                let settled = signer.filter(|_| provenance == Provenance::Settled);
                settled.inspect(|&signer| chain.settled_signers.insert((wallet, signer), ()));
                return self.explain_contract_form(caller, offline, wallet, claim.signature()).await;
            }
        }
        let bytes = claim.signature().as_bytes().len();
        if bytes > LONGEST_SIGNATURE {
            let hint = format_args!("it has {bytes} bytes; a contract wallet's may have {LONGEST_SIGNATURE}");
            return Err(Reason::InvalidSignature.because(hint));
        }
        caller.tab.admit_login()?;
        match chain.ask_wallet(wallet, claim.digest(), claim.signature().clone()).await? {
            Some(block) => Ok(claim.confirm(block)),
            None => offline.map_err(|refusal| {
                refusal.and(format_args!("nor does a contract at {wallet} accept it on chain {}", chain.settings.id))
            }),
        }
    }

    /// Says why no node was asked, if a signature that `offline` refuses has the form of a contract wallet's.
    async fn explain_contract_form<T>(
        &self,
        caller: &Caller,
        offline: Result<T>,
        wallet: Address,
        signature: &Signature,
    ) -> Result<T> {
        let refusal = match offline {
            Err(refusal) if has_contract_form(signature) => refusal,
            offline => return offline,
        };
        Err(if caller.lane.read(move |archive, _| has_signed_with_own_key(archive, wallet)).await? {
            refusal.and(format_args!(
                "wallet {wallet} has signed with its own key before, so it must sign with its own key, and not in a \
                 contract's form, even after an upgrade by EIP-7702"
            ))
        } else if self.chain.is_none() {
            refusal.and("if it is a contract wallet's (ERC-1271 or ERC-6492), this broker has no [chain] to ask")
        } else {
            refusal
        })
    }
}

impl ChainAccess {
    async fn ask_wallet(&self, wallet: Address, digest: Digest, signature: Signature) -> Result<Option<u64>> {
        // The node's own words stay out of it: they are the operator's business.
        let away =
            || Reason::Unavailable.because("the signature may be a contract wallet's, and the chain cannot be asked");
        if !self.view.lock().is_adopted {
            return Err(away());
        }
        let question = async {
            let _turn = self.wallet_questions.acquire().await;
            let answer = self.node.ask_wallet(self.settings.id, wallet, digest, signature.as_bytes()).await;
            answer.inspect_err(|error| tracing::debug!(%wallet, %error, "cannot ask a contract wallet")).ok()
        };
        tokio::time::timeout(LONGEST_QUESTION, question).await.ok().flatten().ok_or_else(away)
    }
}

/// A contract wallet's is empty, or longer than a key's, or has a `v` of its own.
fn has_contract_form(signature: &Signature) -> bool {
    let bytes = signature.as_bytes();
    bytes.is_empty() || bytes.len() > 65 || matches!(bytes.get(64), Some(31 | 32))
}
