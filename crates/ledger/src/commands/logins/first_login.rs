//! A wallet's first login.

use alloy_primitives::keccak256;
use valetkey_protocol::{Address, Bookkeeper, Reason, Result};

use crate::{
    draft::Draft,
    money::Backing,
    records::{Tag, Wallet},
};

const TAG_ALPHABET: &[u8; 36] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";

/// What every login does for its wallet.
pub(in crate::commands) fn ensure_tagged_wallet(draft: &mut Draft<'_>, address: Address) -> Result<Wallet> {
    let mut wallet = draft.state().get(address)?.unwrap_or_else(|| Wallet::new(address));
    if wallet.tag.is_none() {
        wallet.tag = Some(new_tag(draft, address)?);
        wallet.is_member = true;
        draft.put(wallet.clone());
        if let Some(amount) = draft.rules.faucet {
            for asset in draft.rules.context.assets.iter().filter(|asset| asset.ledger == Bookkeeper::Broker) {
                if Backing::of(draft, draft.rules, &asset.symbol)?.is_none() {
                    draft.deposit(address, &asset.symbol, amount)?;
                }
            }
        }
    }
    Ok(wallet)
}

/// The journal's hash stands in for randomness, so nobody can search for a wallet that gets a look-alike tag.
fn new_tag(draft: &mut Draft<'_>, wallet: Address) -> Result<String> {
    for attempt in 0..=u8::MAX {
        let seed = keccak256([draft.head.hash.as_slice(), wallet.as_bytes(), &[attempt]].concat());
        let letter = |byte: &u8| char::from(TAG_ALPHABET[usize::from(*byte) % TAG_ALPHABET.len()]);
        let tag: String = seed[..6].iter().map(letter).collect();
        if draft.state().get::<Tag>(tag.clone())?.is_none() {
            draft.put(Tag { tag: tag.clone(), wallet });
            return Ok(tag);
        }
    }
    Err(Reason::Internal.because("no user tag is free"))
}
