//! After a round: the journal against what the clients were told, and against the naive model.

use std::{collections::HashSet, fs::File, sync::Arc};

use valetkey_ledger::Entry;
use valetkey_protocol::{Evidence, Symbol};
use valetkey_store::tools::read_backup;

use super::{
    cast::Cast,
    clients::Clients,
    machine::Machine,
    naive::Model,
    steps::{ASSETS, Action, Step, WALLETS},
};
use crate::support::*;

/// Leaves the clients knowing what they have done.
pub async fn check(machine: &Machine, groups: &mut [Clients]) {
    let mut journal = Vec::new();
    read_backup(File::open(machine.storage.back_up()).unwrap(), &mut |_, _| {}, |sealed| {
        journal.push(sealed.entry.clone());
        Ok(())
    })
    .unwrap();
    for clients in groups {
        replay(&journal, clients);
        check_answers(&journal, clients);
        clients.model.assert_within_limits();
        check_balances(machine.broker(), clients).await;
    }
}

fn name_of(entry: &Entry) -> Option<String> {
    match &entry.evidence {
        Evidence::Proof { message, .. } => Some(message.nonce.clone()),
        Evidence::Policy { challenge, .. } => Some(challenge.to_string()),
        Evidence::Operator { params } => Some(params.parse::<Value>().unwrap()["reference"].as_str()?.to_owned()),
        _ => None,
    }
}

/// The model must allow each change, at the time that the ledger gave it.
fn replay(journal: &[Arc<Entry>], clients: &mut Clients) {
    let (mut model, mut cast, mut seen) = (Model::at(0), Cast::of(clients.cast.parties.clone()), HashSet::new());
    for entry in journal {
        let answer: Value = entry.answer.parse().unwrap();
        if entry.resets_time() {
            model.move_to(serde_json::from_value::<TimeReset>(answer.clone()).unwrap().from.as_millis());
        } else {
            assert!(entry.at.as_millis() >= model.now, "time went back by itself at entry {}", entry.number);
        }
        model.move_to(entry.at.as_millis());
        let Some((sent, name)) = name_of(entry).and_then(|name| Some((clients.sent.get_mut(&name)?, name))) else {
            continue;
        };
        assert!(seen.insert(name), "it took effect twice: {:?}", sent.step);
        sent.is_in_journal = true;

        let mut step = sent.step.clone();
        match (&mut step, &entry.evidence) {
            (Step::Grant { lifetime_secs, .. }, Evidence::Policy { policy, .. }) => {
                *lifetime_secs = policy.expires_at - entry.at.as_secs();
            }
            (Step::Signed { action: Action::Hold { .. }, .. }, _) => cast.holds.extend(answer["hold"]["id"].as_u64()),
            (Step::Signed { action: Action::Transfer { .. } | Action::Approve { .. }, .. }, _) => {
                cast.note_receipts(serde_json::from_value(answer["transactions"].clone()).unwrap());
            }
            (Step::Signed { action: Action::Resolve { amount: 1.., .. }, .. }, _) => {
                cast.receipts.push(entry.movements[0].id);
            }
            (Step::Signed { action: Action::Ask { .. }, .. }, _) => {
                cast.approvals.extend(answer["approval"]["id"].as_u64())
            }
            (Step::Signed { action: Action::Open { .. }, .. }, _) => {
                cast.sessions.push(serde_json::from_value(answer["app_session_id"].clone()).unwrap());
            }
            _ => {}
        }
        assert_eq!(model.apply(&step), Ok(()), "the model refuses entry {}: {step:?}", entry.number);
    }
    for (name, sent) in &clients.sent {
        assert!(!sent.is_in_journal || seen.contains(name), "it has left the journal: {:?}", sent.step);
    }
    (clients.model, clients.cast) = (model, cast);
}

fn check_answers(journal: &[Arc<Entry>], clients: &Clients) {
    for sent in clients.sent.values() {
        if sent.is_in_journal {
            assert!(sent.was_in_doubt || !sent.results.is_empty(), "it was refused, and made: {:?}", sent.step);
        } else {
            // A repeat is given the first one's result, but an approval as it is now.
            let is_known = |(name, value): (&String, &Value)| {
                let mut earlier = journal.iter().map(|entry| entry.answer.parse::<Value>().unwrap().get(name).cloned());
                earlier.any(|it| it.is_some_and(|it| it == *value || (name == "approval" && it["id"] == value["id"])))
            };
            let is_repeat = |result: &Value| result.as_object().unwrap().iter().all(is_known);
            assert!(sent.results.iter().all(is_repeat), "it was answered, and is lost: {:?}", sent.step);
        }
    }
}

async fn check_balances(broker: &Broker, clients: &Clients) {
    let client = broker.client().await;
    for wallet in 0..WALLETS {
        let owner = client.acting_for(clients.cast.address(wallet), clients.cast.parties[wallet].clone());
        // Holds go on expiring, and the broker records each a little late.
        eventually("the balances are the model's", async || {
            let mut model = clients.model.clone();
            model.move_to(model.now.max(broker.clock.now().as_millis()));
            let balances = owner.balances().await.unwrap();
            let held =
                |asset| balances.iter().find(|it| it.asset == Symbol::from(asset)).map_or(Amount::ZERO, |it| it.amount);
            ASSETS.map(held) == model.balances[wallet].map(Amount::from)
        })
        .await;
    }
}
