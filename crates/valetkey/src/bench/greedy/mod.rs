//! One wallet sends the costliest valid request of each method, as fast as it is let, while another wallet pays.

mod bystander;
mod requests;
mod sender;
mod wallet;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use valetkey_protocol::methods::Discover;

pub(super) use self::sender::new_address;
use self::{
    bystander::{Bystander, Payments},
    requests::{NotCovered, REFUSALS},
    sender::Sender,
    wallet::Wallet,
};
use super::{report, target::Target};

const SOCKETS: usize = 64;

pub(super) async fn measure(name: &str, target: &Target, keys: usize, span: Duration) -> Result<()> {
    let methods = methods(target).await?;
    let wallet = Wallet::arm(target, keys).await?;
    let bystander = Bystander::start(target).await?;
    tokio::time::sleep(2 * span).await;
    let quiet_rate = bystander.take()?.rate();
    report::greedy_heading(name, quiet_rate)?;

    let mut all = Vec::new();
    for method in &methods {
        bystander.take()?;
        let accepted = send_for(span, target, &wallet, method).await.with_context(|| method.clone())?;
        let payments = bystander.take()?;
        let Payments { longest, refusals, .. } = payments;
        report::greedy_row(method, &accepted.to_string(), payments.rate() / quiet_rate, longest, refusals)?;
        all.push(payments);
    }
    let least = all.iter().map(Payments::rate).fold(f64::INFINITY, f64::min);
    let longest = all.iter().map(|it| it.longest).max().unwrap_or_default();
    let refusals = all.iter().map(|it| it.refusals).sum();
    report::greedy_row("the worst of all", "", least / quiet_rate, longest, refusals)?;
    report::peak_memory(target.peak_resident_kib())?;
    ensure!(refusals == 0, "the bystander was refused");
    Ok(())
}

/// A flood of refusals, and all that the broker says it has. Changes come first, so that reads find much, and revocations last.
async fn methods(target: &Target) -> Result<Vec<String>> {
    let description = target.client().await?.call(&Discover {}).await?;
    let listed = description["methods"].as_array().context("rpc.discover lists no methods")?;
    let order = |method: &serde_json::Value| {
        let name = method["name"].as_str().unwrap_or_default().to_owned();
        ((name.starts_with("revoke"), method["x-needs"] == "read"), name)
    };
    let mut methods: Vec<_> = listed.iter().map(order).collect();
    methods.sort_by_key(|(order, _)| *order);
    Ok([REFUSALS.to_owned()].into_iter().chain(methods.into_iter().map(|(_, name)| name)).collect())
}

/// Each method starts at a new address, and so with a whole burst. Gives how many of its calls were accepted.
async fn send_for(span: Duration, target: &Target, wallet: &Wallet, method: &str) -> Result<usize> {
    let address = new_address();
    let mut senders = try_join_all((0..SOCKETS).map(|_| Sender::open(target, address))).await?;
    let until = Instant::now() + span;
    let send = async |(number, sender): (usize, &mut Sender<'_>)| {
        // The first is waited for, however short the time.
        sender.patient_until = if number == 0 { until + Duration::from_mins(1) } else { until };
        let mut outcomes = Vec::new();
        while (number == 0 && outcomes.is_empty()) || Instant::now() < until {
            match requests::send_costliest(method, wallet, sender, number).await {
                Err(error) if error.is::<NotCovered>() => return Err(error),
                outcome => outcomes.push(outcome),
            }
            sender.patient_until = until;
        }
        Ok(outcomes)
    };
    let outcomes = try_join_all(senders.iter_mut().enumerate().map(send)).await?;
    let (accepted, refused): (Vec<_>, Vec<_>) = outcomes.into_iter().flatten().partition(Result::is_ok);
    if accepted.is_empty() {
        refused.into_iter().try_for_each(|outcome| outcome.context("none was accepted"))?;
    }
    wallet.resume_keys(target).await?;
    Ok(accepted.len())
}
