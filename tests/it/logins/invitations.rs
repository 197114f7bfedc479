use futures_util::future::join_all;

use crate::{payments::apps::table, support::*};

on_each_store!(only_members_act_and_anyone_can_be_paid, an_invitation_is_bounded_in_uses_time_and_invitee);

const INVITE_ONLY: &str = "auth.registration = 'invite'";

async fn only_members_act_and_anyone_can_be_paid(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (member, other) = (broker.user().await, broker.user().await);
    let broker = broker.restart(INVITE_ONLY).await;
    let (member, wallet) = (member.on(&broker).await, SecretKey::random());
    let outsider = member.client.acting_for(wallet.address(), wallet.clone());
    member.bot.transfer(Transfer::new(wallet.address(), 5, "usdc")).await.unwrap();
    broker.credit(wallet.address(), 5, "usdc").await;

    let mut session = table(&[&member, &other], 1, &[]);
    session.definition.participants[1] = wallet.address();
    assert_eq!(reason(outsider.call(&session).await), Reason::NotInvited);
    assert_eq!(reason(outsider.transfer(Transfer::new(anyone(), 1, "usdc")).await), Reason::NotInvited);
    assert_eq!(reason(outsider.log_in(HOUR).await), Reason::NotInvited);
    assert_eq!(reason(outsider.register(None).await), Reason::NotInvited);
    assert_eq!(reason(member.client.call(&broker.policy(wallet.address(), anyone())).await), Reason::NotInvited);

    let terms = CreateInvitation { max_uses: 1, expires_at: broker.time.now().plus(HOUR).as_secs(), invitee: None };
    assert_eq!(reason(member.bot.invite(&terms).await), Reason::Forbidden);
    let code = member.owner.invite(&terms).await.unwrap();
    member.owner.register(Some(&code)).await.unwrap();
    assert_eq!(
        broker.nitro().await.call("register", json!({ "invitation": code }), &[&wallet]).await["address"],
        json!(wallet.address())
    );
    outsider.transfer(Transfer::new(anyone(), 10, "usdc")).await.unwrap();
    for agent in [&member.owner, &outsider] {
        assert!(!json!(agent.call(&GetRpcHistory::default()).await.unwrap()).to_string().contains(&code));
    }
}

async fn an_invitation_is_bounded_in_uses_time_and_invitee(storage: Storage) {
    let broker = Embedded::start(&storage, INVITE_ONLY).await;
    let client = broker.client().await;
    let invite = async |max_uses, invitee| {
        let terms = AdminInvite { max_uses, expires_at: broker.time.now().plus(HOUR).as_secs(), invitee };
        broker.admin().call(&terms).await.unwrap().invitation
    };
    let join = async |code: &str| {
        let wallet = SecretKey::random();
        client.acting_for(wallet.address(), wallet).register(Some(code)).await
    };
    let (three, personal, lapsing) =
        (invite(3, None).await, invite(1, Some(anyone())).await, invite(u64::MAX, None).await);
    assert_eq!(join_all((0..20).map(|_| join(&three))).await.iter().flatten().count(), 3);
    assert_says(refusal(join(&personal).await).message, "another wallet");
    broker.time.advance(HOUR);
    assert_says(refusal(join(&lapsing).await).message, "expired");
    assert_eq!(reason(join("guess").await), Reason::InvalidInvitation);
}
