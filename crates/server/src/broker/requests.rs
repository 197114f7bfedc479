//! From a call to who made it, and for a query on to its answer.

use std::time::Duration;

use serde_json::value::RawValue;
use valetkey_ledger::{Cosigners, Query, Reader, Reading};
use valetkey_protocol::{
    Reason, Refusal, Result, Signed,
    methods::Method,
    wire::{Call, Dialect, Parsed},
};
use valetkey_store::internal::Tab;

use super::{Answer, Broker, Caller, to_json, too_many};
use crate::Login;

const WAIT_FOR_READERS: Duration = Duration::from_secs(1);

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
        let signed = self.recover(caller, call, cosigners).await?;
        let login = caller.login().ok().flatten();
        signed.signatures().prepare(|signer| login.is_some_and(|it| signer == it.session_key || signer == it.wallet));
        Ok(signed)
    }

    async fn recover<M: Method>(
        &self,
        caller: &Caller,
        parsed: Parsed<'_, M>,
        cosigners: fn(&M) -> Cosigners,
    ) -> Result<Signed<M>> {
        let call = parsed.call();
        let login = caller.login().ok().flatten();
        if call.dialect() == Dialect::Nitro && login.is_none() && !call.is_signed() {
            return Err(Reason::Unauthenticated.because("log in with auth_verify, and sign the request"));
        }
        let offline = parsed.signed(self.context(), login.map(|login| login.wallet));
        self.or_by_contract(caller, call, offline, cosigners).await
    }

    /// The caller's login, if it has one that still stands.
    pub(crate) async fn standing_login(&self, caller: &Caller) -> Result<Login> {
        let login = caller.login()?.ok_or_else(|| Reason::Unauthenticated.because("log in with auth_verify"))?;
        caller.lane.read(move |archive, now| login.check(archive, now)).await?;
        Ok(login)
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
                let (params, reader) = self.reader::<M>(caller, call).await?;
                let rules = self.rules.clone();
                caller
                    .lane
                    .read(move |archive, now| to_json(&params.answer(&Reading::new(archive, &rules, now, &reader))?))
                    .await?
            }
        };
        let bytes = answer.get().len();
        let most = self.config.limits.answer_bytes;
        caller.tab.charge_read(bytes);
        if bytes > most as usize {
            return Err(Refusal::invalid_params(
                "limit",
                format_args!("the page has {bytes} bytes; at most {most}, so lower limit"),
            ));
        }
        if !caller.backlog.has_room_for(bytes) {
            return Err(too_many("large answers that have yet to be taken", WAIT_FOR_READERS));
        }
        Ok(answer)
    }

    /// The SDK signs its reads, but on a live login the signature could add nothing. A proof can: it names a wallet.
    async fn answer_by_login<M: Query>(&self, caller: &Caller, call: &Call<'_>) -> Result<Option<Box<RawValue>>> {
        let (Dialect::Nitro, true, Ok(Some(login))) = (call.dialect(), call.is_signed(), caller.login()) else {
            return Ok(None);
        };
        let params = call.params::<M>(self.context())?;
        let rules = self.rules.clone();
        let answer = caller.lane.read(move |archive, now| {
            let reading = Reading::new(archive, &rules, now, &Reader::LoggedIn(login));
            reading.login().ok().map(|_| to_json(&params.answer(&reading)?)).transpose()
        });
        answer.await
    }
}
