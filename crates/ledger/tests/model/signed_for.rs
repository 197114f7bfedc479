//! What a key and all below it have moved, less what came back, must fit what the wallet signed, and so must what all of its keys have.
//!
//! This goes by the policies and the journal's movements alone: neither by the model, nor by what the ledger counts.

use std::collections::HashMap;

use valetkey_ledger::{Entry, records::Record};
use valetkey_protocol::{
    Account, Address, Evidence,
    methods::{Method, Refund, TransactionType},
};

use crate::{
    steps::{ASSETS, Limit, Span, WINDOW_MILLIS},
    system::whole,
};

#[derive(Default)]
pub struct SignedFor {
    /// By the id of each key that a wallet has granted, since it last did so.
    policies: HashMap<u64, (Vec<Limit>, Vec<Outflow>)>,
    /// By wallet, since it last set its limits.
    over_all: HashMap<Address, (Vec<Limit>, Vec<Outflow>)>,
    parents: HashMap<u64, u64>,
    /// By a settlement's id, the account of its hold.
    settlements: HashMap<u64, Account>,
}

#[derive(Clone)]
struct Outflow {
    id: u64,
    entry: u64,
    at: u64,
    from: Account,
    to: Account,
    asset: String,
    amount: i128,
}

impl SignedFor {
    pub fn sign(&mut self, grant: u64, limits: &[Limit]) {
        self.policies.insert(grant, (limits.to_vec(), Vec::new()));
    }

    pub fn sign_for_all(&mut self, wallet: Address, limits: &[Limit]) {
        self.over_all.insert(wallet, (limits.to_vec(), Vec::new()));
    }

    pub fn check(&mut self, entry: &Entry) {
        for record in &entry.records {
            if let Record::Grant(grant) = record {
                self.parents.extend(grant.delegation.as_ref().map(|it| (grant.id, it.parent)));
            }
        }
        for movement in &entry.movements {
            let (asset, amount) = (movement.asset.to_string(), whole(movement.amount));
            match movement.grant_id.filter(|_| movement.from.wallet().is_some()) {
                Some(grant) => {
                    let (entry, at) = (entry.number, entry.at.as_millis());
                    let outflow =
                        Outflow { id: movement.id, entry, at, from: movement.from, to: movement.to, asset, amount };
                    if let Some((limits, outflows)) = self.over_all.get_mut(&movement.from.wallet().unwrap()) {
                        add_within(limits, outflows, outflow.clone(), "all keys of a wallet");
                    }
                    self.spend(grant, outflow);
                }
                None if movement.kind == TransactionType::EscrowUnlock => {
                    self.settlements.insert(movement.id, movement.from);
                    self.take_back(amount, |it| (it.to, it.from) == (movement.from, movement.to));
                }
                None => {}
            }
            if entry.method == Refund::NAME {
                let id = refunded_by(entry);
                let hold = self.settlements.get(&id).copied();
                self.take_back(amount, |it| it.from == movement.to && (it.id == id || Some(it.to) == hold));
            }
        }
    }

    fn take_back(&mut self, amount: i128, is_it: impl Fn(&Outflow) -> bool) {
        let outflows = self.policies.values_mut().chain(self.over_all.values_mut()).flat_map(|(_, outflows)| outflows);
        for outflow in outflows.filter(|it| is_it(it)) {
            outflow.amount -= amount;
            assert!(outflow.amount >= 0, "more came back than transaction {} took", outflow.id);
        }
    }

    fn spend(&mut self, grant: u64, new: Outflow) {
        let root = std::iter::successors(Some(grant), |id| self.parents.get(id).copied()).last().unwrap();
        let (limits, outflows) = self.policies.get_mut(&root).unwrap();
        let is_listed = limits.iter().any(|limit| ASSETS[limit.asset] == new.asset);
        assert!(limits.is_empty() || is_listed, "the wallet signed for no {}", new.asset);
        add_within(limits, outflows, new, &format!("grant {root} and those below it"));
    }
}

/// The payment's id, from the request as it was signed.
fn refunded_by(entry: &Entry) -> u64 {
    let Evidence::Nitro { text, .. } = &entry.evidence else { panic!("the steps are sent as NitroRPC") };
    text.parse::<serde_json::Value>().unwrap()[2]["payment_id"].as_u64().unwrap()
}

fn add_within(limits: &[Limit], outflows: &mut Vec<Outflow>, new: Outflow, who: &str) {
    for limit in limits.iter().filter(|limit| ASSETS[limit.asset] == new.asset) {
        let counts = |it: &&Outflow| match limit.span {
            Span::Life => true,
            Span::Request => it.entry == new.entry,
            Span::Window => new.at - it.at < WINDOW_MILLIS[limit.asset],
        };
        let earlier: i128 = outflows.iter().filter(|it| it.asset == new.asset).filter(counts).map(|it| it.amount).sum();
        let moved = earlier + new.amount;
        assert!(moved <= limit.amount.into(), "{who} moved {moved}, beyond {limit:?}");
    }
    outflows.push(new);
}
