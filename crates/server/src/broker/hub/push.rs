//! What a journal entry tells whom.

use std::sync::{Arc, OnceLock};

use axum::extract::ws::Utf8Bytes;
use serde::Serialize;
use valetkey_ledger::{
    Entry, Rules,
    records::{AppSession, Approval, Balances, Grant, Record, Withdrawal},
};
use valetkey_protocol::{
    Address, Timestamp,
    methods::{
        AppSessionUpdate, ApprovalUpdate, BalanceUpdate, Channels, KeyDetails, Method, TransactionType, Transactions,
        Transfer, WithdrawalUpdate,
    },
    wire::Dialect,
};

const OVERHEAD_BYTES: usize = 256;
/// About what a participant, a share or a limit takes as JSON.
const ROW_BYTES: usize = 100;
/// With its transaction.
const WITHDRAWAL_BYTES: usize = 1200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Channels,
    /// With the number of the entry that the balances date from.
    Balance(u64),
    Transfer,
    AppSession {
        number: u64,
        version: u64,
    },
    SessionKey,
    Withdrawal,
    Approval,
}

impl Topic {
    /// `None` if the dialect has no such push: the SDK throws on a name that it does not know.
    pub(crate) fn name(self, dialect: Dialect) -> Option<&'static str> {
        let (nitro, json_rpc) = match self {
            Self::Channels => (Some("channels"), None),
            Self::Balance(_) => (Some("bu"), Some("balance")),
            Self::Transfer => (Some("tr"), Some("transfer")),
            Self::AppSession { .. } => (Some("asu"), Some("app_session")),
            Self::SessionKey => (None, Some("session_key")),
            Self::Withdrawal => (None, Some("withdrawal")),
            Self::Approval => (None, Some("approval")),
        };
        if dialect == Dialect::Nitro { nitro } else { json_rpc }
    }
}

/// One piece of news, shared by all who get it.
#[derive(Debug)]
pub(crate) struct Push {
    pub(crate) topic: Topic,
    /// A JSON object.
    pub(crate) params: String,
    /// Signed by the first NitroRPC connection to send it.
    pub(crate) frame: OnceLock<Utf8Bytes>,
}

impl Push {
    fn new(topic: Topic, params: String) -> Arc<Self> {
        Arc::new(Self { topic, params, frame: OnceLock::new() })
    }

    pub(super) fn channels() -> Arc<Self> {
        Self::new(Topic::Channels, json(&Channels::default()))
    }

    pub(crate) fn balances(balances: &Balances) -> Arc<Self> {
        Self::new(Topic::Balance(balances.as_of()), json(&BalanceUpdate { balance_updates: balances.rows() }))
    }

    fn session_key(grant: &Grant, now: Timestamp) -> Arc<Self> {
        #[derive(Serialize)]
        struct Update {
            session_key: KeyDetails,
        }
        Self::new(Topic::SessionKey, json(&Update { session_key: grant.details(now) }))
    }

    fn withdrawal(withdrawal: &Withdrawal, rules: &Rules) -> Arc<Self> {
        Self::new(Topic::Withdrawal, json(&WithdrawalUpdate::new(withdrawal.info(rules.vault_key()))))
    }

    fn approval(approval: &Approval, now: Timestamp) -> Arc<Self> {
        Self::new(Topic::Approval, json(&ApprovalUpdate::new(approval.info(now))))
    }

    pub(super) fn app_session(session: &AppSession) -> Arc<Self> {
        let update =
            AppSessionUpdate { app_session: session.info(), participant_allocations: session.pot.split().to_vec() };
        Self::new(Topic::AppSession { number: session.number, version: session.version }, json(&update))
    }

    /// What it is taken to cost while it waits.
    pub(super) fn bytes(&self) -> usize {
        self.params.len() + OVERHEAD_BYTES
    }
}

/// What one entry has for followers.
#[derive(Debug)]
pub(super) struct News {
    pub(super) at: Timestamp,
    pub(super) stories: Vec<Story>,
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
    Record(Record),
    /// Payer and payee, and the transactions as JSON.
    Transfer([Address; 2], String),
    /// With the rules whose vault key signs its voucher.
    Withdrawal(Arc<Withdrawal>, Arc<Rules>),
}

impl News {
    /// The wallets that `entry` has news for, some of them more than once.
    pub(super) fn concerns(entry: &Entry) -> impl Iterator<Item = Address> {
        // A transfer changes the balances of both parties.
        entry.records.iter().flat_map(owners)
    }

