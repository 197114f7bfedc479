use valetkey_protocol::Digest;

use crate::support::*;

on_each_store!(
    money_that_left_a_share_covers_no_later_loss,
    a_backend_submits_what_the_players_signed,
    a_state_cannot_be_replayed_by_another_quorum,
    a_bad_request_names_what_is_at_fault,
    the_operator_pays_out_an_abandoned_pot,
    large_session_data_survives_a_kill,
);

pub fn table(players: &[&User], quorum: u64, stakes: &[u64]) -> CreateAppSession {
    let definition = AppDefinition {
        application: "arcade".into(),
        protocol: AppProtocol::V4,
        participants: players.iter().map(|player| player.address()).collect(),
        weights: vec![1; players.len()],
        quorum,
        challenge: 0,
        nonce: 1,
    };
    CreateAppSession { definition, allocations: split(players, stakes), session_data: None }
}

pub fn split(players: &[&User], amounts: &[u64]) -> Vec<Share> {
    players.iter().zip(amounts).map(|(player, &amount)| Share::new(player.address(), amount, "usdc")).collect()
}

pub fn update(app_session_id: Digest, intent: Intent, version: u64, allocations: Vec<Share>) -> SubmitAppState {
    SubmitAppState { app_session_id, intent: Some(intent), version: Some(version), allocations, session_data: None }
}

async fn a_backend_submits_what_the_players_signed(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (first, second, backend) = (broker.user().await, broker.user().await, broker.client().await);
    let open = table(&[&first, &second], 2, &[30, 20]);
    let mut proof = first.client.prove(&open, anyone(), &[&first.key]).unwrap();
    second.client.cosign(&open, &mut proof, &second.key).unwrap();
    let id = backend.submit(&open, &proof).await.unwrap().app_session_id;

    let deposit = update(id, Intent::Deposit, 2, split(&[&first], &[35]));
    let answer = broker.nitro().await.call("submit_app_state", json!(deposit), &[&second.key, &first.key]).await;
    assert_eq!(answer["version"], 2);
    let payout = CloseAppSession { app_session_id: id, allocations: split(&[&second], &[55]), session_data: None };
    first.bot.call_with(&payout, &[&second.key]).await.unwrap();
    assert_eq!(
        (first.used().await, first.balance().await, second.balance().await),
        (35.into(), 965.into(), 1035.into())
    );
}

async fn a_state_cannot_be_replayed_by_another_quorum(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (first, second, mut nitro) = (broker.user().await, broker.user().await, broker.nitro().await);
    let mut open = table(&[&first, &second], 1, &[10, 0]);
    open.definition.protocol = AppProtocol::V2;
    let id = first.bot.call(&open).await.unwrap().app_session_id;

    let request =
        broker.request("submit_app_state", json!({ "app_session_id": id, "allocations": split(&[&second], &[10]) }));
    assert_eq!(nitro.exchange(&frame(&request, &[&first.key])).await["version"], 2);
    assert_refused(&nitro.exchange(&frame(&request, &[&second.key])).await, "replayed", &[]);
}

async fn a_bad_request_names_what_is_at_fault(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (first, second, outsider) = (broker.user().await, broker.user().await, broker.user().await);
    let open = table(&[&first, &second], 2, &[10, 10]);
    let refused = async |change: &dyn Fn(&mut CreateAppSession)| {
        let mut open = open.clone();
        change(&mut open);
        refusal(first.bot.call_with(&open, &[&second.key]).await).details
    };
    assert_eq!(refused(&|it| it.definition.quorum = 3).await.field.unwrap(), "definition.quorum");
    assert_eq!(refused(&|it| it.definition.nonce = 0).await.field.unwrap(), "definition.nonce");
    assert_eq!(refused(&|it| it.allocations[1].participant = first.address()).await.participant, Some(first.address()));
    assert_eq!(
        refused(&|it| it.allocations[1].participant = outsider.address()).await.participant,
        Some(outsider.address())
    );
    assert_eq!(refused(&|it| it.allocations[1].amount = 101.into()).await.participant, Some(second.address()));
    assert_eq!(refused(&|it| it.session_data = Some("x".repeat(65_537))).await.field.unwrap(), "session_data");
    assert_eq!(refusal(first.bot.call_with(&open, &[&second.key, &outsider.key]).await).details.position, Some(2));

    let crowd = |it: &mut CreateAppSession| {
        it.definition.participants.extend((0..38).map(|_| anyone()));
        (it.definition.weights, it.definition.quorum) = (vec![1; 40], 33);
    };
    assert_eq!(refused(&crowd).await.field.unwrap(), "definition.quorum");

    let mut heavy = open.clone();
    heavy.definition.weights = vec![u64::MAX, 2];
    let answer = broker.nitro().await.call("create_app_session", json!(heavy), &[&first.key]).await;
    assert_refused(&answer, "invalid_params", &["definition.weights"]);
    assert_eq!((first.used().await, first.balance().await), (Amount::ZERO, 1000.into()));

    first.bot.call_with(&open, &[&second.key]).await.unwrap();
    assert_eq!(reason(first.bot.call_with(&open, &[&second.key]).await), Reason::AppSessionExists);
}

async fn the_operator_pays_out_an_abandoned_pot(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (first, second) = (broker.user().await, broker.user().await);
    let app_session_id = first.bot.call(&table(&[&first, &second], 2, &[40, 0])).await.unwrap().app_session_id;

    let broker = broker.restart("assets = [{ symbol = 'eth', decimals = 18 }]").await;
    let close = AdminCloseAppSession { app_session_id };
    assert_eq!(broker.admin().call(&close).await.unwrap().status, AppStatus::Closed);
    assert_eq!(reason(broker.admin().call(&close).await), Reason::UnknownAppSession);
    assert_eq!(first.on(&broker).await.balance().await, 1000.into());
}

async fn large_session_data_survives_a_kill(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let (first, second) = (broker.user().await, broker.user().await);
    let id = first.bot.call(&table(&[&first, &second], 1, &[1, 0])).await.unwrap().app_session_id;
    let data = |version: u64| Some(format!("\0{version:07}").repeat(8 * 1024));
    for version in 2..=50 {
        let state = update(id, Intent::Operate, version, split(&[&first], &[1]));
        first.bot.call(&SubmitAppState { session_data: data(version), ..state }).await.unwrap();
    }
    broker.kill();
    // sled never syncs the files in this folder.
    assert_eq!(std::fs::read_dir(storage.data_dir().join("ledger/blobs")).map_or(0, Iterator::count), 0);

    let broker = Process::start(&storage, "").await;
    let sessions = second.on(&broker).await.bot.call(&GetAppSessions::default()).await.unwrap().app_sessions;
    assert_eq!((sessions[0].version, &sessions[0].session_data), (50, &data(50)));
}

async fn money_that_left_a_share_covers_no_later_loss(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    for (intent, emptied) in [(Intent::Withdraw, [0, 0]), (Intent::Operate, [0, 100])] {
        let (user, rival) = (broker.user().await, broker.user().await);
        let players = [&user, &rival];
        let id = user.bot.call(&table(&players, 1, &[100, 0])).await.unwrap().app_session_id;
        user.owner.call(&update(id, intent, 2, split(&players, &emptied))).await.unwrap();
        user.owner.call(&update(id, Intent::Deposit, 3, split(&players, &[100]))).await.unwrap();
        let loss = update(id, Intent::Operate, 4, split(&players, &[0, emptied[1] + 100]));
        assert_eq!(reason(user.bot.call(&loss).await), Reason::AllowanceExceeded, "{intent}");
    }
}
