//! The part of a sample that has a key which may refund, and a payment that is partly refunded.

use super::key;
use crate::support::*;

pub async fn make(broker: &Broker) -> Value {
    broker.credit(key(18).address(), 100, "eth").await;
    let buyer = broker.grant(&key(18), |policy| policy.allow("50/day", "eth")).await;
    let shop = broker.grant(&key(19), |policy| policy.allow("50", "eth").with_scope("may:refund")).await;
    let payment = buyer.bot.transfer(Transfer::new(shop.address(), 10, "eth")).await.unwrap()[0].id;
    shop.bot.refund(&Refund::new(payment, 4, "scratched")).await.unwrap();
    json!({ "key": shop.key.reveal(), "payment": payment })
}

pub async fn assert_whole(broker: &Broker, remembered: &Value) {
    let client = broker.client().await;
    let shop = client.acting_for(key(19).address(), remembered["key"].as_str().unwrap().parse::<SecretKey>().unwrap());
    let payment = remembered["payment"].as_u64().unwrap();
    assert_eq!(shop.payments(&GetPayments::default()).await.unwrap()[0].refund_of, Some(payment));
    assert_eq!(refusal(shop.refund(&Refund::new(payment, 7, "broken")).await).details.available, Some(6.into()));
}
