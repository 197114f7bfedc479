use std::sync::{Arc, Mutex};

use futures_util::future::join_all;
use valetkey_server::{Debit, LedgerHook, Server, Spender};

use crate::{
    payments::{
        approvals::request,
        apps::{split, table, update},
    },
    support::*,
};

on_each_store!(
    every_ancestor_is_charged_and_refunded,
    a_sub_key_is_bound_by_its_parents_present_terms,
    the_keys_below_end_for_good,
    a_bad_delegation_makes_no_key,
    a_parent_finishes_a_workers_game,
);

async fn manager(broker: &Broker) -> User {
    broker.user_with(|policy| policy.allow("100", "usdc").with_scope("may:delegate,may:ask")).await
}

/// It is wider on paper than its manager, and may delegate too.
async fn below(parent: &User) -> User {
    parent.hire(|terms| terms.allow("500", "usdc").with_scope("may:delegate,may:ask")).await.unwrap()
}

async fn every_ancestor_is_charged_and_refunded(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (top, venue) = (manager(&broker).await, broker.user().await);
    let middle = below(&top).await;
    let (left, right) = (below(&middle).await, below(&middle).await);
    let order = CreateHold::new(venue.address(), 80, "usdc", "order", broker.time.now().plus(HOUR));
    let held = left.bot.create_hold(&order).await.unwrap();
    let refused = refusal(right.pay(21).await).details;
    assert_eq!((refused.available, refused.session_key), (Some(20.into()), Some(top.key.address())));
    venue.owner.settle_hold(held.id, 30).await.unwrap();
    right.pay(21).await.unwrap();
    assert_eq!(join_all([&top, &middle, &left, &right].map(User::used)).await, [51, 51, 30, 21].map(Amount::from));
    broker.stop().await;

    let restored = Storage { key: storage.key.clone(), ..Storage::sled() };
    output_of(restored.command("restore", "").arg(storage.back_up()));
    assert_says(output_of(&mut storage.command("verify", "")), "51 used by keys");
    let broker = Embedded::start(&restored, "").await;
    assert_eq!(refusal(left.on(&broker).await.pay(50).await).details.available, Some(49.into()));
}

async fn a_sub_key_is_bound_by_its_parents_present_terms(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let top = manager(&broker).await;
    let worker = below(&below(&top).await).await;
    for (scope, expected) in
        [("hold".into(), Reason::ScopeDenied), (format!("to:{}", anyone()), Reason::RecipientDenied)]
    {
        top.client.log_in(&top.policy.clone().with_scope(&scope), &top.wallet).await.unwrap();
        assert_eq!(reason(worker.pay(1).await), expected);
        assert_eq!(reason(worker.bot.request_approval(&request(anyone(), 1, "it")).await), Reason::ScopeDenied);
    }
    let brief =
        Policy { application: "chess".into(), expires_at: broker.time.now().as_secs() + 9, ..top.policy.clone() };
    top.client.log_in(&brief, &top.wallet).await.unwrap();
    let (info, login) = (worker.key_info().await, worker.bot.log_in(HOUR).await.unwrap());
    assert_eq!(
        (&*info.application, info.expires_at.as_secs(), login.expires_at),
        ("chess", brief.expires_at, info.expires_at)
    );
    top.owner.pause(&PauseSessionKeys::listed([top.key.address()])).await.unwrap();
    assert_eq!(reason(worker.pay(1).await), Reason::SessionPaused);
}

async fn the_keys_below_end_for_good(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    for expected in [Reason::SessionReplaced, Reason::SessionExpired, Reason::SessionRevoked] {
        let top = manager(&broker).await;
        let worker = below(&below(&top).await).await;
        let token = worker.bot.log_in(HOUR).await.unwrap().session.jwt_token.unwrap();
        match expected {
            Reason::SessionReplaced => drop(broker.grant(&top.wallet, |policy| policy).await),
            Reason::SessionExpired => broker.time.advance(HOUR),
            _ => drop(top.owner.rotate(top.key.address(), 0, SecretKey::random()).await.unwrap()),
        }
        let renewal = top.client.log_in(&broker.policy(top.address(), top.key.address()), &top.wallet).await;
        assert_eq!(renewal.is_err(), expected == Reason::SessionRevoked);
        assert_eq!([reason(worker.pay(1).await), reason(top.client.resume(&token).await)], [expected; 2]);
    }
}

