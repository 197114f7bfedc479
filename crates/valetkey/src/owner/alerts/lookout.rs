//! Keeping in touch with the broker, whatever becomes of it.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use valetkey_client::{Agent, Error};
use valetkey_protocol::{
    Address, SecretKey,
    methods::{Allocation, GetAssets},
};

use super::survey::{Reach, Survey, in_time};
use crate::owner::connection::{Connection, key_has_ended};

const OUTAGE: Duration = Duration::from_mins(1);

pub(super) struct Lookout<'a> {
    connection: &'a Connection,
    wallet: Address,
    key: SecretKey,
    floors: &'a [Allocation],
    agent: Option<Agent>,
    has_ever_seen: bool,
    /// When the first of the looks that have failed in a row began.
    failing_since: Option<Instant>,
}

pub(super) enum Sighting {
    Wallet(Survey),
    /// The look has failed, which is no news yet.
    Nothing,
    Outage,
    /// The key that it looks with has ended.
    OwnEnd(anyhow::Error),
}

impl<'a> Lookout<'a> {
    pub(super) fn new(connection: &'a Connection, wallet: Address, key: SecretKey, floors: &'a [Allocation]) -> Self {
        Self { connection, wallet, key, floors, agent: None, has_ever_seen: false, failing_since: None }
    }

    /// It fails only before its first success, for a slip in how it was started.
    pub(super) async fn look(&mut self, reach: Reach) -> Result<Sighting> {
        let began = Instant::now();
        let error = match self.survey(reach).await {
            Ok(survey) => {
                if self.failing_since.take().is_some() || !self.has_ever_seen {
                    remark!("Watching wallet {}.", self.wallet);
                }
                self.has_ever_seen = true;
                return Ok(Sighting::Wallet(survey));
            }
            Err(error) => error,
        };

        let cause = error.downcast_ref::<Error>();
        if cause.is_some_and(key_has_ended) {
            return Ok(Sighting::OwnEnd(error));
        }
        if !self.has_ever_seen && !cause.is_some_and(Error::is_transient) {
            return Err(error);
        }
        if self.failing_since.is_none() {
            remark!("Trying again: {error:#}");
        }
        let has_lasted = self.failing_since.get_or_insert(began).elapsed() >= OUTAGE;
        Ok(if has_lasted { Sighting::Outage } else { Sighting::Nothing })
    }

    /// After any failure, the next look is on a new connection.
    async fn survey(&mut self, reach: Reach) -> Result<Survey> {
        let agent = match self.agent.take() {
            Some(agent) => agent,
            None => in_time(self.connect()).await??,
        };
        let survey = Survey::take(&agent, reach).await?;
        self.agent = Some(agent);
        Ok(survey)
    }

    async fn connect(&self) -> Result<Agent> {
        let agent = self.connection.open_as(self.wallet, &self.key, Duration::ZERO).await?;
        if !self.has_ever_seen {
            let assets = agent.client().call(&GetAssets::default()).await?.assets;
            if let Some(unknown) = self.floors.iter().find(|floor| assets.iter().all(|it| it.symbol != floor.asset)) {
                bail!("--low names {:?}, and the broker has no such asset", unknown.asset.as_str());
            }
        }
        Ok(agent)
    }
}
