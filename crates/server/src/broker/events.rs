//! Tying a queue of pushes to a login.

use valetkey_ledger::{Login, Reader, Reading, records::Balances};
use valetkey_protocol::{
    Result,
    methods::SubscribeEvents,
    wire::{Call, Dialect},
};

use super::{
    Broker, Caller,
    hub::{Inbox, Outbox, Push},
};

impl Broker {
    /// The pushes of a NitroRPC connection, for whichever wallet it logs in as.
    pub(crate) async fn listen(&self, caller: &Caller, disconnect: impl Fn() + Send + Sync + 'static) -> Inbox {
        let inbox = Inbox::new(Dialect::Nitro, self.config.limits.push_queue_bytes, Box::new(disconnect));
        caller.attach(inbox.outbox());
        if let Ok(Some(login)) = caller.login() {
            // If the login has just ended, it stays silent.
            let _ = self.follow(inbox.outbox(), login).await;
        }
        inbox
    }

    /// A subscription follows the connection's login, or else stays with the signer of its proof.
    pub(crate) async fn subscribe(
        &self,
        caller: &Caller,
        call: &Call<'_>,
        disconnect: impl Fn() + Send + Sync + 'static,
    ) -> Result<Inbox> {
        let (SubscribeEvents {}, reader) = self.reader(caller, call).await?;
        let inbox = Inbox::new(Dialect::JsonRpc, self.config.limits.push_queue_bytes, Box::new(disconnect));
        if matches!(reader, Reader::LoggedIn(_)) {
            caller.attach(inbox.outbox());
        }
        let rules = self.rules.clone();
        let login = self.store.read(move |archive, now| Reading::new(archive, &rules, now, &reader).login()).await?;
        self.follow(inbox.outbox(), login).await?;
        Ok(inbox)
    }

    /// Joins first and checks second, so that an end of the grant cannot fall between the two unseen.
    pub(super) async fn follow(&self, outbox: &Outbox, login: Login) -> Result<()> {
        self.hub.follow(outbox, login).await;
        let standing = self
            .store
            .read(move |archive, now| Ok((login.check(archive, now)?, Balances::of(archive, login.wallet)?)))
            .await;
        match standing {
            Ok((until, balances)) => {
                let greeting = (outbox.dialect() == Dialect::Nitro).then(|| Push::balances(&balances));
                outbox.confirm(login, Some(until), greeting);
                Ok(())
            }
            // The journal will still bring any end of the grant, once the store is back.
            Err(refusal) if refusal.reason.is_transient() => Ok(()),
            Err(refusal) => {
                outbox.confirm(login, None, None);
                Err(refusal)
            }
        }
    }
}
