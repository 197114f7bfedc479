//! The part of a sample that has a pause, a sub-key and approvals.

use super::key;
use crate::{payments::approvals::request, support::*};

pub async fn make(broker: &Broker) -> Value {
    broker.credit(key(13).address(), 100, "eth").await;
    let top = broker.grant(&key(13), |policy| policy.allow("10", "eth").with_scope("may:ask,may:delegate")).await;
    let worker = top.hire(|terms| terms.allow("50", "eth").with_name("worker")).await.unwrap();
    worker.bot.transfer(Transfer::new(anyone(), 4, "eth")).await.unwrap();
    top.bot.deny(top.bot.request_approval(&request(anyone(), 1, "denied")).await.unwrap().id).await.unwrap();
    let pending = RequestApproval::new(anyone(), vec![Allocation::new(20, "eth")], "pending").with_note("rent");
    top.bot.request_approval(&pending).await.unwrap();
    top.owner.pause(&PauseSessionKeys::all()).await.unwrap();
    json!({ "worker": worker.key.reveal() })
}

pub async fn assert_whole(broker: &Broker, remembered: &Value) {
    let (client, worker) =
        (broker.client().await, remembered["worker"].as_str().unwrap().parse::<SecretKey>().unwrap());
    let [owner, worker] = [key(13), worker].map(|signer| client.acting_for(key(13).address(), signer));
    let pay = async || worker.transfer(Transfer::new(anyone(), 7, "eth")).await;
    assert_eq!(reason(pay().await), Reason::SessionPaused);
    assert_eq!(owner.resume(&ResumeSessionKeys::all()).await.unwrap().len(), 2);
    assert_eq!(refusal(pay().await).details.available, Some(6.into()));
    let [pending, denied] = &owner.approvals(&GetApprovals::default()).await.unwrap()[..] else { panic!() };
    assert_eq!((pending.note.as_deref(), denied.status), (Some("rent"), ApprovalStatus::Denied));
    owner.approve(pending).await.unwrap();
    assert_eq!(owner.balance("eth").await.unwrap(), 76.into());
}
