use crate::support::*;

on_each_store!(
    only_the_payee_resolves_a_hold_and_only_once,
    a_hold_outlives_a_kill_and_expires_at_the_next_start,
    what_returns_goes_only_to_the_terms_that_were_charged,
    an_external_asset_has_limits_and_no_balance,
    a_hold_is_found_by_its_id_only_by_its_parties,
);

async fn hold(
    broker: &Broker,
    payer: &User,
    payee: &User,
    amount: u64,
    asset: &str,
) -> valetkey_client::Result<HoldInfo> {
    let (reference, expiry) = (uuid::Uuid::new_v4().to_string(), broker.clock.now().plus(Duration::from_mins(30)));
    payer.bot.create_hold(&CreateHold::new(payee.address(), amount, asset, &reference, expiry)).await
}

async fn only_the_payee_resolves_a_hold_and_only_once(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (payer, venue) = (broker.user().await, broker.user().await);
    let order = CreateHold::new(venue.address(), 80, "usdc", "order 1", broker.time.now().plus(HOUR));
    let too_long = CreateHold { expires_at: order.expires_at + 1, ..order.clone() };
    assert_says(refusal(payer.bot.create_hold(&too_long).await).message, "when the key expires");
    let id = payer.bot.create_hold(&order).await.unwrap().id;

    assert_eq!(reason(payer.owner.release_hold(id).await), Reason::Forbidden);
    assert_eq!(reason(venue.bot.settle_hold(id, 1).await), Reason::ScopeDenied);
    assert_eq!(reason(venue.owner.settle_hold(id, amount("1e-7")).await), Reason::InvalidAmount);
    assert_eq!(reason(venue.owner.settle_hold(id + 999, 1).await), Reason::UnknownHold);
    let huge =
        broker.nitro().await.call("settle_hold", json!({ "hold_id": u64::MAX, "amount": "1" }), &[&venue.wallet]).await;
    assert_refused(&huge, "unknown_hold", &[]);
    let clerk = broker.grant(&venue.wallet, |policy| policy.with_scope("settle")).await;
    let settled = clerk.bot.settle_hold(id, 30).await.unwrap();

    let other = broker.grant(&venue.wallet, |policy| policy).await;
    assert_eq!(reason(other.bot.settle_hold(id, 30).await), Reason::ScopeDenied);
    assert_eq!(payer.bot.create_hold(&order).await.unwrap(), settled);
    assert_eq!(reason(broker.admin().call(&AdminReleaseHold { hold_id: id }).await), Reason::HoldResolved);
    assert_eq!(payer.bot.holds(&GetHolds::default()).await.unwrap(), [settled]);
    assert_eq!(
        (payer.used().await, payer.balance().await, venue.balance().await),
        (30.into(), 970.into(), 1030.into())
    );
}

async fn a_hold_outlives_a_kill_and_expires_at_the_next_start(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let (payer, venue) = (broker.user_with(|policy| policy.allow("100/day", "usdc")).await, broker.user().await);
    let held = hold(&broker, &payer, &venue, 80, "usdc").await.unwrap();
    broker.kill();

    let broker = Embedded::start_at(&storage, "", held.expires_at.minus(Duration::from_millis(1))).await;
    assert_eq!(refusal(payer.on(&broker).await.pay(21).await).details.available, Some(20.into()));
    broker.stop().await;
    let broker = Embedded::start_at(&storage, "", held.expires_at).await;
    let payer = payer.on(&broker).await;
    assert_eq!((payer.used().await, payer.balance().await), (Amount::ZERO, 1000.into()));
    assert_eq!(reason(venue.on(&broker).await.owner.settle_hold(held.id, 1).await), Reason::HoldResolved);
}

async fn what_returns_goes_only_to_the_terms_that_were_charged(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let terms = |policy: Policy| policy.allow("100", "usdc").allow("50/minute", "usdc");
    let (payer, venue) = (broker.user_with(terms).await, broker.user().await);
    let held = hold(&broker, &payer, &venue, 50, "usdc").await.unwrap();
    let brief = Policy { expires_at: broker.time.now().as_secs() + 1, ..payer.policy.clone() };
    payer.client.log_in(&brief, &payer.wallet).await.unwrap();
    broker.time.advance(Duration::from_mins(2));
    payer.client.log_in(&payer.policy, &payer.wallet).await.unwrap();
    payer.pay(50).await.unwrap();

    venue.owner.release_hold(held.id).await.unwrap();
    let used: Vec<_> = payer.key_info().await.allowances.iter().map(|row| row.used).collect();
    assert_eq!((used, payer.balance().await), (vec![50.into(); 2], 950.into()));
}

