use futures_util::future::{join_all, try_join_all};

use crate::support::*;

on_each_store!(
    an_approved_payment_is_the_wallets_and_is_made_once,
    a_used_reference_resolves_its_approval,
    an_approval_ends_with_its_time_or_its_key,
    a_bad_request_changes_nothing,
);

pub async fn asker(broker: &Broker) -> User {
    broker.user_with(|policy| policy.allow("10", "usdc").with_scope("may:ask,may:delegate")).await
}

pub fn request(to: Address, usdc: u64, reference: &str) -> RequestApproval {
    RequestApproval::new(to, vec![Allocation::new(usdc, "usdc")], reference)
}

async fn statuses(user: &User) -> Vec<ApprovalStatus> {
    user.owner.approvals(&GetApprovals::default()).await.unwrap().iter().rev().map(|it| it.status).collect()
}

async fn an_approved_payment_is_the_wallets_and_is_made_once(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let (user, shop) = (asker(&broker).await, anyone());
    let rent = request(shop, 1500, "rent").with_note("<b>\0\n");
    let asked = user.bot.request_approval(&rent).await.unwrap();
    broker.kill();

    let broker = Embedded::start(&storage, "").await;
    let user = user.on(&broker).await;
    assert_eq!(reason(user.owner.approve(&asked).await), Reason::InsufficientFunds);
    assert_eq!(user.bot.request_approval(&rent).await.unwrap(), asked);
    broker.credit(user.address(), 3000, "usdc").await;
    let answers = try_join_all((0..5).map(|_| user.owner.approve(&asked))).await.unwrap();
    assert!(answers.iter().all(|it| *it == answers[0] && it.approval.status == ApprovalStatus::Approved));
    let retried = user.bot.transfer(Transfer::new(shop, 1500, "usdc").with_reference("rent")).await.unwrap();
    assert_eq!(
        (retried, user.balance().await, user.used().await),
        (answers[0].transactions.clone(), 2500.into(), 0.into())
    );
    assert_eq!(reason(user.owner.deny(asked.id).await), Reason::ApprovalResolved);
    assert_says(broker.admin_get("/metrics").1, "valetkey_approvals_total{status=\"approved\"} 1");
    broker.stop().await;
    assert_says(output_of(&mut storage.command("export", "")), r#",1500,"","rent""#);
    output_of(&mut storage.command("verify", ""));
}

async fn a_used_reference_resolves_its_approval(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, shop) = (asker(&broker).await, anyone());
    let ask = async |usdc, reference| user.bot.request_approval(&request(shop, usdc, reference)).await;
    let pay = async |usdc: u64, reference| {
        user.bot.transfer(Transfer::new(shop, usdc, "usdc").with_reference(reference)).await
    };
    let (same, _) = (ask(1, "same").await.unwrap(), ask(1, "other").await.unwrap());
    let paid = pay(1, "same").await.unwrap();
    pay(2, "other").await.unwrap();
    pay(3, "before").await.unwrap();
    assert_eq!(reason(ask(4, "before").await), Reason::ReferenceConflict);
    ask(3, "before").await.unwrap();
    assert_eq!(statuses(&user).await, [ApprovalStatus::Approved, ApprovalStatus::Expired, ApprovalStatus::Approved]);
    assert_eq!((user.owner.approve(&same).await.unwrap().transactions, user.balance().await), (paid, 994.into()));
}

async fn an_approval_ends_with_its_time_or_its_key(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = asker(&broker).await;
    let (mut events, mut brief) = (user.owner.events().await.unwrap(), request(anyone(), 50, "brief"));
    brief.expires_at = Some(broker.time.now().as_secs() + 5);
    user.bot.request_approval(&brief).await.unwrap();
    broker.time.advance(Duration::from_secs(5));
    let mut seen = Vec::new();
    while seen.len() < 2 {
        if let Event::Approval(update) = events.next().await.unwrap() {
            seen.push(update.approval.status);
        }
    }
    assert_eq!(seen, [ApprovalStatus::Pending, ApprovalStatus::Expired]);

    let usual = user.bot.request_approval(&request(anyone(), 50, "usual")).await.unwrap();
    assert_eq!(usual.expires_at.as_secs(), user.policy.expires_at);
    broker.grant(&user.wallet, |policy| policy).await;
    user.client.log_in(&user.policy, &user.wallet).await.unwrap();
    assert_eq!(reason(user.owner.approve(&usual).await), Reason::ApprovalResolved);
    user.bot.request_approval(&request(anyone(), 50, "rotated")).await.unwrap();
    let next = user.owner.rotate(user.key.address(), 0, SecretKey::random()).await.unwrap();
    assert_eq!(statuses(&user).await, [ApprovalStatus::Expired; 3]);
    let later = request(anyone(), 50, "later");
    next.request_approval(&later).await.unwrap();
    assert_eq!(reason(user.bot.request_approval(&later).await), Reason::SessionRevoked);
}

