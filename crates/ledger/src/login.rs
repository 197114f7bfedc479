use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Reason, Result, Timestamp};

use crate::{
    State,
    records::{Ending, Grant, Record, Wallet, plain_record},
};

/// The right to read a wallet. A connection holds one, and a token carries one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Login {
    pub wallet: Address,
    /// The wallet itself for a plain login.
    pub session_key: Address,
    /// The epoch of the grant, or of the wallet's plain logins, in which it was made.
    pub epoch: u64,
    pub expires_at: Timestamp,
}

/// A new login, with the rest of what its token says. Every way of logging in ends in one.
#[derive(Clone, Debug, Serialize)]
pub struct Admission {
    pub login: Login,
    #[serde(skip)]
    pub application: String,
    #[serde(skip)]
    pub scope: String,
}

impl Login {
    /// Checks that neither the login nor its grant has ended, and gives the time when one of them will.
    pub fn check(&self, state: &dyn State, now: Timestamp) -> Result<Timestamp> {
        if self.expires_at <= now {
            return Err(Ending::Expired.into());
        }
        let verdict = if self.session_key == self.wallet {
            Some(self.judge_plain(&state.get(self.wallet)?.unwrap_or_else(|| Wallet::new(self.wallet))))
        } else {
            let grant = state.grant_of(self.session_key)?.filter(|grant| grant.wallet == self.wallet);
            grant.map(|grant| self.judge(&grant, now))
        };
        Ok(verdict.ok_or_else(|| Reason::InvalidToken.because("this broker holds no grant for it"))??)
    }

    /// When the login ends, or how it has, on news of one record. `None` if the record has no bearing on the login.
    pub fn recheck(&self, record: &Record, now: Timestamp) -> Option<Result<Timestamp, Ending>> {
        match record {
            Record::Wallet(wallet) if wallet.address == self.wallet && self.session_key == self.wallet => {
                Some(self.judge_plain(wallet))
            }
            Record::Grant(grant)
                if grant.wallet == self.wallet
                    && [Some(grant.session_key), grant.previous_key].contains(&Some(self.session_key)) =>
            {
                Some(self.judge(grant, now))
            }
            Record::AssetTerms(_)
            | Record::Wallet(_)
            | Record::Balances(_)
            | Record::Grant(_)
            | Record::Reference(_)
            | Record::AppSession(_)
            | Record::Hold(_)
            | Record::Withdrawal(_)
            | Record::Approval(_)
            | Record::KeyOrders(_)
            | Record::WalletLimits(_)
            | plain_record!() => None,
        }
    }

    fn judge_plain(&self, wallet: &Wallet) -> Result<Timestamp, Ending> {
        if wallet.login_epoch == self.epoch { Ok(self.expires_at) } else { Err(Ending::Revoked) }
    }

    fn judge(&self, grant: &Grant, now: Timestamp) -> Result<Timestamp, Ending> {
        let outlived = (grant.epoch != self.epoch).then(|| grant.last_ending.unwrap_or(Ending::Replaced));
        match grant.ending_for(self.session_key, now).or(outlived) {
            Some(ending) => Err(ending),
            None => Ok(self.expires_at.min(grant.expires_at)),
        }
    }
}
