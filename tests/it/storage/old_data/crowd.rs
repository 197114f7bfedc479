//! The part of a sample that has a batch, and a change to more keys than one entry rewrites.

use super::key;
use crate::support::*;

fn wages() -> TransferBatch {
    TransferBatch::new([15, 16].map(|payee| BatchItem::new(key(payee).address(), 2, "eth")), "wages")
}

pub async fn make(broker: &Broker) -> Value {
    broker.credit(key(14).address(), 10, "eth").await;
    let top = broker.grant(&key(14), |policy| policy.with_scope("may:delegate")).await;
    top.bot.transfer_batch(&wages()).await.unwrap();
    let mut last = None;
    for _ in 0..17 {
        last = Some(top.hire(|terms| terms.allow("5", "eth")).await.unwrap().key);
    }
    top.owner.pause(&PauseSessionKeys::all()).await.unwrap();
    json!({ "worker": last.unwrap().reveal() })
}

pub async fn assert_whole(broker: &Broker, remembered: &Value) {
    let client = broker.client().await;
    let worker = remembered["worker"].as_str().unwrap().parse::<SecretKey>().unwrap();
    let [owner, worker] = [key(14), worker].map(|signer| client.acting_for(key(14).address(), signer));
    assert_eq!(reason(worker.transfer(Transfer::new(anyone(), 1, "eth")).await), Reason::SessionPaused);
    assert_eq!(owner.resume(&ResumeSessionKeys::all()).await.unwrap().len(), 18);
    let paid = worker.transfer_batch(&wages()).await.unwrap();
    assert_eq!(owner.balance("eth").await.unwrap(), 6.into());
    let mut named = GetPayments::default();
    named.reference = Some("wages".into());
    let found = client.acting_for(key(16).address(), key(16)).payments(&named).await.unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|it| it.transaction.id)), [paid[1].id]);
}
