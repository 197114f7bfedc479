use uuid::Uuid;
use valetkey_ledger::{Admin, Invite};
use valetkey_protocol::{
    Reason, Result,
    methods::{AdminInvite, CreateInvitation, InvitationCode},
    wire::{Call, Parsed},
};

use super::{
    Broker, Caller,
    handle::{Handle, HandleSigned},
};

impl HandleSigned for CreateInvitation {
    async fn handle(call: Parsed<'_, Self>, broker: &Broker, caller: &Caller) -> Result<InvitationCode> {
        let request = broker.signed(caller, call).await?;
        invite(caller, |code| Invite::by_member(request, code)).await
    }
}

impl Handle for AdminInvite {
    async fn handle(self, _: &Broker, caller: &Caller, _: &Call<'_>) -> Result<InvitationCode> {
        let request = Admin { operator: caller.operator.ok_or(Reason::Forbidden)?, params: self };
        invite(caller, |code| Invite::by_operator(request, code)).await
    }
}

async fn invite(caller: &Caller, command: impl FnOnce(&str) -> Invite) -> Result<InvitationCode> {
    let invitation = Uuid::new_v4().simple().to_string();
    caller.lane.execute(command(&invitation)).await?;
    Ok(InvitationCode { invitation })
}
