//! A change to many keys takes effect in one entry, and is written in small ones.

use std::collections::HashSet;

use futures_util::future::try_join_all;
use valetkey_ledger::{Sealed, records::Record};

use crate::{payments::approvals::request, support::*};

on_each_store!(
    no_entry_rewrites_more_than_a_few_keys,
    keys_and_their_approvals_end_at_once_and_each_end_is_announced,
    a_start_finishes_what_a_killed_broker_had_put_in_force,
    a_revoked_key_hears_nothing_while_its_end_waits_to_be_written,
);

/// A user whose key has a hundred sub-keys.
async fn family(broker: &Broker) -> (User, Vec<User>) {
    let user = broker.user_with(|policy| policy.with_scope("may:delegate,may:ask,rotate,transfer")).await;
    let scope = format!("may:ask,{}", "label".repeat(100));
    let workers = try_join_all((0..100).map(|_| user.hire(|terms| terms.allow("5/day", "usdc").with_scope(&scope))));
    let mut workers = workers.await.unwrap();
    let order: Vec<_> = user.owner.session_keys().await.unwrap().iter().rev().map(|key| key.session_key).collect();
    workers.sort_by_key(|worker| order.iter().position(|address| *address == worker.key.address()));
    (user, workers)
}

fn journal(storage: &Storage) -> Vec<Sealed> {
    let mut entries = Vec::new();
    let backup = std::fs::File::open(storage.back_up()).unwrap();
    valetkey_store::tools::read_backup(backup, &mut |_, _| {}, |sealed| {
        entries.push(sealed.clone());
        Ok(())
    })
    .unwrap();
    entries
}

/// Waits until `count` keys have been announced as revoked.
async fn hear_revocations(events: &mut valetkey_client::Events, count: usize) {
    let mut revoked = HashSet::new();
    while revoked.len() < count {
        if let Event::SessionKey(KeyUpdate { session_key: key }) = events.next().await.unwrap() {
            revoked.extend((key.status == KeyStatus::Revoked).then_some(key.id));
        }
    }
}

async fn no_entry_rewrites_more_than_a_few_keys(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, workers) = family(&broker).await;
    let brief = Policy { expires_at: user.policy.expires_at - 1, application: "other".into(), ..user.policy.clone() };
    user.client.log_in(&brief, &user.wallet).await.unwrap();
    let rotated = user.bot.rotate(user.key.address(), 0, SecretKey::random()).await.unwrap().signer().address();
    assert_eq!(user.owner.pause(&PauseSessionKeys::all()).await.unwrap().len(), 101);
    let last = user.owner.key_details(false).await.unwrap().remove(0);
    assert_eq!((last.key.session_key, last.paused, last.parent), (workers[99].key.address(), true, Some(rotated)));
    assert_eq!((&*last.key.application, last.key.expires_at.as_secs()), ("other", brief.expires_at));

    let watcher = broker.grant(&user.wallet, |policy| policy).await;
    let mut events = watcher.client.events().await.unwrap();
    assert_eq!(user.owner.revoke_many(&RevokeSessionKeys::listed([rotated])).await.unwrap().len(), 101);
    hear_revocations(&mut events, 101).await;
    broker.stop().await;

    for Sealed { entry, bytes, .. } in journal(&storage) {
        let grants = entry.records.iter().filter(|record| matches!(record, Record::Grant(_))).count();
        // Less than the keys' scopes alone, which have 500 bytes each.
        assert!(
            grants <= 17 && bytes.len() < 101 * 400,
            "{} has {grants} grants in {} bytes",
            entry.method,
            bytes.len()
        );
    }
    output_of(&mut storage.command("verify", ""));
}

async fn keys_and_their_approvals_end_at_once_and_each_end_is_announced(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, workers) = family(&broker).await;
    let last = &workers[99];
    let approval = last.bot.request_approval(&request(anyone(), 1, "rent")).await.unwrap();
    let watcher = broker.grant(&user.wallet, |policy| Policy { application: "watcher".into(), ..policy }).await;
    let mut events = watcher.client.events().await.unwrap();

    // In one connection's order, and so before any later step.
    let mut nitro = broker.nitro_as(&user).await;
    let consent = json!(ApprovePayment::from(&approval));
    for (method, params, signer) in [
        ("revoke_session_key", json!({ "session_key": user.key.address() }), &user.wallet),
        ("transfer", payment("1"), &last.key),
        ("approve_payment", consent, &user.wallet),
    ] {
        nitro.send(&frame(&broker.request(method, params), &[signer])).await;
    }
    assert_eq!(nitro.answer().await["session_key"], json!(user.key.address()));
    assert_refused(&nitro.answer().await, "session_revoked", &[]);
    assert_refused(&nitro.answer().await, "approval_resolved", &["expired"]);
    assert_eq!(user.owner.session_keys().await.unwrap().len(), 1);
    assert_eq!(reason(last.bot.balances().await), Reason::SessionRevoked);

    hear_revocations(&mut events, 101).await;
    let mut expired = GetApprovals::default();
    expired.status = Some(ApprovalStatus::Expired);
    assert_eq!(user.owner.approvals(&expired).await.unwrap().len(), 1);
}

async fn a_start_finishes_what_a_killed_broker_had_put_in_force(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let (user, workers) = family(&broker).await;
    user.owner.revoke_many(&RevokeSessionKeys::all()).await.unwrap();
    broker.kill();
    output_of(&mut storage.command("verify", ""));

    let broker = Process::start(&storage, "").await;
    assert_eq!(reason(workers[99].on(&broker).await.pay(1).await), Reason::SessionRevoked);
    // Setting the time back first finishes all upkeep.
    output_of(&mut broker.reset_time());
    broker.kill();
    let entries = journal(&storage);
    let records = entries.iter().flat_map(|sealed| &sealed.entry.records);
    assert_eq!(records.filter(|record| matches!(record, Record::Grant(grant) if grant.ended.is_some())).count(), 101);
}

async fn a_revoked_key_hears_nothing_while_its_end_waits_to_be_written(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, workers) = family(&broker).await;
    let listener = workers[99].on(&broker).await;
    let mut events = listener.bot.events().await.unwrap();
    let mut nitro = broker.nitro().await;
    nitro.send(&frame(&broker.request("revoke_session_keys", json!({ "all": true })), &[&user.wallet])).await;
    assert!(nitro.call("transfer", payment("1"), &[&user.wallet]).await["session_keys"].is_array());
    assert!(nitro.answer().await["transactions"].is_array());
    let heard = events.next().await.unwrap();
    let own = (workers[99].key.address(), KeyStatus::Revoked);
    assert!(
        matches!(&heard, Event::SessionKey(it) if (it.session_key.session_key, it.session_key.status) == own),
        "{heard:?}"
    );
}
