//! Tying a queue of pushes to a login.

use valetkey_ledger::{
    Archive, Login, Reader, Reading, State,
    records::{Balances, SessionKey},
};
use valetkey_protocol::{
    Reason, Result,
    methods::SubscribeEvents,
    wire::{Call, Dialect},
};

use super::{
    Broker, Caller,
    hub::{Inbox, Outbox, Push, Standing},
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
    pub(crate) async fn listen(&self, caller: &Caller) -> Inbox {
        let inbox = Inbox::new(Dialect::Nitro, caller.backlog.clone(), caller.tab.clone());
        caller.attach(inbox.outbox());
        if let Ok(Some(login)) = caller.login() {
            // If the login has just ended, it stays silent.
            let _ = self.follow(caller, inbox.outbox(), login, Recency::Latest).await;
        }
        inbox
    }

    /// A subscription follows the connection's login, or else stays with the signer of its proof.
    pub(crate) async fn subscribe(&self, caller: &Caller, call: &Call<'_>) -> Result<Inbox> {
        let (SubscribeEvents {}, reader) = self.reader(caller, call).await?;
        let inbox = Inbox::new(Dialect::JsonRpc, caller.backlog.clone(), caller.tab.clone());
        if matches!(reader, Reader::LoggedIn(_)) {
            caller.attach(inbox.outbox());
        }
        let rules = self.rules.clone();
        let login = caller.lane.read(move |archive, now| Reading::new(archive, &rules, now, &reader).login()).await?;
        self.follow(caller, inbox.outbox(), login, Recency::Latest).await?;
        Ok(inbox)
    }

    /// Joins first and checks second, so that an end of the grant cannot fall between the two unseen.
    pub(super) async fn follow(&self, caller: &Caller, outbox: &Outbox, login: Login, recency: Recency) -> Result<()> {
        self.hub.follow(outbox, login, &self.upkeep).await;
        let query = move |archive: &dyn Archive, now| {
            let until = login.check(archive, now)?;
            let key = (login.session_key != login.wallet)
                .then(|| (archive as &dyn State).view::<SessionKey>(login.session_key));
            let grant_id = key.transpose()?.flatten().map(|key| key.grant_id);
            Ok((Standing { until, grant_id }, Balances::of(archive, login.wallet)?))
        };
        let standing = match recency {
            Recency::Announced => caller.lane.read_as_announced(query).await,
            Recency::Latest => caller.lane.read(query).await,
        };
        // The follower has joined, and must be checked whatever its rate.
        let standing = match standing {
            Err(refusal) if refusal.reason == Reason::RateLimited => self.upkeep.read(query).await,
            standing => standing,
        };
        match standing {
            Ok((standing, balances)) => {
                let greeting = (outbox.dialect() == Dialect::Nitro).then(|| Push::balances(&balances));
                outbox.confirm(login, Some(standing), greeting);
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
