//! When a node's word for a signature is worth asking for.

use valetkey_protocol::{Address, Digest, Result};

use super::{Signer, has_signed_with_own_key};
use crate::{
    State,
    records::{AppSession, Backfill},
};

/// Who may sign a request besides its wallet and that wallet's keys.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Cosigners {
    #[default]
    Nobody,
    /// These, and their keys.
    Listed(Vec<Address>),
    /// The participants of an app session, and their keys.
    Participants(Digest),
}

/// Whose a wallet's signature is, as far as can be told without a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Provenance {
    /// It is the wallet's or one of its keys', or the wallet is no contract. That holds for good.
    Settled,
    Cosigner,
    /// It counts for nobody, unless the wallet is a contract that accepts it.
    Unknown,
}

impl Provenance {
    /// `signer` is whose the signature is if it is read as a key's.
    pub fn of(state: &dyn State, wallet: Address, signer: Option<Address>, cosigners: &Cosigners) -> Result<Self> {
        let counts_for = |wallets: &[Address]| {
            signer.map_or(Ok(false), |signer| Signer::at(state, signer, wallets).map(|it| it.is_some()))
        };
        if has_signed_with_own_key(state, wallet)? || counts_for(&[wallet])? {
            return Ok(Self::Settled);
        }
        let others = match cosigners {
            Cosigners::Nobody => Vec::new(),
            Cosigners::Listed(addresses) => addresses.clone(),
            Cosigners::Participants(id) => {
                AppSession::find(state, *id)?.map(|it| it.definition.participants).unwrap_or_default()
            }
        };
        if counts_for(&others)? {
            return Ok(Self::Cosigner);
        }
        Backfill::check_done(state).map(|()| Self::Unknown)
    }
}
