//! Most listings are written after their entry, and no reader may notice.

use crate::support::*;

async fn pay_and_list(payer: &User, reader: &User, paid: &mut Vec<u64>) {
    let items = (0..7).map(|_| BatchItem::new(anyone(), amount("0.01"), "usdc"));
    let made = payer.bot.transfer_batch(&TransferBatch::new(items, &paid.len().to_string())).await.unwrap();
    paid.extend(made.iter().map(|transaction| transaction.id));
    assert_listed(reader, paid).await;
}

/// By cursor and by offset, in both directions, from within a row.
async fn assert_listed(reader: &User, paid: &[u64]) {
    let middle = paid.len() / 2;
    let ids = async |query: &GetPayments| {
        reader.owner.payments(query).await.unwrap().iter().map(|it| it.transaction.id).collect::<Vec<_>>()
    };
    assert_eq!(ids(&GetPayments::after(paid[middle])).await, paid[middle + 1..]);
    let mut earlier = GetPayments::default();
    earlier.before = Some(paid[middle]);
    assert!(ids(&earlier).await.iter().take(middle).eq(paid[..middle].iter().rev()));
    let page = GetLedgerTransactions { offset: Some(middle as u64), limit: Some(3), ..Default::default() };
    let found = reader.owner.transactions(&page).await.unwrap();
    assert!(found.iter().map(|it| &it.id).eq(paid.iter().rev().skip(middle).take(3)));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn every_broker_lists_a_payment_at_once_and_none_is_lost_to_a_kill() {
    let storage = Storage::postgres();
    let database = storage.database.as_ref().unwrap();
    let [first, second] = [Process::start(&storage, "").await, Process::start(&storage, "").await];
    let payer = first.user().await;
    let (reader, mut paid) = (payer.on(&second).await, Vec::new());
    let is_all_listed = async || database.value("SELECT (first = next)::text FROM unlisted, ledger").await == "true";
    for _ in 0..2 {
        for _ in 0..6 {
            pay_and_list(&payer, &reader, &mut paid).await;
        }
        eventually("they are written", is_all_listed).await;
        assert_listed(&reader, &paid).await;
    }
    assert_eq!(database.value("SELECT (count(later_ids) > 0)::text FROM listings").await, "true");

    // From here on, none can be written.
    database.sql("ALTER TABLE listings ADD CONSTRAINT frozen CHECK (false) NOT VALID").await.unwrap();
    pay_and_list(&payer, &reader, &mut paid).await;
    first.kill();
    second.kill();
    assert_says(output_of(&mut storage.command("verify", "")), "In order");
    let later = Process::start(&storage, "").await;
    let user = payer.on(&later).await;
    pay_and_list(&user, &user, &mut paid).await;
    eventually("it says why", async || later.log().contains("cannot index the latest payments")).await;
    later.kill();

    database.sql("ALTER TABLE listings DROP CONSTRAINT frozen").await.unwrap();
    let last = Process::start(&storage, "").await;
    eventually("they are written", is_all_listed).await;
    assert_listed(&payer.on(&last).await, &paid).await;
    assert_says(output_of(&mut storage.command("verify", "")), "In order");
}