async fn an_external_asset_has_limits_and_no_balance(storage: Storage) {
    let assets = |ledger| {
        format!(
            "assets = [{{ symbol = 'usdc', decimals = 6 }}, {{ symbol = 'credits', decimals = 2, ledger = '{ledger}' }}]"
        )
    };
    let broker = Embedded::start(&storage, &format!("dev = true\n{}", assets("external"))).await;
    let (payer, venue) = (broker.user_with(|policy| policy.allow("50", "credits")).await, broker.user().await);
    let held = hold(&broker, &payer, &venue, 50, "credits").await.unwrap();
    venue.owner.settle_hold(held.id, 45).await.unwrap();
    assert_eq!(refusal(hold(&broker, &payer, &venue, 6, "credits").await).details.available, Some(5.into()));
    assert_eq!(venue.owner.balances().await.unwrap(), [Allocation::new(2000, "usdc")]);
    assert_eq!(reason(broker.admin().credit(payer.address(), 1, "credits", "gift").await), Reason::Unsupported);
    broker.stop().await;
    assert_says(failure_of(&mut storage.command("serve", &assets("internal"))), r#"stored with ledger = "external""#);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn with_several_brokers_a_hold_expires_once() {
    let storage = Storage::postgres();
    let (east, west) = (Embedded::start(&storage, "").await, Embedded::start(&storage, "").await);
    let (payer, venue) = (east.user().await, west.user().await);
    for _ in 0..20 {
        hold(&east, &payer, &venue, 5, "usdc").await.unwrap();
    }
    [&east, &west].iter().for_each(|broker| broker.time.advance(Duration::from_mins(31)));
    eventually("the holds expire", async || payer.used().await.is_zero()).await;
    let unlocks =
        GetLedgerTransactions { tx_type: Some(TransactionType::EscrowUnlock), limit: Some(100), ..Default::default() };
    assert_eq!((payer.bot.transactions(&unlocks).await.unwrap().len(), payer.balance().await), (20, 1000.into()));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn expiry_steps_past_a_hold_that_is_damaged() {
    let storage = Storage::postgres();
    let broker = Embedded::start(&storage, "").await;
    let (first, second, soon) = (broker.user().await, broker.user().await, broker.time.now().plus(HOUR / 2));
    let damaged = first.bot.create_hold(&CreateHold::new(anyone(), 5, "usdc", "a", soon)).await.unwrap().id;
    second.bot.create_hold(&CreateHold::new(anyone(), 5, "usdc", "a", soon)).await.unwrap();
    broker.stop().await;
    storage
        .database
        .as_ref()
        .unwrap()
        .sql(&format!("UPDATE holds SET ledger = 'lost' WHERE id = {damaged}"))
        .await
        .unwrap();

    let broker = Embedded::start_at(&storage, "", soon).await;
    assert_eq!(second.on(&broker).await.balance().await, 1000.into());
}

async fn a_hold_is_found_by_its_id_only_by_its_parties(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let [payer, payee, stranger] = [broker.user().await, broker.user().await, broker.user().await];
    let wanted = hold(&broker, &payer, &payee, 10, "usdc").await.unwrap();
    hold(&broker, &payer, &payee, 20, "usdc").await.unwrap();
    for (user, expected) in [(&payer, Some(&wanted)), (&payee, Some(&wanted)), (&stranger, None)] {
        assert_eq!(user.bot.hold(wanted.id).await.unwrap().as_ref(), expected);
    }
    for id in [0, wanted.id + 1] {
        assert_eq!(payer.bot.hold(id).await.unwrap(), None);
    }
    let farthest = json!({ "id": u64::MAX.to_string() });
    assert_eq!(broker.signed("get_holds", farthest, payer.address(), &[&payer.key]).await, json!({ "holds": [] }));
    let mut if_settled = FindHolds::with_id(wanted.id);
    if_settled.status = Some(HoldStatus::Settled);
    assert_eq!(payer.bot.call(&if_settled).await.unwrap().holds, []);
}
