//! Requests whose signatures have been turned into addresses.

use std::sync::OnceLock;

use alloy_primitives::{eip191_hash_message, keccak256};

use crate::{Address, Digest, Evidence, ProofMessage, Reason, Result, Signature, wire::Context};

/// Params together with the signatures that were made over them.
#[derive(Debug)]
pub struct Signed<M> {
    pub(crate) params: M,
    pub(crate) signatures: Signatures,
}

impl<M> Signed<M> {
    pub fn params(&self) -> &M {
        &self.params
    }

    pub fn signatures(&self) -> &Signatures {
        &self.signatures
    }

    /// The parts can no longer authorise a change.
    pub fn into_parts(self) -> (M, Signatures) {
        (self.params, self.signatures)
    }
}

/// Who signed a request, and when. Whether they may is for the ledger to say.
#[derive(Debug)]
pub struct Signatures {
    digest: Digest,
    timestamp: u64,
    wallet: Option<Address>,
    signatories: Vec<Signatory>,
    evidence: Evidence,
}

/// One signature of a request.
#[derive(Debug)]
pub struct Signatory {
    address: Address,
    signature: Signature,
    /// The EIP-191 hashes of a NitroRPC request's text and of its digest.
    personal_digests: Option<(Digest, Digest)>,
    personal_signer: OnceLock<Option<Address>>,
}

impl Signatures {
    pub(crate) fn of_nitro(
        context: &Context,
        text: &str,
        timestamp: u64,
        signatures: Vec<Signature>,
        wallet: Option<Address>,
    ) -> Result<Self> {
        let digest = keccak256(text);
        let personal_digests = Some((eip191_hash_message(text), eip191_hash_message(digest)));
        let signatories = recover_all(context, &signatures, &digest, personal_digests)?;
        Ok(Self {
            digest,
            timestamp,
            wallet,
            signatories,
            evidence: Evidence::Nitro { text: text.to_owned(), signatures },
        })
    }

    pub(crate) fn of_proof(context: &Context, message: ProofMessage, signatures: Vec<Signature>) -> Result<Self> {
        let digest = message.digest(context.broker);
        let signatories = recover_all(context, &signatures, &digest, None)?;
        let (timestamp, wallet) = (message.timestamp, Some(message.wallet));
        Ok(Self { digest, timestamp, wallet, signatories, evidence: Evidence::Proof { message, signatures } })
    }

    /// The hash of what was signed, whichever way it was signed.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// As the client wrote it; it should be Unix milliseconds.
    pub fn timestamp(&self) -> u64 {
        self.timestamp
    }

    /// The wallet that the request is for. `None` on NitroRPC with no login.
    pub fn wallet(&self) -> Option<Address> {
        self.wallet
    }

    /// In the order sent; never empty.
    pub fn signatories(&self) -> &[Signatory] {
        &self.signatories
    }

    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    /// Works out [`Signatory::personal_signer`] ahead of need for all but the `expected`, to spare a later,
    /// busier thread.
    pub fn prepare(&self, expected: impl Fn(Address) -> bool) {
        for signatory in self.signatories.iter().filter(|signatory| !expected(signatory.address)) {
            signatory.personal_signer();
        }
    }
}

impl Signatory {
    /// The signer, if the signature was made over the request's digest.
    pub fn address(&self) -> Address {
        self.address
    }

    /// The signer, if it was made with `personal_sign` over the text of a NitroRPC request.
    pub fn personal_signer(&self) -> Option<Address> {
        *self.personal_signer.get_or_init(|| self.signature.signer(&self.personal_digests?.0).ok())
    }

    /// The signer, if it was made with `personal_sign` over the digest. That is never accepted, but worth naming.
    pub fn mistaken_signer(&self) -> Option<Address> {
        self.signature.signer(&self.personal_digests?.1).ok()
    }
}

fn recover_all(
    context: &Context,
    signatures: &[Signature],
    digest: &Digest,
    personal_digests: Option<(Digest, Digest)>,
) -> Result<Vec<Signatory>> {
    let (count, most) = (signatures.len(), context.limits.signatures);
    if count == 0 {
        return Err(Reason::SignatureRequired.because("the list of signatures is empty"));
    }
    if count > most {
        return Err(Reason::InvalidParams.because(format_args!("{count} signatures; at most {most}")).at("signatures"));
    }
    let recover = |signature: &Signature| {
        let address = signature.signer(digest)?;
        if address == context.broker {
            // The broker signs its answers, and an answer looks like a request.
            return Err(Reason::InvalidSignature.because("the broker's own signature authorises nothing"));
        }
        let personal_digests = personal_digests.filter(|_| signature.is_secp256k1());
        Ok(Signatory { address, signature: signature.clone(), personal_digests, personal_signer: OnceLock::new() })
    };
    let located = |(position, signature)| recover(signature).map_err(|it| it.at_signature(position));
    signatures.iter().enumerate().map(located).collect()
}
