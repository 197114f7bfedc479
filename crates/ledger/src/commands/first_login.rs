//! A wallet's first login.

use alloy_primitives::keccak256;
use valetkey_protocol::{Address, Bookkeeper, Reason, Result};

use crate::{
    draft::Draft,
    money::Backing,
    records::{Tag, Wallet},
};

const TAG_ALPHABET: &[u8; 36] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";

impl Draft<'_> {
    /// What every login does for its wallet.
    pub(super) fn ensure_tagged_wallet(&mut self, address: Address) -> Result<Wallet> {
        let mut wallet = self.state().get(address)?.unwrap_or_else(|| Wallet::new(address));
        if wallet.tag.is_none() {
            wallet.tag = Some(self.new_tag(address)?);
            wallet.is_member = true;
            self.put(wallet.clone());
            if let Some(amount) = self.rules.faucet {
                for asset in self.rules.context.assets.iter().filter(|asset| asset.ledger == Bookkeeper::Broker) {
                    if Backing::of(self, self.rules, &asset.symbol)?.is_none() {
                        self.deposit(address, &asset.symbol, amount)?;
                    }
                }
            }
        }
        Ok(wallet)
    }

    /// The journal's hash stands in for randomness, so nobody can search for a wallet that gets a look-alike tag.
    fn new_tag(&mut self, wallet: Address) -> Result<String> {
        for attempt in 0..=u8::MAX {
            let seed = keccak256([self.head.hash.as_slice(), wallet.as_bytes(), &[attempt]].concat());
            let letter = |byte: &u8| char::from(TAG_ALPHABET[usize::from(*byte) % TAG_ALPHABET.len()]);
            let tag: String = seed[..6].iter().map(letter).collect();
            if self.state().get::<Tag>(tag.clone())?.is_none() {
                self.put(Tag { tag: tag.clone(), wallet });
                return Ok(tag);
            }
        }
        Err(Reason::Internal.because("no user tag is free"))
    }
}
