//! Everything that reads the ledger, and who may read what.

mod keys;
mod transactions;

use valetkey_protocol::{Address, Reason, Refusal, Result, Signatures, Timestamp, methods::Method};

pub(crate) use self::transactions::transaction;
use crate::{
    Archive, Login, Rules, State,
    authority::Claim,
    records::{Key, Stored},
};

/// A method that changes nothing.
pub trait Query: Method {
    fn answer(&self, reading: &Reading<'_>) -> Result<Self::Result>;
}

/// What a caller has shown in order to read.
#[derive(Debug)]
pub enum Reader {
    Anonymous,
    LoggedIn(Login),
    Signed(Signatures),
}

/// One caller's view of the ledger at one moment.
#[expect(missing_debug_implementations, reason = "it borrows a store")]
pub struct Reading<'a> {
    archive: &'a dyn Archive,
    rules: &'a Rules,
    now: Timestamp,
    /// The caller's wallet, or why it has none. Some reads of a public ledger need none.
    wallet: Result<Address>,
}

impl<'a> Reading<'a> {
    pub fn new(archive: &'a dyn Archive, rules: &'a Rules, now: Timestamp, reader: &Reader) -> Self {
        let wallet = match reader {
            Reader::Anonymous => Err(Reason::Unauthenticated.because("log in with auth_verify, or sign the request")),
            Reader::LoggedIn(login) => login.check(archive, now).map(|_| login.wallet),
            Reader::Signed(signatures) => Claim::new(archive, signatures, rules.request_window, now)
                .and_then(|claim| claim.check_live(now).map(|()| claim.wallet())),
        };
        Self { archive, rules, now, wallet }
    }

    pub fn wallet(&self) -> Result<Address> {
        self.wallet.clone()
    }

    fn state(&self) -> &dyn State {
        self.archive
    }

    /// Checks that the caller is one of `owners`, unless the ledger is public.
    fn check_visible(&self, owners: &[Address]) -> Result<()> {
        if self.rules.public_ledger || owners.contains(&self.wallet()?) { Ok(()) } else { Err(private()) }
    }

    fn load<T: Stored<Id = u64>>(&self, ids: &[u64]) -> Result<Vec<T>> {
        self.archive.prefetch(&ids.iter().map(|&id| T::key_for(id)).collect::<Vec<Key>>(), &[])?;
        ids.iter().map(|&id| self.state().require(id)).collect()
    }
}

fn private() -> Refusal {
    Reason::Forbidden.because("a wallet may read only its own accounts, unless the operator sets ledger.public")
}
