//! What a journal entry tells whom.

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

use valetkey_ledger::{
    Entry, Rules,
    records::{AppSession, Approval, Balances, Grant, KeyOrders, KeyRefusals, Record, Stored, Wallet, Withdrawal},
};
use valetkey_protocol::{
    Address, Timestamp,
    internal::{DetailedKeyUpdate, EventKind, TransferUpdate},
    methods::{
        ApprovalUpdate, Method, Transaction, TransactionType, Transactions, Transfer, TransferBatch, WithdrawalUpdate,
    },
};

use super::push::{OVERHEAD_BYTES, Push, Topic, json};

/// About what a participant, a share or a limit takes as JSON.
const ROW_BYTES: usize = 100;
/// With its transaction.
const WITHDRAWAL_BYTES: usize = 1200;
const BATCH_ITEM_BYTES: usize = 500;

/// What one entry has for followers.
#[derive(Debug)]
pub(super) struct News {
    pub(super) at: Timestamp,
    stories: Vec<Story>,
    /// Keys of one wallet whose counts have grown. The entry lacks their grants, so their stories come later.
    refusals: Vec<Arc<KeyRefusals>>,
    later_stories: OnceLock<Vec<Story>>,
    pub(super) bytes: usize,
}

/// One change. Its push is made by the first audience that needs it.
#[derive(Debug)]
pub(super) struct Story {
    subject: Subject,
    push: OnceLock<Option<Arc<Push>>>,
}

#[derive(Debug)]
enum Subject {
    /// No event, but it may end the wallet's plain logins.
    Wallet(Arc<Wallet>),
    /// No event, but it may end keys before their own events come.
    Orders(Arc<KeyOrders>),
    Balance(Arc<Balances>),
    SessionKey(Arc<Grant>, Option<KeyRefusals>),
    /// The grant may be newer than the entry, so it has no bearing on logins.
    Refused(Arc<Grant>, KeyRefusals),
    AppSession(Arc<AppSession>),
    /// With the rules whose vault key signs its voucher.
    Withdrawal(Arc<Withdrawal>, Arc<Rules>),
    Approval(Arc<Approval>),
    /// For the payer and the payee.
    Transfer([Address; 2], Arc<Entry>),
    /// For the payer, or for one of the payees.
    Batch(Address, Arc<Batch>),
}

/// Its answer is read once, by the first audience that needs it.
#[derive(Debug)]
struct Batch {
    entry: Arc<Entry>,
    transactions: OnceLock<Vec<Transaction>>,
}

impl News {
    pub(super) fn of(entry: &Arc<Entry>, rules: &Arc<Rules>) -> Self {
        let mut subjects: Vec<_> =
            changed(entry).map(Subject::Wallet).chain(changed(entry).map(Subject::Orders)).collect();
        for kind in EventKind::ALL {
            match kind {
                EventKind::Balance => subjects.extend(changed(entry).map(Subject::Balance)),
                EventKind::SessionKey => subjects.extend(changed(entry).map(|grant: Arc<Grant>| {
                    let refusals = entry.key_refusals.iter().find(|it| it.grant_id == grant.id).copied();
                    Subject::SessionKey(grant, refusals)
                })),
                EventKind::AppSession => {
                    let updated = changed::<AppSession>(entry).filter(|session| session.version > 1);
                    subjects.extend(updated.map(Subject::AppSession));
                }
                EventKind::Withdrawal => {
                    subjects.extend(changed(entry).map(|withdrawal| Subject::Withdrawal(withdrawal, rules.clone())));
                }
                EventKind::Approval => subjects.extend(changed(entry).map(Subject::Approval)),
                EventKind::Transfer => subjects.extend(transfers_in(entry)),
            }
        }
        let stories: Vec<_> = subjects.into_iter().map(Story::new).collect();
        let refusals: Vec<_> = changed(entry).collect();
        let bytes = stories.iter().map(Story::bytes).sum::<usize>() + ROW_BYTES * refusals.len();
        Self { at: entry.at, stories, refusals, later_stories: OnceLock::new(), bytes }
    }

