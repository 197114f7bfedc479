//! PostgreSQL as it is hosted: behind a pooler, with a standby, and with roles that may do little.

use valetkey_client::Error;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn brokers_work_through_a_pooler_and_leave_nothing_in_its_sessions() {
    let direct = Storage::postgres();
    let database = direct.database.as_ref().unwrap();
    let settings = "ALTER DATABASE postgres SET default_transaction_isolation = serializable;
        ALTER DATABASE postgres SET TimeZone = 'Pacific/Chatham'";
    database.sql(settings).await.unwrap();
    // Fewer sessions than brokers, so that one which waits for its turn keeps another from taking its own.
    let pooler = Pooler::before(database, 2).await;
    let storage = direct.at(pooler.url());
    let start = || Process::start(&storage, "");
    let (east, west, north) = tokio::join!(start(), start(), start());
    let user = east.user_with(|policy| policy.allow("200", "usdc")).await;
    let mut nitro = north.nitro_as(&user).await;
    user.pay(1).await.unwrap();
    assert_eq!(nitro.push("tr").await["transactions"][0]["amount"], "1");

    let outcomes = Load::start(&[&east, &west, &north], &user, anyone()).await.run_out().await;
    assert_eq!((outcomes.paid.len(), outcomes.in_doubt.len()), (199, 0));
    assert_eq!((user.used().await, user.balance().await), (200.into(), 800.into()));
    assert_says(output_of(&mut storage.command("verify", "")), "200 used by keys");
    storage.back_up();

    let leftovers = "SELECT concat(
        (SELECT string_agg(name, ' ') FROM pg_settings WHERE source = 'session' AND setting <> reset_val
            AND name NOT IN ('application_name', 'transaction_isolation')),
        (SELECT string_agg(name, ' ') FROM pg_listening_channels() name),
        (SELECT string_agg(statement, ' ') FROM pg_prepared_statements),
        (SELECT string_agg(statement, ' ') FROM pg_cursors))";
    for _ in 0..20 {
        assert_eq!(sql(&pooler.url(), leftovers).await.unwrap().unwrap(), "");
    }
    assert_says(east.log(), "behind a pooler");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_commit_waits_for_the_standby_through_a_pooler_whatever_the_settings() {
    let direct = Storage::postgres();
    let database = direct.database.as_ref().unwrap();
    // The second makes the database stop waiting, and call the commit a success.
    let settings = "ALTER DATABASE postgres SET synchronous_commit = off;
        ALTER DATABASE postgres SET statement_timeout = '3s'; ALTER DATABASE postgres SET client_min_messages = error";
    database.sql(settings).await.unwrap();
    let (pooler, standby) = (Pooler::before(database, 4).await, database.standby());
    database.await_standby("standby").await;
    let broker = Process::start(&direct.at(pooler.url()), "").await;
    let user = broker.user().await;
    user.pay(1).await.unwrap();

    standby.crash();
    assert!(matches!(user.pay(2).await, Err(Error::InDoubt { .. })));
    assert_says(broker.log(), "confirms no commit");
    standby.start();
    eventually("it heals", async || broker.get("/health").0 == 200).await;
    assert_eq!(user.balance().await, 997.into());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_broker_follows_a_failover_past_a_host_that_is_silent() {
    let storage = Storage::postgres();
    let primary = storage.database.as_ref().unwrap();
    // The system takes its connections, and nobody answers them.
    let (silent, standby) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), primary.standby());
    primary.await_standby("standby").await;
    let hosts =
        [silent.local_addr().unwrap().port(), standby.port(), primary.port()].map(|it| format!("127.0.0.1:{it}"));
    let url =
        format!("postgres://postgres@{}/postgres?connect_timeout=1&target_session_attrs=primary", hosts.join(","));
    let broker = Process::start(&storage.at(url), "").await;
    let user = broker.user().await;
    user.pay(1).await.unwrap();

    primary.crash();
    standby.promote();
    eventually("it finds the new primary", async || broker.get("/health").0 == 200).await;
    user.pay(2).await.unwrap();
    assert_eq!(user.balance().await, 997.into());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn each_command_needs_only_the_rights_that_it_uses() {
    let storage = Storage::postgres();
    let database = storage.database.as_ref().unwrap();
    let roles = "CREATE ROLE broker LOGIN; CREATE ROLE auditor LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC;
        REVOKE TEMPORARY ON DATABASE postgres FROM PUBLIC;
        ALTER DEFAULT PRIVILEGES GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO broker;
        ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO auditor;
        ALTER ROLE auditor SET default_transaction_read_only = on";
    database.sql(roles).await.unwrap();
    let [as_broker, as_auditor] = ["broker", "auditor"].map(|role| storage.at(url_of(role, database.port())));
    assert_says(failure_of(&mut as_broker.command("serve", "")), "as a role that may create tables");

    Process::start(&storage, "").await;
    Process::start(&as_broker, "").await.user().await.pay(7).await.unwrap();
    let standby = database.standby();
    for reader in [as_auditor, storage.at(standby.url())] {
        assert_says(output_of(&mut reader.command("verify", "")), "7 used by keys");
        assert_says(output_of(&mut reader.command("export", "")), r#","usdc",7,"#);
        assert_says(output_of(valetkey().arg("verify").arg(reader.back_up())), "7 used by keys");
        assert_says(failure_of(&mut reader.command("serve", "")), "does not allow writes");
    }

    standby.sql("SELECT pg_wal_replay_pause()").await.unwrap();
    Process::start(&as_broker, "").await.user().await.pay(1).await.unwrap();
    let both = format!("postgres://auditor@127.0.0.1:{},127.0.0.1:{}/postgres", standby.port(), database.port());
    for (wanted, used) in [("any", 8), ("primary", 8), ("standby", 7)] {
        let reader = storage.at(format!("{both}?target_session_attrs={wanted}"));
        assert_says(output_of(&mut reader.command("verify", "")), &format!("{used} used by keys"));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn after_an_upgrade_an_earlier_broker_can_add_nothing() {
    let storage = Storage::postgres();
    let (broker, database) = (Process::start(&storage, "").await, storage.database.as_ref().unwrap());
    let user = broker.user().await;
    // As a broker of format 1 appends.
    let append = r"INSERT INTO journal SELECT * FROM unnest('{99}'::bigint[], '{transfer}'::text[], '{\\x00}'::bytea[], '{\\x00}'::bytea[])";
    assert_says(database.sql(append).await.unwrap_err().as_db_error().unwrap().message(), "stop this broker");

    database.sql("INSERT INTO valetkey_migrations (version) VALUES (99)").await.unwrap();
    assert_eq!(reason(user.pay(1).await), Reason::Unavailable);
    eventually("it says why", async || broker.get("/health").1.contains("a newer valetkey")).await;
    assert_eq!(reason(user.owner.balances().await), Reason::Unavailable);
    assert_eq!(database.value("SELECT count(*) FROM transactions WHERE tx_type = 'transfer'").await, "0");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_query_that_is_given_up_does_not_wait_on_in_the_database() {
    let storage = Storage::postgres();
    let (broker, database) = (Process::start(&storage, "").await, storage.database.as_ref().unwrap());
    let (user, locker) = (broker.user().await, database.begin("LOCK TABLE challenges").await);
    assert_eq!(reason(user.client.call(&user.policy).await), Reason::Unavailable);
    let waiting =
        "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'INSERT INTO challenges%' AND state = 'active'";
    eventually("it ends", async || database.value(waiting).await == "0").await;
    drop(locker);
}
