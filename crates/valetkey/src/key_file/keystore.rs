//! Version 3 keystores, as geth, Foundry and ethers write them.

use alloy_primitives::{B256, Bytes, hex, keccak256};
use anyhow::{Context, Result, anyhow, bail, ensure};
use aws_lc_rs::{
    cipher::{AES_128, DecryptingKey, DecryptionContext, UnboundCipherKey},
    pbkdf2,
};
use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;
use valetkey_protocol::{Address, SecretKey, Sign};

/// Eight times what geth asks for. A file names its own cost, and must not be able to take all memory.
const MOST_SCRYPT_BYTES: u128 = 2 << 30;

/// Old geth writes a key, and eth-keyfile an iv, as a number, without its leading zeros. To lack more is damage.
const MOST_LOST_ZEROS: usize = 3;

#[derive(Deserialize)]
pub(super) struct Keystore {
    #[serde(alias = "Crypto")]
    crypto: Crypto,
    /// Foundry leaves it out.
    #[serde(default)]
    address: serde_json::Value,
}

#[derive(Deserialize)]
struct Crypto {
    cipher: String,
    cipherparams: CipherParams,
    ciphertext: Bytes,
    kdfparams: Derivation,
    mac: B256,
}

#[derive(Deserialize)]
struct CipherParams {
    iv: Bytes,
}

/// Only the first 32 bytes of the derived key are used, and those do not depend on `dklen`.
#[derive(Deserialize)]
#[serde(untagged)]
enum Derivation {
    Scrypt { n: u64, r: u32, p: u32, salt: Bytes },
    Pbkdf2 { c: std::num::NonZeroU32, prf: String, salt: Bytes },
}

impl Keystore {
    pub(super) fn parse(text: &str) -> Result<Self> {
        // The parser's own message could quote a secret from a file of another kind.
        let keystore: Self = serde_json::from_str(text).map_err(|_| anyhow!("it is not a version 3 keystore"))?;
        ensure!(keystore.crypto.cipher == "aes-128-ctr", "its cipher is not aes-128-ctr");
        Ok(keystore)
    }

    /// `None` if the password is wrong.
    pub(super) fn open(&self, password: &str) -> Result<Option<SecretKey>> {
        // geth takes a password as it is typed, ethers in its NFKC form, and a `.env` file may leave a CR after it.
        let mut forms = Vec::new();
        for typed in [password, password.trim_end_matches(['\r', '\n']), password.trim()] {
            for form in [typed.to_owned(), typed.nfkc().collect()] {
                if !forms.contains(&form) {
                    forms.push(form);
                }
            }
        }
        let Crypto { ciphertext, kdfparams, mac, .. } = &self.crypto;
        for form in forms {
            let derived = kdfparams.derive(form.as_bytes())?;
            let (cipher_key, mac_key) = derived.split_at(16);
            if keccak256([mac_key, ciphertext].concat()) == *mac {
                return self.decrypt(cipher_key).map(Some);
            }
        }
        Ok(None)
    }

    fn decrypt(&self, cipher_key: &[u8]) -> Result<SecretKey> {
        let iv = padded::<16>(&self.crypto.cipherparams.iv).context("its iv does not have 16 bytes")?;
        let cipher = DecryptingKey::ctr(UnboundCipherKey::new(&AES_128, cipher_key)?)?;
        let mut secret = self.crypto.ciphertext.to_vec();
        let secret = cipher.decrypt(&mut secret, DecryptionContext::Iv128(iv.into()))?;
        let key = SecretKey::from_bytes(&padded::<32>(secret).context("its key does not have 32 bytes")?)?;
        // The mac does not cover the iv, and any iv gives some key.
        if let Some(stated) = self.stated_address().filter(|stated| *stated != key.address()) {
            bail!("it is damaged: its address is {stated}, but it opens as {}", key.address());
        }
        Ok(key)
    }

    fn stated_address(&self) -> Option<Address> {
        hex::decode_to_array(self.address.as_str()?).ok().map(<[u8; 20]>::into)
    }
}

fn padded<const BYTES: usize>(number: &[u8]) -> Option<[u8; BYTES]> {
    let zeros = BYTES.checked_sub(number.len()).filter(|zeros| *zeros <= MOST_LOST_ZEROS)?;
    let mut whole = [0; BYTES];
    whole[zeros..].copy_from_slice(number);
    Some(whole)
}

impl Derivation {
    fn derive(&self, password: &[u8]) -> Result<[u8; 32]> {
        let mut key = [0; 32];
        match *self {
            Self::Scrypt { n, r, p, ref salt } => {
                let bytes = 128 * u128::from(r) * (u128::from(n) + u128::from(p));
                ensure!(bytes <= MOST_SCRYPT_BYTES, "its scrypt settings need more than 2 GiB of memory");
                let log_n = n.is_power_of_two().then(|| u8::try_from(n.ilog2()).ok()).flatten();
                let params = log_n.and_then(|log_n| scrypt::Params::new(log_n, r, p).ok());
                scrypt::scrypt(password, salt, &params.context("its scrypt settings are not valid")?, &mut key)?;
            }
            Self::Pbkdf2 { c, ref prf, ref salt } => {
                ensure!(prf == "hmac-sha256", "its prf is not hmac-sha256");
                pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, c, salt, password, &mut key);
            }
        }
        Ok(key)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The two test vectors of the Web3 Secret Storage Definition.
    #[test]
    fn the_standards_own_keystores_open() {
        for (kdfparams, iv, ciphertext, mac) in [
            (
                json!({ "n": 262_144, "r": 1, "p": 8, "salt": "ab0c7876052600dd703518d6fc3fe8984592145b591fc8fb5c6d43190334ba19" }),
                "83dbcc02d8ccb40e466191a123791e0e",
                "d172bf743a674da9cdad04534d56926ef8358534d458fffccd4e6ad2fbde479c",
                "2103ac29920d71da29f15d75b4a16dbe95cfd7ff8faea1056c33131d846e3097",
            ),
            (
                json!({ "c": 262_144, "prf": "hmac-sha256", "salt": "ae3cd4e7013836a3df6bd7241b12db061dbe2c6785853cce422d148a624ce0bd" }),
                "6087dab2f9fdbbfaddc31a909735c1e6",
                "5318b4d5bcd28de64ee5559e671353e16f075ecae9f99c7a79a38af5f869aa46",
                "517ead924a9d0dc3124507e3393d175ce3ff7c1e96529c6c555ce9e51205e9b2",
            ),
        ] {
            let crypto = json!({
                "cipher": "aes-128-ctr", "cipherparams": { "iv": iv }, "ciphertext": ciphertext, "kdfparams": kdfparams, "mac": mac,
            });
            let key = Keystore::parse(&json!({ "Crypto": crypto }).to_string())
                .unwrap()
                .open("testpassword")
                .unwrap()
                .unwrap();
            assert_eq!(key.reveal(), "0x7a28b5ba57c53603b0b07b56bba752f7784bf506fa95edc395f5cf6c7514fe9d");
        }
    }

    #[test]
    fn a_cost_that_would_take_all_memory_is_refused() {
        let greedy = Derivation::Scrypt { n: 1 << 40, r: 8, p: 1, salt: Bytes::new() };
        assert!(greedy.derive(b"").unwrap_err().to_string().contains("2 GiB"));
    }
}
