//! Everything that reads the ledger, and who may read what.

mod account;
mod approvals;
mod apps;
mod chain;
mod owners;
mod payments;
mod prefetching;
mod requests;
mod transactions;
mod wallet;

use std::sync::Arc;

use valetkey_protocol::{
    Address, Operator, Reason, Refusal, Result, Signatures, Timestamp,
    methods::{Method, Page},
};

use self::prefetching::Prefetching;
pub(crate) use self::transactions::transaction;
pub use self::{chain::chain_info, owners::owners};
use crate::{
    Archive, Entry, List, Login, Rules, State,
    authority::{Claim, Timing, unnamed_wallet},
    records::{Stored, Wallet},
};

/// A method that changes nothing.
pub trait Query: Method {
    fn answer(&self, reading: &Reading<'_>) -> Result<Self::Result>;
}

/// A method that changes nothing, and that the admin token authorises.
pub trait AdminQuery: Method {
    fn answer(&self, operator: Operator, reading: &Reading<'_>) -> Result<Self::Result>;
}

/// What a caller has shown in order to read.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "it is public, and there is one for each read")]
pub enum Reader {
    Anonymous,
    LoggedIn(Login),
    Signed(Signatures),
}

/// One caller's view of the ledger at one moment.
#[expect(missing_debug_implementations, reason = "it borrows a store")]
pub struct Reading<'a> {
    archive: Prefetching<'a>,
    rules: &'a Rules,
    now: Timestamp,
    /// What the caller's standing amounts to, or why it has none. Some reads of a public ledger need none.
    login: Result<Login>,
}

impl<'a> Reading<'a> {
    pub fn new(archive: &'a dyn Archive, rules: &'a Rules, now: Timestamp, reader: &Reader) -> Self {
        let login = match reader {
            Reader::Anonymous => Err(Reason::Unauthenticated.because("log in with auth_verify, or sign the request")),
            Reader::LoggedIn(login) => login.check(archive, now).map(|_| *login),
            Reader::Signed(signatures) => {
                let timing = Timing { now, window: rules.request_window, valid_until: signatures.valid_until() };
                Claim::new(archive, signatures, timing).and_then(|claim| {
                    claim.check_live(now)?;
                    // It has no end of its own, and so lasts as the grant does, through renewals too.
                    Ok(Login { expires_at: Timestamp::MAX, ..claim.signer().admission(archive, Timestamp::MAX)?.login })
                })
            }
        };
        Self { archive: Prefetching(archive), rules, now, login }
    }

    pub fn login(&self) -> Result<Login> {
        self.login.clone()
    }

    fn wallet(&self) -> Result<Address> {
        self.login().map(|login| login.wallet)
    }

    /// For an empty answer about `wallet`: a session key that did not name its wallet would take it for that wallet's.
    fn refuse_unnamed_wallet(&self, wallet: Address) -> Result<()> {
        let state = self.state();
        let is_unknown = self.wallet() == Ok(wallet) && state.view::<Wallet>(wallet)?.is_none();
        match is_unknown.then(|| unnamed_wallet(state, wallet)).transpose()?.flatten() {
            Some(hint) => {
                Err(Refusal::invalid_params("proof.wallet", hint).and("to use it as a wallet, log it in first"))
            }
            None => Ok(()),
        }
    }

    /// Whom a list is about if it names nobody: the caller or, for a stranger on a public ledger, everyone.
    fn default_wallet(&self) -> Result<Option<Address>> {
        match self.wallet() {
            Err(refusal) if refusal.reason == Reason::Unauthenticated && self.rules.public_ledger => Ok(None),
            wallet => wallet.map(Some),
        }
    }

    fn ids(&self, lists: &[List], page: Page) -> Result<Vec<u64>> {
        Ok(self.archive.list(lists, page)?.iter().map(|item| item.id).collect())
    }

    /// The entry that issued each of `ids`.
    fn entries(&self, ids: &[u64]) -> Result<Vec<Arc<Entry>>> {
        self.archive.load_ahead(&[], ids)?;
        ids.iter().map(|&id| self.state().require_entry(id)).collect()
    }

    fn state(&self) -> &dyn State {
        &self.archive
    }

    /// Checks that the caller is one of `owners`, unless the ledger is public.
    fn check_visible(&self, owners: &[Address]) -> Result<()> {
        if self.rules.public_ledger || owners.contains(&self.wallet()?) { Ok(()) } else { Err(private()) }
    }

    fn load<T: Stored<Id = u64>>(&self, ids: &[u64]) -> Result<Vec<Arc<T>>> {
        self.state().require_all(ids)
    }
}

fn private() -> Refusal {
    Reason::Forbidden.because("a wallet may read only its own accounts, unless the operator sets ledger.public")
}

/// The values that pass an optional filter.
fn wanted<T: Copy + PartialEq>(all: &[T], filter: Option<T>) -> impl Iterator<Item = T> {
    all.iter().copied().filter(move |value| filter.is_none_or(|filter| filter == *value))
}
