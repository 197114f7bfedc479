//! Requests whose signatures have been turned into addresses.

use std::sync::OnceLock;

use alloy_primitives::{eip191_hash_message, keccak256};

use super::ReadProof;
use crate::{
    Address, Attempt, Attestation, ContractClaim, Digest, Evidence, Reason, Refusal, Result, Signature, Timestamp,
    wire::Context,
};

/// Params together with the signatures that were made over them.
#[derive(Debug)]
pub struct Signed<M> {
    pub(crate) params: M,
    pub(crate) signatures: Signatures,
}

impl<M> Signed<M> {
    /// What was signed.
    pub fn params(&self) -> &M {
        &self.params
    }

    /// Who signed it, and when.
    pub fn signatures(&self) -> &Signatures {
        &self.signatures
    }

    /// Takes the proof's first signature for that of the contract at its wallet, and reads the others.
    pub(crate) fn contract_claim(params: M, context: &Context, proof: ReadProof) -> Result<ContractClaim<Self>> {
        let signatures = proof.signatures.clone();
        check_count(context, &signatures)?;
        let wallet = proof.message.wallet;
        let first = signatures[0].clone();
        let mut unread = Signatures::unread_proof(context, proof);
        unread.signatories.push(Signatory::new(wallet, first.clone(), None));
        let signatures = unread.recover(context, signatures, None)?;
        Ok(ContractClaim::new(wallet, signatures.digest, first, Self { params, signatures }, |signed, attestation| {
            signed.signatures.signatories[0].attestation = Some(attestation);
        }))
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
    valid_until: Option<Timestamp>,
    attempt: Option<Digest>,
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
    personal_digests: Option<[Digest; 2]>,
    /// Who would have signed each of those.
    personal_signers: [OnceLock<Option<Address>>; 2],
    attestation: Option<Attestation>,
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
        let evidence = Evidence::Nitro { text: text.to_owned(), signatures: signatures.clone() };
        let unread =
            Self { digest, timestamp, valid_until: None, attempt: None, wallet, signatories: Vec::new(), evidence };
        unread.recover(context, signatures, Some([eip191_hash_message(text), eip191_hash_message(digest)]))
    }

    pub(crate) fn of_proof(context: &Context, proof: ReadProof) -> Result<Self> {
        let signatures = proof.signatures.clone();
        Self::unread_proof(context, proof).recover(context, signatures, None)
    }

    fn unread_proof(context: &Context, ReadProof { message, signatures, valid_until, attempt }: ReadProof) -> Self {
        Self {
            digest: message.digest(context.broker),
            timestamp: message.timestamp,
            valid_until,
            attempt: attempt.as_ref().map(Attempt::digest),
            wallet: Some(message.wallet),
            signatories: Vec::new(),
            evidence: Evidence::Proof { message, signatures },
        }
    }

    /// Reads those of `signatures` that have no signatory yet.
    fn recover(
        mut self,
        context: &Context,
        signatures: Vec<Signature>,
        personal_digests: Option<[Digest; 2]>,
    ) -> Result<Self> {
        check_count(context, &signatures)?;
        for (position, signature) in signatures.into_iter().enumerate().skip(self.signatories.len()) {
            let address = signature.signer(&self.digest).map_err(|it| self.explain(it).at_signature(position))?;
            if address == context.broker {
                // The broker signs its answers, and an answer looks like a request.
                let refusal = Reason::InvalidSignature.because("the broker's own signature authorises nothing");
                return Err(refusal.at_signature(position));
            }
            let personal_digests = personal_digests.filter(|_| signature.is_secp256k1());
            self.signatories.push(Signatory::new(address, signature, personal_digests));
        }
        Ok(self)
    }

    /// The hash of what was signed, whichever way it was signed.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// As the client wrote it; it should be Unix milliseconds.
    pub fn timestamp(&self) -> u64 {
        self.timestamp
    }

    /// The request's [`valid_until`](crate::ValidUntil), if that is later than its timestamp.
    pub fn valid_until(&self) -> Option<Timestamp> {
        self.valid_until
    }

