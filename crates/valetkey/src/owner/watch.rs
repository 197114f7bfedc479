use anyhow::Result;
use valetkey_protocol::methods::{Event, WithdrawalInfo};

use super::connection::Connection;
use crate::display::terms::{is_live, usage};

/// It ends when events could be missed: when the broker is lost, or the key that it watches with ends.
pub(super) async fn run(connection: &Connection) -> Result<()> {
    let agent = connection.open().await?;
    let mut events = agent.events().await?;
    remark!("Watching wallet {}.", agent.wallet());
    loop {
        let event = events.next().await?;
        connection.output.show(&event, || describe(&event))?;
        if matches!(&event, Event::SessionKey(it) if !is_live(&it.session_key) || it.session_key.ksn > 0) {
            // If the key was ours, this fails with the reason.
            agent.balances().await?;
        }
    }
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
        Event::SessionKey(it) => {
            let key = &it.session_key;
            format!("key       {} is {}: {}", key.session_key, key.status, list(usage(key)))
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
