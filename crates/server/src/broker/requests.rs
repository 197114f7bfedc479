//! From a call to who made it, and for a query on to its answer.

use serde_json::value::RawValue;
use valetkey_ledger::{Cosigners, Query, Reader, Reading};
use valetkey_protocol::{
    Reason, Refusal, Result, Signed,
    methods::Method,
    wire::{Call, Dialect, Parsed},
};

use super::{Answer, Broker, Caller, to_json};

impl Broker {
    /// A change that only its wallet and that wallet's keys sign.
    pub(super) async fn signed<M: Method>(&self, caller: &Caller, call: Parsed<'_, M>) -> Result<Signed<M>> {
        self.signed_with(caller, call, |_| Cosigners::Nobody).await
    }

    /// Reads the signatures in every way here, on the caller's thread; the writer only judges whose they are.
    pub(super) async fn signed_with<M: Method>(
        &self,
        caller: &Caller,
        call: Parsed<'_, M>,
        cosigners: fn(&M) -> Cosigners,
    ) -> Result<Signed<M>> {
        let (signed, login) = (self.recover(caller, call, cosigners).await?, caller.login().ok().flatten());
        signed.signatures().prepare(|signer| login.is_some_and(|it| signer == it.session_key || signer == it.wallet));
        Ok(signed)
    }

    async fn recover<M: Method>(
        &self,
        caller: &Caller,
        parsed: Parsed<'_, M>,
        cosigners: fn(&M) -> Cosigners,
    ) -> Result<Signed<M>> {
        let (call, login) = (parsed.call(), caller.login().ok().flatten());
        if call.dialect() == Dialect::Nitro && login.is_none() && !call.is_signed() {
            return Err(Reason::Unauthenticated.because("log in with auth_verify, and sign the request"));
        }
        let offline = parsed.signed(self.context(), login.map(|login| login.wallet));
        self.or_by_contract(caller, call, offline, cosigners).await
    }

    pub(super) async fn reader<M: Method>(&self, caller: &Caller, call: &Call<'_>) -> Result<(M, Reader)> {
        if call.is_signed() {
            let signed = self.recover::<M>(caller, call.parse(self.context())?, |_| Cosigners::Nobody).await?;
            let (params, signatures) = signed.into_parts();
            return Ok((params, Reader::Signed(signatures)));
        }
        Ok((call.params::<M>(self.context())?, caller.login()?.map_or(Reader::Anonymous, Reader::LoggedIn)))
    }

    pub(super) async fn query<M: Query>(&self, caller: &Caller, call: &Call<'_>) -> Answer {
        let answer = match self.answer_by_login::<M>(caller, call).await? {
            Some(answer) => answer,
            None => {
                let ((params, reader), rules) = (self.reader::<M>(caller, call).await?, self.rules.clone());
                self.store
                    .read(move |archive, now| to_json(&params.answer(&Reading::new(archive, &rules, now, &reader))?))
                    .await?
            }
        };
        let (bytes, most) = (answer.get().len(), self.config.limits.answer_bytes);
        self.throttle.answer(caller, bytes)?;
        if bytes > most as usize {
            return Err(Refusal::invalid_params(
                "limit",
                format_args!("the page has {bytes} bytes; at most {most}, so lower limit"),
            ));
        }
        Ok(answer)
    }

    /// The SDK signs its reads, but on a live login the signature could add nothing. A proof can: it names a wallet.
    async fn answer_by_login<M: Query>(&self, caller: &Caller, call: &Call<'_>) -> Result<Option<Box<RawValue>>> {
        let (Dialect::Nitro, true, Ok(Some(login))) = (call.dialect(), call.is_signed(), caller.login()) else {
            return Ok(None);
        };
        let (params, rules) = (call.params::<M>(self.context())?, self.rules.clone());
        let answer = self.store.read(move |archive, now| {
            let reading = Reading::new(archive, &rules, now, &Reader::LoggedIn(login));
            reading.login().ok().map(|_| to_json(&params.answer(&reading)?)).transpose()
        });
        answer.await
    }
}
