//! The money of an app session.
//!
//! A vote can lose money as surely as a payment, so each grant has a *cover* in a pot: what it put in, plus its
//! wallet's gains in states that it voted for, less the losses, and never more than its wallet's share. A loss beyond the
//! cover is a debit. What a sub-key does changes its own cover and each ancestor's, and each bears its own loss.

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Amount, Result, Symbol, methods::Share};

use super::total::add;
use crate::records::Grant;

/// Beyond this the oldest cover is forgotten, which can only charge its key sooner.
const MOST_COVERS: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pot {
    /// Every participant and asset that has ever been named, in that order.
    pub(super) shares: Vec<Share>,
    pub(super) covers: Vec<Cover>,
    /// If so, `shares` says who was paid what, and the pot is empty.
    pub(super) is_paid_out: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Cover {
    pub(super) grant: u64,
    pub(super) asset: Symbol,
    pub(super) amount: Amount,
    /// The grant's. Format 1 did not store it.
    #[serde(default)]
    pub(super) wallet: Option<Address>,
}

impl Pot {
    /// The split as it stands, or as it was paid out.
    pub fn split(&self) -> &[Share] {
        &self.shares
    }

    /// What `participant` has in the pot.
    pub fn held(&self, participant: Address, asset: &Symbol) -> Amount {
        if self.is_paid_out { Amount::ZERO } else { amount_in(&self.shares, participant, asset) }
    }

    pub(super) fn share_mut(&mut self, participant: Address, asset: &Symbol) -> &mut Amount {
        let position = self.shares.iter().position(|it| it.participant == participant && it.asset == *asset);
        let position = position.unwrap_or_else(|| {
            self.shares.push(Share { participant, asset: asset.clone(), amount: Amount::ZERO });
            self.shares.len() - 1
        });
        &mut self.shares[position].amount
    }

    /// Adds `gain` to a grant's cover and takes `loss` from it. Gives the part of the loss that it did not cover.
    pub(super) fn adjust_cover(&mut self, grant: &Grant, asset: &Symbol, gain: Amount, loss: Amount) -> Result<Amount> {
        let earlier = self.covers.extract_if(.., |it| it.grant == grant.id && it.asset == *asset).next();
        let mut cover = earlier.map_or(Amount::ZERO, |it| it.amount);
        add(&mut cover, gain)?;
        if cover > loss {
            let amount = cover.excess_over(loss);
            let wallet = Some(grant.wallet);
            self.covers.push(Cover { grant: grant.id, asset: asset.clone(), amount, wallet });
            self.covers.drain(..self.covers.len().saturating_sub(MOST_COVERS));
        }
        Ok(loss.excess_over(cover))
    }
}

pub(super) fn amount_in(shares: &[Share], participant: Address, asset: &Symbol) -> Amount {
    shares.iter().find(|it| it.participant == participant && it.asset == *asset).map_or(Amount::ZERO, |it| it.amount)
}