    pub(super) fn of(entry: &Entry, rules: &Arc<Rules>) -> Self {
        let records =
            entry.records.iter().filter(|record| owners(record).next().is_some()).map(|record| match record {
                Record::Withdrawal(it) => Subject::Withdrawal(it.clone(), rules.clone()),
                other => Subject::Record(other.clone()),
            });
        let transfer =
            entry.movements.first().filter(|movement| movement.kind == TransactionType::Transfer).map(|paid| {
                Subject::Transfer(
                    [paid.from, paid.to].map(|it| it.wallet().unwrap_or_default()),
                    transactions_of(entry),
                )
            });
        let stories: Vec<_> = records.chain(transfer).map(|subject| Story { subject, push: OnceLock::new() }).collect();
        Self { at: entry.at, bytes: stories.iter().map(Story::bytes).sum(), stories }
    }
}

/// The answer to `approve_payment` also has the approval, which is not for the payee.
fn transactions_of(entry: &Entry) -> String {
    if entry.method == Transfer::NAME {
        return entry.answer.clone();
    }
    json(&serde_json::from_str(&entry.answer).unwrap_or(Transactions { transactions: Vec::new() }))
}

fn owners(record: &Record) -> impl Iterator<Item = Address> {
    let (one, many) = match record {
        Record::Wallet(it) => (Some(it.address), &[][..]),
        Record::Balances(it) => (Some(it.wallet()), &[][..]),
        Record::Grant(it) => (Some(it.wallet), &[][..]),
        Record::Approval(it) => (Some(it.wallet), &[][..]),
        Record::Withdrawal(it) => (Some(it.wallet()), &[][..]),
        Record::AppSession(it) if it.version > 1 => (None, &it.definition.participants[..]),
        _ => (None, &[][..]),
    };
    one.into_iter().chain(many.iter().copied())
}

impl Story {
    pub(super) fn concerns(&self, wallet: Address) -> bool {
        match &self.subject {
            Subject::Record(record) => owners(record).any(|owner| owner == wallet),
            Subject::Transfer(parties, _) => parties.contains(&wallet),
            Subject::Withdrawal(it, _) => it.wallet() == wallet,
        }
    }

    pub(super) fn record(&self) -> Option<&Record> {
        if let Subject::Record(record) = &self.subject { Some(record) } else { None }
    }

    /// `None` for a change that only bears on logins.
    pub(super) fn topic(&self) -> Option<Topic> {
        match &self.subject {
            Subject::Record(Record::Balances(it)) => Some(Topic::Balance(it.as_of())),
            Subject::Record(Record::Grant(_)) => Some(Topic::SessionKey),
            Subject::Record(Record::Approval(_)) => Some(Topic::Approval),
            Subject::Record(Record::AppSession(it)) => {
                Some(Topic::AppSession { number: it.number, version: it.version })
            }
            Subject::Record(_) => None,
            Subject::Transfer(..) => Some(Topic::Transfer),
            Subject::Withdrawal(..) => Some(Topic::Withdrawal),
        }
    }

    pub(super) fn push(&self, at: Timestamp) -> Option<&Arc<Push>> {
        let make = || match &self.subject {
            Subject::Record(Record::Balances(it)) => Some(Push::balances(it)),
            Subject::Record(Record::Grant(it)) => Some(Push::session_key(it, at)),
            Subject::Record(Record::Approval(it)) => Some(Push::approval(it, at)),
            Subject::Record(Record::AppSession(it)) => Some(Push::app_session(it)),
            Subject::Record(_) => None,
            Subject::Transfer(_, transactions) => Some(Push::new(Topic::Transfer, transactions.clone())),
            Subject::Withdrawal(it, rules) => Some(Push::withdrawal(it, rules)),
        };
        self.push.get_or_init(make).as_ref()
    }

    /// About how large its push is, without making it.
    pub(super) fn bytes(&self) -> usize {
        let variable = match &self.subject {
            Subject::Record(Record::Grant(it)) => it.scope.len() + ROW_BYTES * it.limits.len(),
            Subject::Record(Record::Approval(it)) => ROW_BYTES * (it.allocations.len() + 8),
            Subject::Record(Record::AppSession(it)) => {
                let rows = it.definition.participants.len() + it.pot.split().len();
                it.session_data.as_ref().map_or(0, String::len) + ROW_BYTES * rows
            }
            Subject::Record(_) => 0,
            Subject::Transfer(_, transactions) => transactions.len(),
            Subject::Withdrawal(..) => WITHDRAWAL_BYTES,
        };
        OVERHEAD_BYTES + variable
    }
}

fn json(params: &impl Serialize) -> String {
    serde_json::to_string(params).expect("results hold only strings, integers and lists")
}
