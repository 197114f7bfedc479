//! How long a statement takes, and how much memory.

use std::{
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use serde_json::Value;
use valetkey_protocol::{Clock, Policy, SecretKey, Sign, SystemClock, methods::Transfer, wire::Dialect};

use super::{
    greedy::new_address,
    report,
    scenarios::LIFETIME,
    socket::{Signing, Socket},
    target::{Target, status_kib},
};

const BOTS: usize = 10;
/// Each socket sends this many from an address of its own, and so stays within its burst.
const PAYMENTS_OF_A_SOCKET: usize = 1000;
const IN_FLIGHT: usize = 16;

pub(super) async fn measure(name: &str, target: &Target, payments: usize) -> Result<()> {
    let wallet = SecretKey::random();
    target.admin.credit(wallet.address(), 1_000_000_000, "usdc", &format!("bench {}", wallet.address())).await?;
    let client = target.client().await?;
    let keys = [(); BOTS].map(|()| SecretKey::random());
    for (number, key) in keys.iter().enumerate() {
        let policy =
            Policy::new(wallet.address(), key.address(), &format!("bot {number}"), SystemClock.now().plus(LIFETIME));
        client.log_in(&policy.allow("1000000000/day", "usdc"), &wallet).await?;
    }

    let mut made = 0;
    for each in [payments / BOTS / 10, payments / BOTS] {
        let signing = |key| Signing { key, wallet: wallet.address(), broker: client.broker_address() };
        try_join_all(keys.iter().map(|key| pay(target, signing(key), each - made))).await?;
        made = each;
        let (took, peak_kib) = time_statement(target, &wallet, BOTS * made).await?;
        report::statement(name, BOTS * made, took, peak_kib)?;
    }
    Ok(())
}

async fn pay(target: &Target, signing: Signing<'_>, count: usize) -> Result<()> {
    let payee = SecretKey::random().address();
    for first in (0..count).step_by(PAYMENTS_OF_A_SOCKET) {
        let mut socket = Socket::open_from(&target.url, Dialect::JsonRpc, Some(new_address())).await?;
        let order = || Transfer::new(payee, 1, "usdc").with_reference(&uuid::Uuid::new_v4().to_string());
        let frames = (first..count.min(first + PAYMENTS_OF_A_SOCKET)).map(|_| socket.frame(&order(), Some(&signing)));
        let frames = frames.collect::<Result<_>>()?;
        socket
            .exchange(frames, IN_FLIGHT)
            .await?
            .iter()
            .try_for_each(|answer| answer.result::<Transfer>().map(drop))?;
    }
    Ok(())
}

/// Runs the real command. Gives its time, and its peak memory in KiB.
async fn time_statement(target: &Target, wallet: &SecretKey, payments: usize) -> Result<(Duration, Option<u64>)> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["statement", "--json", "--since", "2000-01-01", "--until", "9000-01-01", "--url", &target.url]);
    command.env_clear().env("VALETKEY_KEY", wallet.reveal()).stdout(Stdio::piped()).stderr(Stdio::null());
    let began = Instant::now();
    let mut child = command.spawn()?;
    let mut peak_kib = None;
    while child.try_wait()?.is_none() {
        peak_kib = peak_kib.max(status_kib(child.id(), "VmHWM:"));
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let took = began.elapsed();

    let statement: Value = serde_json::from_slice(&child.wait_with_output()?.stdout)?;
    let rows = statement["assets"][0]["rows"].as_array().into_iter().flatten();
    let counted: u64 = rows.filter(|row| row["kind"] == "payment").filter_map(|row| row["count"].as_u64()).sum();
    ensure!(counted == payments as u64, "the statement has {counted} of {payments} payments");
    Ok((took, peak_kib))
}
