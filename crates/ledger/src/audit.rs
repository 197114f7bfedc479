//! Rebuilds balances and spending from a journal's movements and charges, and holds each entry's records to them.

use std::collections::{BTreeMap, HashMap, HashSet};

use valetkey_protocol::{Account, Address, Amount, Evidence, Symbol};

use crate::{
    Charge, Entry, Movement,
    records::{Record, plain_record},
};

#[derive(Debug)]
pub struct Audit {
    broker: Address,
    /// For the broker's account, what it has issued.
    held: HashMap<Account, BTreeMap<Symbol, Amount>>,
    used: HashMap<u64, BTreeMap<Symbol, Amount>>,
    /// By the payment's id.
    refunded: HashMap<u64, Amount>,
    attested: u64,
    /// Those who have signed with a key of their own.
    no_contracts: HashSet<Address>,
}

impl Audit {
    pub fn new(broker: Address) -> Self {
        Self {
            broker,
            held: HashMap::new(),
            used: HashMap::new(),
            refunded: HashMap::new(),
            attested: 0,
            no_contracts: HashSet::new(),
        }
    }

    /// How many entries so far rest on a contract wallet's signature, which cannot be checked offline.
    pub fn attested(&self) -> u64 {
        self.attested
    }

    /// Takes the next entry, and says what is wrong with it, if anything.
    pub fn check(&mut self, entry: &Entry) -> Result<(), String> {
        let needs_signer = !matches!(entry.evidence, Evidence::Operator { .. } | Evidence::Clock);
        if needs_signer && entry.signers.is_empty() {
            return Err("it names no signer".into());
        }
        let contract = entry.attestation.map(|it| it.wallet);
        if contract.is_some() && contract != named_wallet(&entry.evidence) {
            return Err("it has a node's word for another wallet than its request names".into());
        }
        if let Some(wallet) = contract.filter(|wallet| self.no_contracts.contains(wallet)) {
            return Err(format!("it has a node's word for {wallet}, which is no contract"));
        }
        self.no_contracts.extend(entry.signers.iter().filter(|signer| Some(**signer) != contract));
        self.attested += u64::from(contract.is_some());
        let is_good = |signer: Address| Some(signer) == contract || entry.evidence.is_signed_by(signer, self.broker);
        if let Some(signer) = entry.signers.iter().find(|signer| !is_good(**signer)) {
            return Err(format!("it has no good signature by {signer}"));
        }
        for movement in &entry.movements {
            self.book(movement).ok_or_else(|| format!("transaction {} overdraws an account", movement.id))?;
        }
        for charge in &entry.charges {
            self.charge(charge).ok_or_else(|| format!("{charge:?} is impossible"))?;
        }
        self.add_refund(entry).ok_or("its refunds do not add up")?;
        let is_wrong = |record: &&Record| !self.agrees_with(record) || self.misstates(entry, record);
        match entry.records.iter().find(is_wrong) {
            Some(record) => Err(format!("its {:?} does not follow from the movements and charges", record.key())),
            None => Ok(()),
        }
    }

    /// Whether `record` holds what the entries so far add up to.
    pub fn agrees_with(&self, record: &Record) -> bool {
        let used = |id: u64| self.used.get(&id).cloned().unwrap_or_default();
        match record {
            Record::AssetTerms(terms) => terms.issued == self.held(self.broker.into(), &terms.symbol),
            Record::Grant(grant) => *grant.spending.totals() == used(grant.id),
            Record::WalletLimits(limits) => *limits.spending.totals() == used(limits.id),
            Record::Wallet(_)
            | Record::Balances(_)
            | Record::Reference(_)
            | Record::AppSession(_)
            | Record::Hold(_)
            | Record::Withdrawal(_)
            | Record::Approval(_)
            | Record::KeyOrders(_)
            | plain_record!() => {
                let mut totals = BTreeMap::<_, Option<Amount>>::new();
                for (account, asset, amount) in record.holdings() {
                    let total = totals.entry((account, asset)).or_insert(Some(Amount::ZERO));
                    *total = total.and_then(|total| total.checked_add(amount));
                }
                totals.iter().all(|((account, asset), total)| *total == Some(self.held(*account, asset)))
            }
        }
    }

    /// Whether `record` gives other balances for the end of `entry` than the movements do.
    fn misstates(&self, entry: &Entry, record: &Record) -> bool {
        let Record::ClosingBalances(closing) = record else { return false };
        closing.entry == entry.number
            && closing.amounts.iter().any(|(asset, amount)| *amount != self.held(closing.wallet.into(), asset))
    }

    fn held(&self, account: Account, asset: &Symbol) -> Amount {
        self.held.get(&account).and_then(|it| it.get(asset)).copied().unwrap_or_default()
    }

    fn book(&mut self, movement: &Movement) -> Option<()> {
        for (account, is_gain) in [(movement.from, false), (movement.to, true)] {
            let grows = is_gain != (account == self.broker.into());
            shift(self.held.entry(account).or_default(), &movement.asset, movement.amount, grows)?;
        }
        Some(())
    }

    fn add_refund(&mut self, entry: &Entry) -> Option<()> {
        let Some(refunds) = entry.refunds() else { return Some(()) };
        let total = self.refunded.entry(refunds.payment_id).or_default();
        *total = entry.movements.iter().try_fold(*total, |sum, movement| sum.checked_add(movement.amount))?;
        (*total == refunds.total).then_some(())
    }

    fn charge(&mut self, charge: &Charge) -> Option<()> {
        match charge {
            Charge::Spent { grant, asset, amount } => shift(self.used.entry(*grant).or_default(), asset, *amount, true),
            Charge::Returned { grant, asset, amount } => {
                shift(self.used.entry(*grant).or_default(), asset, *amount, false)
            }
            Charge::Reset { grant } => {
                self.used.remove(grant);
                Some(())
            }
        }
    }
}

/// The only wallet that can sign such a request as a contract.
fn named_wallet(evidence: &Evidence) -> Option<Address> {
    match evidence {
        Evidence::Proof { message, .. } => Some(message.wallet),
        Evidence::Policy { policy, .. } => Some(policy.wallet),
        Evidence::Nitro { .. } | Evidence::Nonce { .. } | Evidence::Operator { .. } | Evidence::Clock => None,
    }
}

fn shift(totals: &mut BTreeMap<Symbol, Amount>, asset: &Symbol, amount: Amount, grows: bool) -> Option<()> {
    let total = totals.entry(asset.clone()).or_default();
    *total = if grows { total.checked_add(amount) } else { total.checked_sub(amount) }?;
    Some(())
}
