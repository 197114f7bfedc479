//! `valetkey alerts`. It looks at the wallet's state again and again, so an outage makes it miss nothing that is still true.

mod alert;
mod courier;
mod format;
mod lookout;
mod memory;
mod review;
mod survey;

use std::{
    path::PathBuf,
    pin::pin,
    time::{Duration, Instant},
};

use anyhow::Result;
use clap::{Args, builder::StringValueParser};
use valetkey_protocol::{Clock, SystemClock, methods::Allocation};

use self::{
    courier::Courier,
    format::Format,
    lookout::{Lookout, Sighting},
    memory::Memory,
};
use super::connection::Connection;
use crate::{values::amount, variables::OrVariable};

const BETWEEN_LOOKS: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(100);
/// How long it goes on trying to send, once its own key has ended.
const LAST_TRIES: Duration = Duration::from_mins(2);

#[derive(Args)]
pub(crate) struct Alerts {
    /// Post each alert to this URL, rather than print it. Other users of a machine can read a flag, so prefer the variable
    #[arg(long, env = "VALETKEY_WEBHOOK_URL", hide_env_values = true, value_name = "URL")]
    #[arg(value_parser = OrVariable(StringValueParser::new()))]
    webhook: Option<String>,
    /// What the webhook takes
    #[arg(long, default_value = "json")]
    format: Format,
    /// Tell when a balance is under this, such as usdc=100; repeat it for several
    #[arg(long, value_name = "ASSET=AMOUNT", value_parser = floor)]
    low: Vec<Allocation>,
    /// Remember in this file what has been sent and what has not, across restarts
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

fn floor(text: &str) -> Result<Allocation, String> {
    let (asset, least) = text.split_once('=').ok_or("write it as ASSET=AMOUNT, such as usdc=100")?;
    Ok(Allocation::new(amount(least)?, asset))
}

/// The alerts on their way out.
struct Outlet<'a> {
    flags: &'a Alerts,
    courier: Option<Courier>,
    memory: Memory,
    /// What was last written to the file, or tried to be.
    saved: Memory,
}

impl Alerts {
    pub(super) async fn run(self) -> Result<()> {
        let courier = self.webhook.as_deref().map(|url| Courier::new(url, self.format)).transpose()?;
        if courier.is_none() && !matches!(self.format, Format::Json) {
            remark!("Printing the alerts, since neither VALETKEY_WEBHOOK_URL nor --webhook is given.");
        }
        let (wallet, key) = self.connection.identity()?;
        let memory =
            self.state.as_deref().map_or_else(|| Ok(Memory::new(wallet)), |path| Memory::load(path, wallet))?;
        self.state.iter().try_for_each(|path| memory.save(path))?;
        let mut outlet = Outlet { flags: &self, courier, saved: memory.clone(), memory };
        let mut lookout = Lookout::new(&self.connection, wallet, key, &self.low);

        loop {
            let sighting = outlet.sending_during(lookout.look(outlet.memory.reach(SystemClock.now()))).await??;
            let now = SystemClock.now();
            match sighting {
                Sighting::Wallet(survey) => review::review(&mut outlet.memory, &survey, &self.low, now),
                Sighting::Nothing => {}
                Sighting::Outage => review::note_outage(&mut outlet.memory, now),
                Sighting::OwnEnd(refusal) => {
                    review::note_own_end(&mut outlet.memory, now);
                    return outlet.finish().await.and(Err(refusal));
                }
            }
            outlet.save();
            outlet.sending_during(tokio::time::sleep(BETWEEN_LOOKS)).await?;
        }
    }
}

impl Outlet<'_> {
    /// So a broker that hangs holds up no alert, and a webhook that hangs holds up no look.
    async fn sending_during<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        let mut work = pin!(work);
        loop {
            self.send()?;
            if let Ok(outcome) = tokio::time::timeout(TICK, &mut work).await {
                return Ok(outcome);
            }
        }
    }

    async fn finish(&mut self) -> Result<()> {
        self.save();
        let began = Instant::now();
        while !self.memory.unsent.is_empty() && began.elapsed() < LAST_TRIES {
            self.sending_during(tokio::time::sleep(TICK)).await?;
        }
        self.memory.unsent.iter().for_each(|alert| remark!("Not sent: {}", alert.to_line()));
        Ok(())
    }

    fn send(&mut self) -> Result<()> {
        let waiting = self.memory.unsent.len();
        match &mut self.courier {
            Some(courier) => courier.attend_to(&mut self.memory.unsent),
            None => {
                let output = self.flags.connection.output;
                self.memory.unsent.drain(..).try_for_each(|alert| output.show(&alert.to_json(), || alert.to_line()))?;
            }
        }
        if self.memory.unsent.len() != waiting {
            self.save();
        }
        Ok(())
    }

    /// A full disk must not end the watch.
    fn save(&mut self) {
        if let Some(path) = self.flags.state.as_deref().filter(|_| self.memory != self.saved) {
            self.memory.save(path).unwrap_or_else(|error| remark!("{error:#}"));
            self.saved.clone_from(&self.memory);
        }
    }
}
