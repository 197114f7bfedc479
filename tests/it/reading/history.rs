use alloy_primitives::keccak256;
use valetkey_protocol::ProofMessage;

use crate::{payments::apps::table, support::*};

on_each_store!(
    transactions_are_filtered_sorted_and_paged,
    a_ledger_is_private_unless_made_public,
    anyone_can_check_who_authorised_what,
    a_tag_can_be_paid,
);

async fn transactions_are_filtered_sorted_and_paged(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, other) = (broker.user().await, broker.user().await);
    for usdc in 1..=3 {
        user.pay(usdc).await.unwrap();
        broker.credit(user.address(), 10 * usdc, "eth").await;
    }
    let pot = user.bot.call(&table(&[&user, &other], 1, &[7, 0])).await.unwrap().app_session_id;
    let broker = broker.restart("").await;
    let user = user.on(&broker).await;
    user.pay(4).await.unwrap();

    let all = GetLedgerTransactions::default;
    for (query, amounts) in [
        (all(), &[4, 7, 30, 3, 20, 2, 10, 1, 1000][..]),
        (GetLedgerTransactions { sort: Some(Sort::Ascending), offset: Some(2), limit: Some(3), ..all() }, &[10, 2, 20]),
        (GetLedgerTransactions { asset: Some("eth".into()), ..all() }, &[30, 20, 10]),
        (GetLedgerTransactions { tx_type: Some(TransactionType::Transfer), offset: Some(1), ..all() }, &[3, 2, 1]),
        (GetLedgerTransactions { account_id: Some(pot.into()), ..all() }, &[7]),
        (GetLedgerTransactions { offset: Some(1 << 53), ..all() }, &[]),
    ] {
        let found: Vec<_> = user.bot.transactions(&query).await.unwrap().iter().map(|it| it.amount).collect();
        assert_eq!(found, amounts.iter().map(|&it| it.into()).collect::<Vec<Amount>>(), "{query:?}");
    }
}

async fn a_ledger_is_private_unless_made_public(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, other, outsider) = (broker.user().await, broker.user().await, broker.user().await);
    let app_session_id = user.bot.call(&table(&[&user, &other], 1, &[7, 0])).await.unwrap().app_session_id;
    let account_id = Some(app_session_id.into());
    let sessions = GetAppSessions { participant: Some(user.address()), ..Default::default() };
    assert_eq!(reason(outsider.bot.call(&GetAppDefinition { app_session_id }).await), Reason::Forbidden);
    assert_eq!(reason(outsider.bot.call(&GetLedgerBalances { account_id }).await), Reason::Forbidden);
    assert_eq!(
        reason(outsider.bot.call(&GetLedgerEntries { account_id, ..Default::default() }).await),
        Reason::Forbidden
    );
    assert_eq!(reason(other.bot.call(&sessions).await), Reason::Forbidden);
    assert_eq!(reason(broker.client().await.call(&sessions).await), Reason::Unauthenticated);

    let broker = broker.restart("ledger.public = true").await;
    let stranger = broker.client().await;
    assert_eq!(stranger.call(&sessions).await.unwrap().app_sessions[0].app_session_id, app_session_id);
    let entries =
        stranger.call(&GetLedgerEntries { offset: Some(1), limit: Some(2), ..Default::default() }).await.unwrap();
    let sides: Vec<_> = entries.ledger_entries.iter().map(|it| (it.participant, it.credit, it.debit)).collect();
    assert_eq!(sides, [(user.address(), Amount::ZERO, 7.into()), (outsider.address(), 1000.into(), Amount::ZERO)]);
    assert_eq!(reason(stranger.call(&GetRpcHistory::default()).await), Reason::Unauthenticated);
}

async fn anyone_can_check_who_authorised_what(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    user.pay(1).await.unwrap();
    user.pay(500).await.unwrap_err();
    let answer = broker.nitro().await.call("transfer", format!(" {:#} ", payment("2")), &[&user.wallet]).await;

    let history = user.bot.call(&GetRpcHistory::default()).await.unwrap().rpc_entries;
    let [by_nitro, by_proof] = <[RpcEntry; 2]>::try_from(history).unwrap();
    assert_eq!(by_nitro.req_sig[0].signer(&keccak256(by_nitro.request.unwrap())), Ok(user.address()));
    assert_eq!(serde_json::from_str::<Value>(&by_nitro.response).unwrap(), answer);
    let RpcEntry { wallet, method, params, timestamp, nonce, req_sig, .. } = by_proof;
    let message = ProofMessage { wallet: wallet.unwrap(), method, params, timestamp, nonce: nonce.unwrap() };
    assert_eq!(req_sig[0].signer(&message.digest(storage.key.address())), Ok(user.key.address()));
}

async fn a_tag_can_be_paid(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (payer, payee) = (broker.user().await, broker.user().await);
    let tag = payee.bot.user_tag().await.unwrap();
    let paid = payer.bot.transfer(Transfer::to_tag(&tag.to_lowercase(), 1, "usdc")).await.unwrap();
    assert_eq!((paid[0].to_account, paid[0].to_account_tag.as_ref()), (payee.address().into(), Some(&tag)));
    let with_keys = GetLedgerTransactions { include_keys: Some(true), ..Default::default() };
    assert_eq!(payer.owner.transactions(&with_keys).await.unwrap()[0].session_key, Some(payer.key.address()));
    assert_eq!(payee.owner.transactions(&with_keys).await.unwrap()[0].session_key, None);
    assert_eq!(reason(payee.bot.transfer(Transfer::to_tag(&tag, 1, "usdc")).await), Reason::SelfTransfer);
    assert_eq!(reason(payer.bot.transfer(Transfer::to_tag("nobody!", 1, "usdc")).await), Reason::UnknownUserTag);
}
