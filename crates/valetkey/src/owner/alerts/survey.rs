//! Reading the wallet's state.

use std::time::Duration;

use valetkey_client::{Agent, Error, Result};
use valetkey_protocol::{
    Timestamp,
    methods::{
        Allocation, AllowanceInfo, ApprovalInfo, ApprovalStatus, GetApprovals, GetKeyDetails, GetLedgerBalances,
        KeyDetails, Method, Sort,
    },
};

use crate::{display::terms::is_live, owner::lookup::KEYS_LOOKED_THROUGH};

/// For each call. A broker that hangs is then dialled anew.
const ANSWER_DEADLINE: Duration = Duration::from_secs(8);
const PAGE: u64 = valetkey_protocol::Limits::PAGE_ITEMS;

/// What a survey takes in beside the present state.
#[derive(Clone, Copy, Default)]
pub(super) struct Reach {
    pub(super) at: Timestamp,
    /// The id of the newest key that has been looked at.
    pub(super) newest_key: Option<u64>,
    pub(super) ended_keys_from: Option<u64>,
}

#[derive(Default)]
pub(super) struct Survey {
    pub(super) reach: Reach,
    /// Those within its reach that have ended, and that have refusals.
    pub(super) ended_keys: Vec<KeyDetails>,
    pub(super) live_keys: Vec<KeyDetails>,
    /// Those, live or not, that are newer than any which has been looked at. At a first look, only the newest.
    pub(super) new_keys: Vec<KeyDetails>,
    pub(super) wallet_limits: Vec<AllowanceInfo>,
    pub(super) pending: Vec<ApprovalInfo>,
    pub(super) balances: Vec<Allocation>,
}

impl Survey {
    pub(super) async fn take(agent: &Agent, reach: Reach) -> Result<Self> {
        let mut survey = Self { reach, new_keys: new_keys(agent, reach.newest_key).await?, ..Self::default() };
        if let Some(oldest) = reach.ended_keys_from {
            survey.ended_keys = refused_and_ended(agent, oldest).await?;
        }
        let mut query = GetKeyDetails::default();
        for offset in (0..).map(|page| page * PAGE) {
            query.offset = Some(offset);
            let page = ask(agent, &query).await?;
            let is_last = (page.session_keys.len() as u64) < PAGE;
            survey.live_keys.extend(page.session_keys);
            survey.wallet_limits = page.wallet_limits.unwrap_or_default();
            if is_last {
                break;
            }
        }
        survey.pending = pending(agent).await?;
        survey.balances = ask(agent, &GetLedgerBalances::default()).await?.ledger_balances;
        Ok(survey)
    }
}

async fn ask<M: Method>(agent: &Agent, query: &M) -> Result<M::Result> {
    in_time(agent.call(query)).await?
}

pub(super) async fn in_time<T>(work: impl Future<Output = T>) -> Result<T> {
    tokio::time::timeout(ANSWER_DEADLINE, work).await.map_err(|_| Error::Unreachable("it does not answer".into()))
}

/// Sub-keys are left out, but for the newest key of all.
async fn new_keys(agent: &Agent, newest_key: Option<u64>) -> Result<Vec<KeyDetails>> {
    let mut found: Vec<KeyDetails> = Vec::new();
    let mut query = GetKeyDetails::default();
    query.include_ended = Some(true);
    // Most often nothing is new, and one key shows that.
    query.limit = Some(1);
    query.offset = Some(0);
    loop {
        let page = ask(agent, &query).await?.session_keys;
        let is_new = |it: &KeyDetails| Some(it.key.id) > newest_key;
        let is_last = newest_key.is_none() || page.len() < query.page().limit || !page.iter().all(is_new);
        query.offset = query.offset.map(|offset| offset + page.len() as u64);
        query.limit = Some(PAGE);
        for key in page.into_iter().filter(is_new) {
            // A key that is made meanwhile pushes another onto the next page.
            if found.last().is_none_or(|last| key.parent.is_none() && key.key.id < last.key.id) {
                found.push(key);
            }
        }
        if is_last {
            return Ok(found);
        }
    }
}

async fn refused_and_ended(agent: &Agent, oldest: u64) -> Result<Vec<KeyDetails>> {
    let mut found = Vec::new();
    let mut query = GetKeyDetails::default();
    query.include_ended = Some(true);
    for page in 0..KEYS_LOOKED_THROUGH / PAGE {
        query.offset = Some(page * PAGE);
        let keys = ask(agent, &query).await?.session_keys;
        let is_last = keys.last().is_none_or(|it| it.key.id <= oldest);
        found.extend(keys.into_iter().filter(|it| it.key.id >= oldest && it.refusals.is_some() && !is_live(&it.key)));
        if is_last {
            break;
        }
    }
    Ok(found)
}

async fn pending(agent: &Agent) -> Result<Vec<ApprovalInfo>> {
    let mut found = Vec::new();
    let mut query = GetApprovals::default();
    query.status = Some(ApprovalStatus::Pending);
    query.sort = Some(Sort::Ascending);
    query.limit = Some(PAGE);
    for offset in (0..).map(|page| page * PAGE) {
        query.offset = Some(offset);
        // A page lacks those whose time has just passed, so only an empty one is surely the last.
        match ask(agent, &query).await?.approvals {
            page if page.is_empty() => break,
            page => found.extend(page),
        }
    }
    Ok(found)
}