    /// The hash of the proof's [`Attempt`], if it has one.
    pub fn attempt(&self) -> Option<Digest> {
        self.attempt
    }

    /// The wallet that the request is for. `None` on NitroRPC with no login.
    pub fn wallet(&self) -> Option<Address> {
        self.wallet
    }

    /// In the order sent; never empty.
    pub fn signatories(&self) -> &[Signatory] {
        &self.signatories
    }

    /// What the journal keeps of the request.
    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    /// Adds to the refusal of an unknown signer what a good signature would be over.
    pub fn explain(&self, refusal: Refusal) -> Refusal {
        let message = match self.evidence {
            Evidence::Proof { .. } => {
                "the EIP-712 Request, whose params is the RFC 8785 text of the params without proof (keys sorted, no \
                 spaces), with one timestamp and nonce for all signers, and with EIP712Domain among the types for \
                 eth_signTypedData_v4"
            }
            Evidence::Nitro { .. }
            | Evidence::Policy { .. }
            | Evidence::Nonce { .. }
            | Evidence::Operator { .. }
            | Evidence::Clock => {
                "the keccak256 of the req array, byte for byte as it is sent, and the same bytes for all signers"
            }
        };
        refusal.with_message_to_sign(message, self.digest)
    }

    /// Does now all the curve arithmetic that judging the request could need, to spare a later, busier thread. A
    /// signature by one of the `expected` is over the digest, and needs no other reading.
    pub fn prepare(&self, expected: impl Fn(Address) -> bool) {
        for signatory in &self.signatories {
            if expected(signatory.address) {
                signatory.personal_signers.iter().for_each(|signer| _ = signer.set(None));
            } else {
                signatory.personal_signer();
                signatory.mistaken_signer();
            }
        }
    }
}

fn check_count(context: &Context, signatures: &[Signature]) -> Result<()> {
    let count = signatures.len();
    let most = context.limits.signatures;
    if count == 0 {
        return Err(Reason::SignatureRequired.because("the list of signatures is empty"));
    }
    if count > most {
        return Err(Reason::InvalidParams.because(format_args!("{count} signatures; at most {most}")).at("signatures"));
    }
    Ok(())
}

impl Signatory {
    fn new(address: Address, signature: Signature, personal_digests: Option<[Digest; 2]>) -> Self {
        Self { address, signature, personal_digests, personal_signers: Default::default(), attestation: None }
    }

    /// `None` if the signature was read offline.
    pub fn attestation(&self) -> Option<Attestation> {
        self.attestation
    }

    /// The signer, if the signature was made over the request's digest.
    pub fn address(&self) -> Address {
        self.address
    }

    /// The signer, if it was made with `personal_sign` over the text of a NitroRPC request.
    pub fn personal_signer(&self) -> Option<Address> {
        self.read_as_personal(0)
    }

    /// The signer, if it was made with `personal_sign` over the digest. That is never accepted, but worth naming.
    pub fn mistaken_signer(&self) -> Option<Address> {
        self.read_as_personal(1)
    }

    fn read_as_personal(&self, reading: usize) -> Option<Address> {
        *self.personal_signers[reading].get_or_init(|| self.signature.signer(&self.personal_digests?[reading]).ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Limits, SecretKey, Sign};

    #[test]
    fn preparing_leaves_nothing_to_recover() {
        let context = Context { broker: Address::ZERO, assets: Vec::new(), limits: Limits::default() };
        let [expected, other] = [1, 2].map(|byte| SecretKey::from_bytes(&[byte; 32]).unwrap());
        let made = vec![expected.sign(&keccak256("[]")), other.sign(&eip191_hash_message("[]"))];
        let signatures = Signatures::of_nitro(&context, "[]", 0, made, None).unwrap();
        signatures.prepare(|signer| signer == expected.address());

        let readings = signatures.signatories.iter().flat_map(|it| &it.personal_signers);
        let known: Vec<_> = readings.map(|reading| *reading.get().unwrap()).collect();
        assert_eq!(known[..3], [None, None, Some(other.address())]);
    }
}