async fn a_bad_delegation_makes_no_key(storage: Storage) {
    let broker = Embedded::start(&storage, "limits.live_keys = 2").await;
    let (top, plain, new) = (manager(&broker).await, broker.user().await, SecretKey::random());
    let terms = json!({
        "allowances": [{ "amount": "5", "asset": "usdc" }], "expires_at": top.policy.expires_at, "session_key": new.address(),
    });
    let send = async |more, wallet, signers: &[&dyn Sign]| {
        broker.signed("delegate_session_key", with(terms.clone(), more), wallet, signers).await["reason"].take()
    };
    let wallet = top.address();
    assert_eq!(send(json!({}), wallet, &[&top.key]).await, "signature_required");
    assert_eq!(send(json!({}), wallet, &[&new]).await, "signature_required");
    assert_eq!(send(json!({}), wallet, &[&top.wallet, &new]).await, "forbidden");
    assert_eq!(send(json!({}), plain.address(), &[&plain.key, &new]).await, "scope_denied");
    assert_eq!(
        send(json!({ "session_key": plain.key.address() }), wallet, &[&top.key, &plain.key]).await,
        "session_key_taken"
    );
    for more in [json!({ "allowances": [] }), json!({ "name": "x".repeat(65) }), json!({ "scope": "may:fly" })] {
        assert_eq!(send(more, wallet, &[&top.key, &new]).await, "invalid_params");
    }
    assert_eq!(top.owner.all_session_keys().await.unwrap().len(), 1);

    let deepest = below(&below(&below(&top).await).await).await;
    let refused = async |parent: &User| reason(parent.hire(|terms| terms.allow("1", "usdc")).await.map(drop));
    assert_eq!(refused(&deepest).await, Reason::TooManyKeys);
    assert_eq!(reason(deepest.bot.revoke(top.key.address()).await), Reason::Forbidden);
    let renewal = top.client.log_in(&broker.policy(wallet, deepest.key.address()), &top.wallet).await;
    assert_eq!(reason(renewal), Reason::SessionKeyTaken);
    join_all((3..100).map(|_| below(&top))).await;
    assert_eq!(refused(&top).await, Reason::TooManyKeys);
    broker.grant(&top.wallet, |policy| Policy { application: "other".into(), ..policy }).await;
}

async fn a_parent_finishes_a_workers_game(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (top, rival) = (manager(&broker).await, broker.user().await);
    let (worker, sibling) = (below(&top).await, below(&top).await);
    let id = worker.bot.call(&table(&[&worker, &rival], 1, &[60, 0])).await.unwrap().app_session_id;
    sibling.bot.call(&update(id, Intent::Operate, 2, split(&[&top, &rival], &[50, 10]))).await.unwrap();
    top.bot.call(&update(id, Intent::Operate, 3, split(&[&rival], &[60]))).await.unwrap();
    assert_eq!(join_all([&top, &worker, &sibling].map(User::used)).await, [60, 60, 10].map(Amount::from));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn workers_on_several_brokers_spend_exactly_one_budget() {
    let storage = Storage::postgres();
    let brokers = join_all((0..3).map(|_| Process::start(&storage, ""))).await;
    let top = manager(&brokers[0]).await;
    let workers = join_all(brokers.iter().map(async |broker| below(&top).await.on(broker).await)).await;
    let outcomes = join_all(workers.iter().flat_map(|worker| (0..20).map(|_| worker.pay(4)))).await;
    assert_eq!((outcomes.iter().flatten().count(), top.balance().await), (25, 900.into()));
    top.owner.pause(&PauseSessionKeys::listed([top.key.address()])).await.unwrap();
    assert!(
        join_all(workers.iter().map(async |it| reason(it.pay(1).await) == Reason::SessionPaused))
            .await
            .iter()
            .all(|it| *it)
    );
}

struct Witness(Arc<Mutex<Vec<Debit>>>);

impl LedgerHook for Witness {
    fn check(&self, debit: &Debit) -> valetkey_protocol::Result<()> {
        self.0.lock().unwrap().push(debit.clone());
        Ok(())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hook_sees_ancestors_and_approved_payments() {
    let (storage, seen) = (Storage::sled(), Arc::default());
    let builder = Server::builder(storage.config("")).hook(Witness(Arc::clone(&seen)));
    let server = builder.admin_token(valetkey_protocol::AdminToken::new(ADMIN_TOKEN)).start().await.unwrap();
    let clock = Arc::new(valetkey_protocol::SystemClock);
    let top = manager(&Broker { address: server.address(), admin_address: server.admin_address(), clock }).await;
    let middle = below(&top).await;
    let worker = below(&middle).await;
    worker.pay(1).await.unwrap();
    top.owner.approve(&worker.bot.request_approval(&request(anyone(), 200, "it")).await.unwrap()).await.unwrap();

    let seen: Vec<_> =
        seen.lock().unwrap().iter().map(|it| (it.method, it.spender.clone(), it.ancestors.clone())).collect();
    let spender = Spender::SessionKey { address: worker.key.address(), application: "arcade".into() };
    let ancestors = vec![middle.key.address(), top.key.address()];
    assert_eq!(seen, [("transfer", spender, ancestors), ("transfer", Spender::Wallet, Vec::new())]);
    server.stop().await;
}