async fn a_bad_request_changes_nothing(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, stranger, shop) = (asker(&broker).await, broker.user().await, anyone());
    let scope = format!("may:ask,to:{shop}");
    let worker = user.hire(|terms| terms.allow("1", "usdc").with_scope(&scope)).await.unwrap();
    let (rent, mute) = (request(shop, 50, "rent"), user.hire(|terms| terms.allow("1", "usdc")).await.unwrap());
    let asked = user.bot.request_approval(&rent).await.unwrap();
    for (agent, request, expected) in [
        (&user.owner, rent.clone(), Reason::Forbidden),
        (&mute.bot, rent.clone(), Reason::ScopeDenied),
        (&stranger.bot, rent.clone(), Reason::ScopeDenied),
        (&worker.bot, request(anyone(), 50, "elsewhere"), Reason::RecipientDenied),
        (&user.bot, request(shop, 51, "rent"), Reason::ReferenceConflict),
        (&user.bot, request(user.address(), 1, "self"), Reason::SelfTransfer),
        (&user.bot, request(shop, 1, "long").with_note(&"é".repeat(129)), Reason::InvalidParams),
    ] {
        assert_eq!(reason(agent.request_approval(&request).await), expected);
    }
    let elsewhere = ApprovePayment::new(asked.id, anyone(), asked.allocations.clone());
    assert_eq!(reason(user.owner.call(&elsewhere).await), Reason::ReferenceConflict);
    assert_eq!(reason(user.bot.approve(&asked).await), Reason::Forbidden);
    assert_eq!(reason(worker.bot.deny(asked.id).await), Reason::Forbidden);
    assert_eq!(reason(stranger.owner.approve(&asked).await), Reason::UnknownApproval);
    let huge = broker.nitro().await.call("deny_payment", json!({ "approval_id": u64::MAX }), &[&user.wallet]).await;
    assert_refused(&huge, "unknown_approval", &[]);
    assert_eq!((statuses(&user).await, user.balance().await), (vec![ApprovalStatus::Pending], 1000.into()));

    let more = join_all((0..11).map(async |it| worker.bot.request_approval(&request(shop, 1, &it.to_string())).await));
    let refused: Vec<_> = more.await.into_iter().filter(Result::is_err).map(reason).collect();
    assert_eq!(refused, [Reason::RateLimited]);
    // Its parent has ten of its own.
    user.bot.request_approval(&request(shop, 1, "own")).await.unwrap();
    let newest = user.bot.approvals(&GetApprovals::default()).await.unwrap();
    user.bot.deny(newest[1].id).await.unwrap();
    mute.bot.revoke(mute.key.address()).await.unwrap();
    assert_eq!(reason(mute.bot.request_approval(&rent).await), Reason::SessionRevoked);
    worker.bot.request_approval(&request(shop, 1, "room")).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_payee_is_told_of_the_transfer_and_not_of_the_note() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, shop) = (asker(&broker).await, broker.user().await);
    let mut nitro = broker.nitro_as(&shop).await;
    let asked = user.bot.request_approval(&request(shop.address(), 50, "rent").with_note("private")).await.unwrap();
    user.owner.approve(&asked).await.unwrap();
    loop {
        let push = nitro.receive().await.unwrap().to_string();
        assert!(!push.contains("private"), "{push}");
        if push.contains(r#""tr""#) {
            break;
        }
    }
    let history = shop.owner.call(&GetRpcHistory::default()).await.unwrap();
    assert!(!json!(history).to_string().contains("private"));
}
