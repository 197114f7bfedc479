//! Another wallet, at another address, that pays one payment after another.

use std::{
    sync::mpsc,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use valetkey_protocol::{SecretKey, Sign, methods::Transfer, wire::Dialect};

use super::sender::new_address;
use crate::bench::{
    socket::{Signing, Socket},
    target::Target,
};

/// It keeps the bystander well within its rates.
const PAUSE: Duration = Duration::from_millis(2);

pub(super) struct Bystander {
    /// How long each payment took, and whether it was made.
    outcomes: mpsc::Receiver<(Duration, bool)>,
    since: std::cell::Cell<Instant>,
}

/// Those of some span of time.
pub(super) struct Payments {
    paid: usize,
    span: Duration,
    pub(super) longest: Duration,
    pub(super) refusals: usize,
}

impl Payments {
    pub(super) fn rate(&self) -> f64 {
        self.paid as f64 / self.span.as_secs_f64()
    }
}

impl Bystander {
    /// It has a thread of its own, so that the greedy wallet can slow it only through the broker.
    pub(super) async fn start(target: &Target) -> Result<Self> {
        let key = SecretKey::random();
        target.admin.credit(key.address(), 1_000_000_000, "usdc", &format!("bench {}", key.address())).await?;
        let broker = target.client().await?.broker_address();
        let url = target.url.clone();
        let (report, outcomes) = mpsc::channel();
        let pay = async move {
            let mut socket = Socket::open_from(&url, Dialect::JsonRpc, Some(new_address())).await?;
            let signing = Signing { key: &key, wallet: key.address(), broker };
            let transfer = Transfer::new(SecretKey::random().address(), 1, "usdc");
            loop {
                let frame = socket.frame(&transfer, Some(&signing))?;
                let answer = socket.exchange(vec![frame], 1).await?.remove(0);
                if report.send((answer.latency, answer.result::<Transfer>().is_ok())).is_err() {
                    return anyhow::Ok(());
                }
                std::thread::sleep(PAUSE);
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        std::thread::spawn(move || runtime.block_on(pay));
        Ok(Self { outcomes, since: Instant::now().into() })
    }

    /// What it has done since the last call. It waits for the payment under way, which may be the slowest.
    pub(super) fn take(&self) -> Result<Payments> {
        let mut outcomes: Vec<_> = self.outcomes.try_iter().collect();
        let Ok(last) = self.outcomes.recv() else { bail!("the bystander has lost its connection") };
        outcomes.push(last);
        let paid = outcomes.iter().filter(|(_, is_paid)| *is_paid).count();
        Ok(Payments {
            paid,
            span: self.since.replace(Instant::now()).elapsed(),
            longest: outcomes.iter().map(|(took, _)| *took).max().unwrap_or_default(),
            refusals: outcomes.len() - paid,
        })
    }
}
