use super::{
    Context, Dialect, Field,
    field::Members,
    strict::{canonical_members, check_nesting, refuse_repeated_keys},
};
use crate::{
    Address, ContractClaim, Limits, Proof, ProofMessage, Reason, Refusal, Result, Signature, Signatures, Signed,
    authorization::{ReadProof, valid_until},
    methods::Method,
};

/// A call in either dialect, out of its envelope.
#[derive(Debug)]
pub struct Call<'a> {
    params: &'a str,
    members: Result<Members<'a>>,
    nitro: Option<NitroEnvelope<'a>>,
}

#[derive(Debug)]
pub(super) struct NitroEnvelope<'a> {
    pub(super) text: &'a str,
    pub(super) timestamp: u64,
    pub(super) signatures: Vec<String>,
}

impl<'a> Call<'a> {
    /// A JSON-RPC call whose `params` member had this text.
    pub fn json_rpc(params: Option<&'a str>) -> Self {
        Self::new(params.unwrap_or("null"), None)
    }

    pub(super) fn new(params: &'a str, nitro: Option<NitroEnvelope<'a>>) -> Self {
        let is_none = params == "null" || params.strip_prefix('[').is_some_and(|rest| rest.trim() == "]");
        let params = if is_none { "{}" } else { params };
        Self { params, members: members_of(params), nitro }
    }

    /// The dialect in which it came.
    pub fn dialect(&self) -> Dialect {
        if self.nitro.is_some() { Dialect::Nitro } else { Dialect::JsonRpc }
    }

    /// The params as they were sent.
    pub fn params_text(&self) -> &'a str {
        self.params
    }

    /// Reads the params, and looks at no signature.
    pub fn params<M: Method>(&self, context: &Context) -> Result<M> {
        check_nesting(self.params, context.limits.nesting)?;
        M::read(&self.root(context)?)
    }

    fn members(&self) -> Result<&Members<'a>> {
        self.members.as_ref().map_err(Refusal::clone)
    }

    fn root(&'a self, context: &'a Context) -> Result<Field<'a>> {
        Ok(Field::root(self.params, self.members()?, context, self.dialect()))
    }

    /// Whether it comes with signatures, good or bad.
    pub fn is_signed(&self) -> bool {
        match &self.nitro {
            Some(envelope) => !envelope.signatures.is_empty(),
            None => self.members.as_ref().is_ok_and(|members| members.get("proof").is_some()),
        }
    }

    /// The first signature of a NitroRPC envelope, which at login is over the policy.
    pub fn envelope_signature(&self) -> Option<Result<Signature>> {
        Some(self.nitro.as_ref()?.signatures.first()?.parse())
    }

    /// Reads the params and finds who signed them. A NitroRPC request names no wallet, so it is for `login`'s.
    pub fn signed<M: Method>(&self, context: &Context, login: Option<Address>) -> Result<Signed<M>> {
        self.parse(context)?.signed(context, login)
    }

    /// The first half of [`Self::signed`], for a caller that has more to check before it pays for the second.
    pub fn parse<M: Method>(&self, context: &Context) -> Result<Parsed<'_, M>> {
        Ok(Parsed { call: self, params: self.params(context)? })
    }

    fn signatures<M: Method>(&self, context: &Context, login: Option<Address>) -> Result<Signatures> {
        if !self.is_signed() {
            let place = if self.nitro.is_some() { "in sig" } else { "in params.proof" };
            let hint = format_args!("{} needs a signature {place}, by the wallet or one of its session keys", M::NAME);
            return Err(Reason::SignatureRequired.because(hint));
        }
        match &self.nitro {
            Some(envelope) => {
                refuse_repeated_keys(self.members()?)?;
                let signatures =
                    envelope.signatures.iter().enumerate().map(|(position, text)| {
                        text.parse().map_err(|refusal: Refusal| refusal.at_signature(position))
                    });
                Signatures::of_nitro(
                    context,
                    envelope.text,
                    envelope.timestamp,
                    signatures.collect::<Result<_>>()?,
                    login,
                )
            }
            None => Signatures::of_proof(context, self.proof::<M>(context)?),
        }
    }

    /// Reads a JSON-RPC call as [`Self::signed`] does, but takes its first signature for a contract wallet's.
    pub fn contract_claim<M: Method>(&self, context: &Context) -> Result<ContractClaim<Signed<M>>> {
        if self.nitro.is_some() {
            return Err(Reason::InvalidSignature.because("on NitroRPC, a contract wallet signs only a policy"));
        }
        let params = self.params(context)?;
        Signed::contract_claim(params, context, self.proof::<M>(context)?)
    }

    fn proof<M: Method>(&self, context: &Context) -> Result<ReadProof> {
        let root = self.root(context)?;
        let object = root.object()?;
        let Proof { wallet, timestamp, nonce, signatures } = object.get("proof")?;
        let attempt = object.required("proof")?.object()?.get("attempt")?;
        let valid_until = valid_until::read(&object, timestamp)?;
        let method = M::NAME.to_owned();
        let params = canonical_members(self.members()?)?;
        let message = ProofMessage { wallet, method, params, timestamp, nonce };
        Ok(ReadProof { message, signatures, valid_until, attempt })
    }
}

/// A call whose params have been read, and whose signatures have not.
#[derive(Debug)]
#[non_exhaustive]
pub struct Parsed<'a, M> {
    call: &'a Call<'a>,
    params: M,
}

impl<'a, M: Method> Parsed<'a, M> {
    /// The call that the params were read from.
    pub fn call(&self) -> &'a Call<'a> {
        self.call
    }

    /// Finds who signed them, as [`Call::signed`] does.
    pub fn signed(self, context: &Context, login: Option<Address>) -> Result<Signed<M>> {
        Ok(Signed { signatures: self.call.signatures::<M>(context, login)?, params: self.params })
    }
}

/// Their number is bounded because they are kept for as long as the call is, at many times the size of their text.
fn members_of(params: &str) -> Result<Members<'_>> {
    let members: Members<'_> = serde_json::from_str(params)
        .map_err(|_| Refusal::invalid_params("params", "params go by name, in an object"))?;
    let count = members.0.len();
    let most = Limits::PARAMS;
    if count > most {
        return Err(Refusal::invalid_params("params", format_args!("params has {count} members; at most {most}")));
    }
    Ok(members)
}