    /// The wallets that it is for, some of them more than once.
    pub(super) fn wallets(&self) -> impl Iterator<Item = Address> {
        self.stories.iter().flat_map(Story::wallets).chain(self.refusals.first().map(|it| it.wallet))
    }

    pub(super) fn stories(&self) -> impl Iterator<Item = &Story> {
        self.stories.iter().chain(self.later_stories.get().into_iter().flatten())
    }

    pub(super) fn lacks_grants(&self) -> bool {
        !self.refusals.is_empty() && self.later_stories.get().is_none()
    }

    /// The ids of the grants that it lacks.
    pub(super) fn refused_keys(&self) -> Vec<u64> {
        self.refusals.iter().map(|it| it.grant_id).collect()
    }

    /// A key that is not among `grants` gets no story.
    pub(super) fn complete(&self, grants: Vec<Arc<Grant>>) {
        let story = |grant: Arc<Grant>| {
            let position = self.refusals.binary_search_by_key(&grant.id, |it| it.grant_id).ok()?;
            Some(Story::new(Subject::Refused(grant, *self.refusals[position])))
        };
        self.later_stories.get_or_init(|| grants.into_iter().filter_map(story).collect());
    }

    /// The ids of the grants that its entry has changed.
    pub(super) fn grant_ids(&self) -> impl Iterator<Item = u64> {
        self.stories
            .iter()
            .filter_map(|it| if let Subject::SessionKey(grant, _) = &it.subject { Some(grant.id) } else { None })
    }
}

fn changed<T: Stored>(entry: &Entry) -> impl Iterator<Item = Arc<T>> {
    entry.records.iter().cloned().filter_map(T::from_record)
}

fn transfers_in(entry: &Arc<Entry>) -> Vec<Subject> {
    let paid = entry.movements.iter().filter(|movement| movement.kind == TransactionType::Transfer);
    let mut parties = paid.filter_map(|movement| Some([movement.from.wallet()?, movement.to.wallet()?]));
    if entry.method != TransferBatch::NAME {
        return parties.next().map(|parties| Subject::Transfer(parties, entry.clone())).into_iter().collect();
    }
    let batch = Arc::new(Batch { entry: entry.clone(), transactions: OnceLock::new() });
    BTreeSet::from_iter(parties.flatten()).into_iter().map(|wallet| Subject::Batch(wallet, batch.clone())).collect()
}

fn transactions_in(entry: &Entry) -> Vec<Transaction> {
    serde_json::from_str(&entry.answer).map_or(Vec::new(), |answer: Transactions| answer.transactions)
}

impl Batch {
    fn as_seen_by(&self, wallet: Address) -> String {
        let all = self.transactions.get_or_init(|| transactions_in(&self.entry));
        let transactions =
            all.iter().filter(|it| [it.from_account, it.to_account].contains(&wallet.into())).cloned().collect();
        let reference = self.entry.movements.first().and_then(|movement| self.entry.reference_of(movement));
        json(&TransferUpdate { transactions, reference: reference.map(str::to_owned) })
    }
}

fn key_update(grant: &Grant, refusals: Option<&KeyRefusals>, at: Timestamp) -> String {
    let mut session_key = grant.details(at);
    session_key.refusals = refusals.map(KeyRefusals::info);
    json(&DetailedKeyUpdate { session_key })
}

impl Story {
    fn new(subject: Subject) -> Self {
        Self { subject, push: OnceLock::new() }
    }

    pub(super) fn wallets(&self) -> impl Iterator<Item = Address> {
        let (one, many) = match &self.subject {
            Subject::Wallet(it) => (Some(it.address), &[][..]),
            Subject::Orders(it) => (Some(it.wallet), &[][..]),
            Subject::Batch(wallet, _) => (Some(*wallet), &[][..]),
            Subject::Balance(it) => (Some(it.wallet()), &[][..]),
            Subject::SessionKey(it, _) | Subject::Refused(it, _) => (Some(it.wallet), &[][..]),
            Subject::AppSession(it) => (None, &it.definition.participants[..]),
            Subject::Withdrawal(it, _) => (Some(it.wallet()), &[][..]),
            Subject::Approval(it) => (Some(it.wallet), &[][..]),
            Subject::Transfer(parties, _) => (None, &parties[..]),
        };
        one.into_iter().chain(many.iter().copied())
    }

