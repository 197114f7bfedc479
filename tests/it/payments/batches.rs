use std::sync::{Arc, Mutex};

use valetkey_protocol::{Attempt, SystemClock};
use valetkey_server::{Debit, LedgerHook};

use crate::support::*;

on_each_store!(
    each_payee_sees_and_hears_only_its_own_items,
    limits_and_recipients_bind_the_whole_batch,
    a_reference_stands_for_the_list_in_its_order,
    a_hook_is_asked_about_each_payee_with_the_whole_total,
);

fn batch(items: &[(Address, u64)], reference: &str) -> TransferBatch {
    TransferBatch::new(items.iter().map(|&(payee, usdc)| BatchItem::new(payee, usdc, "usdc")), reference)
}

async fn each_payee_sees_and_hears_only_its_own_items(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let [first, second, ann, ben] =
        [broker.user().await, broker.user().await, broker.user().await, broker.user().await];
    let (mut payers, mut bens) = (broker.nitro_as(&first).await, broker.nitro_as(&ben).await);
    let wages = batch(&[(ben.address(), 3), (ann.address(), 1), (ben.address(), 2)], "wages");
    let paid = first.bot.transfer_batch(&wages).await.unwrap();
    assert_eq!(payers.push("tr").await, json!({ "transactions": paid, "reference": "wages" }));
    assert_eq!(bens.push("tr").await, json!({ "transactions": [paid[0], paid[2]], "reference": "wages" }));
    assert_eq!((first.used().await, ann.balance().await, ben.balance().await), (6.into(), 1001.into(), 1005.into()));

    // Another wallet's batch under the same text is indexed in another way.
    let again = second.bot.transfer_batch(&batch(&[(ann.address(), 7), (first.address(), 8)], "wages")).await.unwrap();
    let mut named = GetPayments::after(0);
    named.reference = Some("wages".into());
    for (user, expected) in [
        (&ann, vec![&paid[1], &again[0]]),
        (&ben, vec![&paid[0], &paid[2]]),
        (&first, vec![&paid[0], &paid[1], &paid[2], &again[1]]),
        (&second, vec![&again[0], &again[1]]),
    ] {
        let found = user.owner.payments(&named).await.unwrap();
        let found: Vec<_> = found.iter().map(|it| (it.transaction.id, it.reference.as_deref())).collect();
        assert_eq!(found, Vec::from_iter(expected.iter().map(|it| (it.id, Some("wages")))));
    }
    let everyones = broker.admin_outcome("admin_get_payments", &json!({ "reference": "wages" }));
    assert_eq!(everyones["payments"].as_array().unwrap().len(), 5);
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

async fn limits_and_recipients_bind_the_whole_batch(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let [ann, ben] = [anyone(), anyone()];
    let scope = format!("may:delegate,to:{ann},to:{ben}");
    let user = broker.user_with(|policy| policy.allow("10/tx", "usdc").allow("5", "eth").with_scope(&scope)).await;
    let worker = user.hire(|terms| terms.allow("100", "usdc").allow("5", "eth")).await.unwrap();
    let mut short = batch(&[(ann, 1)], "it");
    short.transfers.push(BatchItem::new(ben, 1, "eth"));
    for (spoilt, expected, field) in [
        (batch(&[(ann, 6), (ben, 5)], "it"), Reason::AllowanceExceeded, None),
        (batch(&[(ann, 1), (anyone(), 1)], "it"), Reason::RecipientDenied, None),
        (batch(&[(ann, 1), (user.address(), 1)], "it"), Reason::SelfTransfer, Some("transfers[1].destination")),
        (batch(&[(user.client.broker_address(), 1)], "it"), Reason::InvalidParams, Some("transfers[0].destination")),
        (batch(&[], "it"), Reason::InvalidParams, Some("transfers")),
        (batch(&[(ann, 1); 257], "it"), Reason::InvalidParams, Some("transfers")),
        (short, Reason::InsufficientFunds, None),
    ] {
        let refusal = refusal(worker.bot.transfer_batch(&spoilt).await);
        assert_eq!((refusal.reason, refusal.details.field.as_deref()), (expected, field));
    }
    let named_item = json!({ "reference": "it", "transfers": [{ "amount": "1", "asset": "usdc", "destination": ann, "reference": "own" }] });
    assert_refused(
        &broker.signed("transfer_batch", named_item, user.address(), &[&user.key]).await,
        "invalid_params",
        &["one reference"],
    );
    assert_eq!(user.balance().await, 1000.into());

    worker.bot.transfer_batch(&batch(&[(ann, 6), (ben, 4)], "it")).await.unwrap();
    assert_eq!((worker.used().await, user.balance().await), (10.into(), 990.into()));
}

async fn a_reference_stands_for_the_list_in_its_order(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, one, two) = (broker.user().await, (anyone(), 1), (anyone(), 2));
    let attempt = Attempt::random();
    let paid = user.bot.pay(&batch(&[one, two], "wages"), &attempt).await.unwrap();
    let again = user.owner.pay(&batch(&[one, two], "wages"), &Attempt::random()).await.unwrap();
    assert_eq!((paid.first, again.first, &again.result), (Some(true), Some(false), &paid.result));

    for (other, said) in [(&[two, one][..], "transfers[0] 1 usdc"), (&[one], "transfers of 2 items")] {
        assert_says(refusal(user.bot.transfer_batch(&batch(other, "wages")).await).message, said);
    }
    let single = Transfer::new(one.0, 1, "usdc");
    assert_says(
        refusal(user.bot.transfer(single.clone().with_reference("wages")).await).message,
        "made by transfer_batch",
    );
    user.bot.transfer(single.with_reference("single")).await.unwrap();
    assert_eq!(reason(user.bot.transfer_batch(&batch(&[one], "single")).await), Reason::ReferenceConflict);
    assert_eq!(user.balance().await, 996.into());
}

struct Embargo(Address, Arc<Mutex<Vec<Debit>>>);

impl LedgerHook for Embargo {
    fn check(&self, debit: &Debit) -> valetkey_protocol::Result<()> {
        self.1.lock().unwrap().push(debit.clone());
        if debit.method == "transfer" && debit.to == self.0.into() { Err(Reason::Forbidden.into()) } else { Ok(()) }
    }
}

async fn a_hook_is_asked_about_each_payee_with_the_whole_total(storage: Storage) {
    let ([ann, ben, banned], asked) = ([anyone(), anyone(), anyone()], Arc::<Mutex<Vec<Debit>>>::default());
    let broker =
        Embedded::start_with(&storage, "", SystemClock.now(), |it| it.hook(Embargo(banned, asked.clone()))).await;
    let user = broker.user().await;
    user.bot.transfer_batch(&batch(&[(ben, 3), (ann, 1), (ben, 2)], "wages")).await.unwrap();
    let usdc = "usdc".into();
    let seen = |it: &Debit| (it.method, it.called, it.to, it.recipients.clone(), it.amounts[&usdc], it.share[&usdc]);
    let expected = [(ben, 5), (ann, 1)]
        .map(|(to, share)| ("transfer", "transfer_batch", to.into(), vec![to], 6.into(), Amount::from(share)));
    assert_eq!(asked.lock().unwrap().iter().map(seen).collect::<Vec<_>>(), expected);

    assert_eq!(reason(user.bot.transfer_batch(&batch(&[(ann, 1), (banned, 1)], "other")).await), Reason::Forbidden);
    assert_eq!(user.balance().await, 994.into());
}
