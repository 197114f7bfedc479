use futures_util::future::try_join_all;

use crate::support::*;

on_each_store!(a_backlog_holds_up_neither_a_start_nor_another_wallets_hold);

const BACKLOG: usize = 1500;

async fn a_backlog_holds_up_neither_a_start_nor_another_wallets_hold(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (greedy, other, now) = (broker.user().await, broker.user().await, broker.time.now());
    let hold = |number: usize, mins| {
        CreateHold::new(anyone(), amount("0.01"), "usdc", &number.to_string(), now.plus(Duration::from_mins(mins)))
    };
    for first in (0..BACKLOG).step_by(100) {
        try_join_all((first..first + 100).map(async |number| greedy.bot.create_hold(&hold(number, 1)).await))
            .await
            .unwrap();
    }
    other.bot.create_hold(&hold(0, 2)).await.unwrap();
    broker.stop().await;

    let broker = Embedded::start_at(&storage, "", now.plus(Duration::from_mins(3))).await;
    let served = broker.admin().credit(anyone(), 1, "usdc", "after the start").await.unwrap().id;
    let (greedy, other) = (greedy.on(&broker).await, other.on(&broker).await);
    eventually("the backlog is gone", async || greedy.balance().await == 1000.into()).await;
    let latest = async |user: &User| user.owner.payments(&GetPayments::default()).await.unwrap()[0].transaction.id;
    let (last, others) = (latest(&greedy).await, latest(&other).await);
    // Each release takes one id.
    assert_eq!(other.balance().await, 1000.into());
    assert!(served < last && last - others > BACKLOG as u64 / 2, "served at {served}, {others} before {last}");
}
