mod broker;
mod freezer;
mod load;
mod nitro;
mod pooler;
mod postgres;
mod process;
mod relay;
mod shell;
mod storage;

pub use std::time::Duration;

pub use serde_json::{Value, json};
pub use valetkey_client::{Agent, Client};
pub use valetkey_protocol::{Address, Amount, Clock, Policy, Reason, Refusal, SecretKey, Sign, Timestamp, methods::*};

pub use self::{
    broker::*, freezer::*, load::*, nitro::*, pooler::*, postgres::*, process::*, relay::*, shell::*, storage::*,
};

pub const HOUR: Duration = Duration::from_secs(3600);

/// Makes a test for each kind of store out of each function that takes a [`Storage`].
macro_rules! on_each_store {
    ($($test:ident),* $(,)?) => {
        mod on_sled {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $test() {
                super::$test(crate::support::Storage::sled()).await;
            }
        )*}

        mod on_postgres {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            #[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
            async fn $test() {
                super::$test(crate::support::Storage::postgres()).await;
            }
        )*}
    };
}

pub fn amount(text: &str) -> Amount {
    text.parse().unwrap()
}

pub fn anyone() -> Address {
    SecretKey::random().address()
}

#[track_caller]
pub fn refusal<T: std::fmt::Debug>(outcome: valetkey_client::Result<T>) -> Refusal {
    match outcome {
        Err(valetkey_client::Error::Refused(refusal)) => refusal,
        other => panic!("expected a refusal, got {other:?}"),
    }
}

#[track_caller]
pub fn reason<T: std::fmt::Debug>(outcome: valetkey_client::Result<T>) -> Reason {
    refusal(outcome).reason
}

#[track_caller]
pub fn assert_says(text: impl AsRef<str>, phrase: &str) {
    assert!(text.as_ref().contains(phrase), "expected {phrase:?} in {:?}", text.as_ref());
}

/// Waits for something that the broker does in its own time.
pub async fn eventually(what: &str, mut is_so: impl AsyncFnMut() -> bool) {
    for _ in 0..3000 {
        if is_so().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("never happened: {what}");
}

/// Checks that something is so at each look, for all of `span`.
pub async fn throughout(span: Duration, what: &str, mut is_so: impl AsyncFnMut() -> bool) {
    let began = std::time::Instant::now();
    eventually(what, async || {
        assert!(is_so().await, "no longer so: {what}");
        began.elapsed() >= span
    })
    .await;
}
