//! Finding the key that a command names.

use anyhow::{Result, ensure};
use valetkey_client::Agent;
use valetkey_protocol::{
    Address, Reason,
    methods::{ApprovalInfo, GetKeyDetails, KeyDetails, KeyInfo, KeyStatus},
};

use crate::{display::terms::is_live, key_name::KeyName};

/// A key that may delegate can make ended keys without number, and must hold up neither the grant that replaces it nor alerts.
pub(super) const KEYS_LOOKED_THROUGH: u64 = 2000;

/// The live keys. `None` if another wallet calls this one its key, and it has none of its own yet.
pub(super) async fn live(agent: &Agent) -> Result<Option<Vec<KeyDetails>>> {
    match agent.key_details(false).await {
        Err(error) if error.reason() == Some(Reason::InvalidParams) => Ok(None),
        keys => Ok(Some(keys?)),
    }
}

/// The live keys that are `wanted`; or, if there are none, the ones that have lately ended.
pub(super) async fn live_or_ended(agent: &Agent, wanted: impl Fn(&KeyDetails) -> bool) -> Result<Vec<KeyDetails>> {
    let live: Vec<_> = agent.key_details(false).await?.into_iter().filter(&wanted).collect();
    if live.is_empty() { recent(agent, wanted).await } else { Ok(live) }
}

/// The `wanted` ones among the wallet's newest keys, live or not.
pub(super) async fn recent(agent: &Agent, wanted: impl Fn(&KeyDetails) -> bool) -> Result<Vec<KeyDetails>> {
    let mut found = Vec::new();
    let mut query = GetKeyDetails::default();
    for offset in (0..KEYS_LOOKED_THROUGH).step_by(query.page().limit) {
        query.offset = Some(offset);
        query.include_ended = Some(true);
        let page = agent.call(&query).await?.session_keys;
        let is_last = page.len() < query.page().limit;
        found.extend(page.into_iter().filter(&wanted));
        if is_last {
            break;
        }
    }
    Ok(found)
}

/// An address is not looked up, since one that a grant had before a rotation still names it. A key that has ended is
/// passed on too: it must not keep the others from being stopped.
pub(super) async fn addresses(agent: &Agent, names: &[KeyName]) -> Result<Vec<Address>> {
    let has_a_name = names.iter().any(|it| matches!(it, KeyName::Name(_)));
    let live = if has_a_name { agent.key_details(false).await? } else { Vec::new() };
    let mut addresses = Vec::new();
    for name in names {
        let may_have_ended = matches!(name, KeyName::Name(_)) && !live.iter().any(|it| name.fits(it));
        let ended = if may_have_ended { recent(agent, |it| name.fits(it)).await? } else { Vec::new() };
        addresses.push(ended.first().map_or_else(|| name.address_among(&live), |it| Ok(it.key.session_key))?);
    }
    Ok(addresses)
}

/// A key that the wallet itself has granted, and has not put away: one that has a successor may have leaked.
pub(super) async fn renewable(agent: &Agent, name: &KeyName) -> Result<KeyDetails> {
    let keys = live_or_ended(agent, |it| it.parent.is_none() && name.fits(it)).await?;
    let details = name.pick(&keys, "granted key")?;
    let KeyInfo { session_key, application, status, .. } = &details.key;
    if !is_live(&details.key) {
        ensure!(*status == KeyStatus::Expired, "key {session_key} was {status}; grant a new key");
        let has_successor = agent.session_keys().await?.iter().any(|live| live.application == *application);
        ensure!(!has_successor, "key {session_key} has expired, and {application:?} has another key now; renew that");
    }
    Ok(details.clone())
}

/// The live sub-key that `name` means. A key that the wallet has granted comes first, whatever a bot calls its sub-keys.
pub(super) async fn sub_key(agent: &Agent, name: &KeyName) -> Result<Option<KeyDetails>> {
    let mut fitting = live(agent).await?.unwrap_or_default();
    fitting.retain(|it| name.fits(it));
    if fitting.is_empty() || fitting.iter().any(|it| it.parent.is_none()) {
        return Ok(None);
    }
    let was_granted = !recent(agent, |it| it.parent.is_none() && name.fits(it)).await?.is_empty();
    if was_granted { Ok(None) } else { name.pick(&fitting, "live key").cloned().map(Some) }
}

/// A key that has been rotated since it asked is known only by its application.
pub(super) fn name_of_asker(approval: &ApprovalInfo, keys: &[KeyDetails]) -> String {
    let asker = keys.iter().find(|it| it.key.session_key == approval.session_key);
    asker.map_or_else(|| approval.application.clone(), KeyDetails::full_name)
}
