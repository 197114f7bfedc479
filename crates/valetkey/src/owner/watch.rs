use anyhow::Result;
use valetkey_protocol::methods::{DetailedEvent, Event, KeyDetails, WithdrawalInfo};

use super::{connection::Connection, lookup};
use crate::display::{
    printable,
    terms::{is_live, powers, refusals, status, usage},
};

/// It ends when events could be missed: when the broker is lost, or the key that it watches with ends.
pub(super) async fn run(connection: &Connection) -> Result<()> {
    let agent = connection.open().await?;
    let mut events = agent.events().await?;
    // A sub-key's event does not say that a key above it is paused.
    let mut live_keys = lookup::live(&agent).await?.unwrap_or_default();
    remark!("Watching wallet {}.", agent.wallet());
    loop {
        let event = events.next_detailed().await?;
        let DetailedEvent::SessionKey { session_key: details, .. } = &event else {
            connection.output.show(&event, || describe(&event.clone().into()))?;
            continue;
        };
        live_keys.retain(|it| it.key.id != details.key.id);
        live_keys.extend(is_live(&details.key).then(|| details.clone()));
        connection.output.show(&event, || describe_key(details, &live_keys))?;
        if !is_live(&details.key) || details.key.ksn > 0 {
            // If the key was ours, this fails with the reason.
            agent.balances().await?;
        }
    }
}

fn describe_key(details: &KeyDetails, live_keys: &[KeyDetails]) -> String {
    let terms: Vec<_> = usage(&details.key).into_iter().chain(powers(details)).chain(refusals(details)).collect();
    let address = details.key.session_key;
    let name = printable(&details.full_name());
    let parent = details.parent.map(|parent| format!(", below {parent}")).unwrap_or_default();
    format!("key       {address} is {}: {} ({name}{parent})", status(details, live_keys), terms.join(", "))
}

fn describe(event: &Event) -> String {
    let list = |parts: Vec<String>| parts.join(", ");
    match event {
        Event::Balance(it) => format!(
            "balance   {}",
            list(it.balance_updates.iter().map(|row| format!("{} {}", row.amount, row.asset)).collect())
        ),
        Event::Transfer(it) => {
            let paid = it
                .transactions
                .iter()
                .map(|it| format!("{} {} from {} to {}", it.amount, it.asset, it.from_account, it.to_account));
            format!("transfer  {}", list(paid.collect()))
        }
        Event::AppSession(it) => {
            let session = &it.app_session;
            format!("app       {} is {} at version {}", session.app_session_id, session.status, session.version)
        }
        Event::Withdrawal(it) => {
            let WithdrawalInfo { id, amount, asset, to, status, .. } = &it.withdrawal;
            format!("withdraw  {id} is {status}: {amount} {asset} to {to}")
        }
        Event::Approval(it) => {
            format!("approval  {} of key {} is {}", it.approval.id, it.approval.session_key, it.approval.status)
        }
        _ => "an event that this version does not know".into(),
    }
}
