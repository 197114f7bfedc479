//! The part of a sample that has a wallet's limits, a renewed sub-key that follows its parent, and refusals.

use super::{MADE_AT, key};
use crate::support::*;

pub async fn make(broker: &Broker) -> Value {
    broker.credit(key(17).address(), 100, "eth").await;
    let top = broker.grant(&key(17), |policy| policy.with_scope("may:delegate,may:pause")).await;
    top.owner.set_wallet_limits(&SetWalletLimits::new().allow("10/day", "eth")).await.unwrap();
    let worker = top.hire(|terms| terms.allow("5", "eth").following_parent()).await.unwrap();
    let renewal = RenewSubKey::new(worker.key.address()).allow("50", "eth").until(MADE_AT.plus(9 * HOUR));
    top.bot.renew_sub_key(&renewal).await.unwrap();
    worker.bot.transfer(Transfer::new(anyone(), 7, "eth")).await.unwrap();
    assert_eq!(reason(worker.bot.transfer(Transfer::new(anyone(), 4, "eth")).await), Reason::AllowanceExceeded);
    json!({ "worker": worker.key.reveal() })
}

pub async fn assert_whole(broker: &Broker, remembered: &Value) {
    let worker = remembered["worker"].as_str().unwrap().parse::<SecretKey>().unwrap();
    let worker = broker.client().await.acting_for(key(17).address(), worker);
    let [own, top] = &worker.key_details(false).await.unwrap()[..] else { panic!() };
    assert_eq!((own.own_expires_at, own.refusals.as_ref().unwrap().count), (Some(MADE_AT.plus(9 * HOUR)), 1));
    assert_eq!(top.power_names(), ["delegate", "pause"]);
    assert_eq!(refusal(worker.transfer(Transfer::new(anyone(), 4, "eth")).await).details.available, Some(3.into()));
}
