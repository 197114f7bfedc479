//! Tying a queue of pushes to a login.

use valetkey_ledger::{Archive, Login, Reader, Reading, records::Balances};
use valetkey_protocol::{
    Result,
    methods::SubscribeEvents,
    wire::{Call, Dialect},
};

use super::{
    Broker, Caller,
    hub::{Inbox, Outbox, Push},
};

/// How recent a state a login must be checked against, for its pushes to begin.
#[derive(Clone, Copy)]
pub(super) enum Recency {
    /// This broker's writer has just made it, so all that it lacks will come as news.
    Announced,
    /// Another broker may have.
    Latest,
}

impl Broker {
    /// The pushes of a NitroRPC connection, for whichever wallet it logs in as.
    pub(crate) async fn listen(&self, caller: &Caller, disconnect: impl Fn() + Send + Sync + 'static) -> Inbox {
        let inbox = Inbox::new(Dialect::Nitro, self.config.limits.push_queue_bytes, Box::new(disconnect));
        caller.attach(inbox.outbox());
        if let Ok(Some(login)) = caller.login() {
            // If the login has just ended, it stays silent.
            let _ = self.follow(inbox.outbox(), login, Recency::Latest).await;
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
        self.follow(inbox.outbox(), login, Recency::Latest).await?;
        Ok(inbox)
    }

    /// Joins first and checks second, so that an end of the grant cannot fall between the two unseen.
    pub(super) async fn follow(&self, outbox: &Outbox, login: Login, recency: Recency) -> Result<()> {
        self.hub.follow(outbox, login).await;
        let query =
            move |archive: &dyn Archive, now| Ok((login.check(archive, now)?, Balances::of(archive, login.wallet)?));
        let standing = match recency {
            Recency::Announced => self.store.read_as_announced(query).await,
            Recency::Latest => self.store.read(query).await,
        };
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