    /// Its record, if that can end or extend a login.
    pub(super) fn bearing_on_logins(&self) -> Option<Record> {
        match &self.subject {
            Subject::Wallet(it) => Some(Record::Wallet(it.clone())),
            Subject::Orders(it) => Some(Record::KeyOrders(it.clone())),
            Subject::SessionKey(it, _) => Some(Record::Grant(it.clone())),
            Subject::Balance(_)
            | Subject::Refused(..)
            | Subject::AppSession(_)
            | Subject::Withdrawal(..)
            | Subject::Approval(_)
            | Subject::Transfer(..)
            | Subject::Batch(..) => None,
        }
    }

    /// `None` for a change that only bears on logins.
    pub(super) fn topic(&self) -> Option<Topic> {
        Some(match &self.subject {
            Subject::Wallet(_) | Subject::Orders(_) => return None,
            Subject::Balance(it) => Topic::Balance(it.as_of()),
            Subject::SessionKey(..) | Subject::Refused(..) => Topic::Other(EventKind::SessionKey),
            Subject::AppSession(it) => Topic::AppSession { number: it.number, version: it.version },
            Subject::Withdrawal(..) => Topic::Other(EventKind::Withdrawal),
            Subject::Approval(_) => Topic::Other(EventKind::Approval),
            Subject::Transfer(..) | Subject::Batch(..) => Topic::Other(EventKind::Transfer),
        })
    }

    pub(super) fn push(&self, at: Timestamp) -> Option<&Arc<Push>> {
        self.push.get_or_init(|| self.make_push(at)).as_ref()
    }

    fn make_push(&self, at: Timestamp) -> Option<Arc<Push>> {
        let params = match &self.subject {
            Subject::Wallet(_) | Subject::Orders(_) => return None,
            Subject::Balance(it) => return Some(Push::balances(it)),
            Subject::AppSession(it) => return Some(Push::app_session(it)),
            Subject::SessionKey(it, refusals) => key_update(it, refusals.as_ref(), at),
            Subject::Refused(it, refusals) => key_update(it, Some(refusals), at),
            Subject::Withdrawal(it, rules) => json(&WithdrawalUpdate::new(it.info(rules.vault_key()))),
            Subject::Approval(it) => json(&ApprovalUpdate::new(it.info(at))),
            Subject::Transfer(_, entry) if entry.method == Transfer::NAME => entry.answer.clone(),
            // The answer to `approve_payment` also has the approval, which is not for the payee.
            Subject::Transfer(_, entry) => json(&Transactions { transactions: transactions_in(entry) }),
            Subject::Batch(wallet, batch) => batch.as_seen_by(*wallet),
        };
        Some(Push::new(self.topic()?, params))
    }

    /// About how large its push is, without making it.
    pub(super) fn bytes(&self) -> usize {
        let variable = match &self.subject {
            Subject::Wallet(_) | Subject::Orders(_) | Subject::Balance(_) => 0,
            Subject::SessionKey(it, _) | Subject::Refused(it, _) => it.scope.len() + ROW_BYTES * it.limits.len(),
            Subject::AppSession(it) => {
                let rows = it.definition.participants.len() + it.pot.split().len();
                it.session_data.as_ref().map_or(0, String::len) + ROW_BYTES * rows
            }
            Subject::Withdrawal(..) => WITHDRAWAL_BYTES,
            Subject::Approval(it) => ROW_BYTES * (it.allocations.len() + 8),
            Subject::Transfer(_, entry) => entry.answer.len(),
            // On average, as the payer gets what all the payees do.
            Subject::Batch(..) => BATCH_ITEM_BYTES,
        };
        OVERHEAD_BYTES + variable
    }
}
