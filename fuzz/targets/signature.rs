#![no_main]

use valetkey_protocol::{Digest, PublicKey, Reason, Signature};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match Signature::from(bytes.to_vec()).signer(&Digest::repeat_byte(7)) {
        // Only secp256k1 names an address for bytes that nobody signed, in its usual form or that of EIP-2098.
        Ok(_) => assert!(matches!(bytes.len(), 64 | 65)),
        Err(refusal) => assert_eq!(refusal.reason, Reason::InvalidSignature),
    }
    if let Ok(key) = String::from_utf8_lossy(bytes).parse::<PublicKey>() {
        assert_eq!(key.to_string().parse(), Ok(key));
    }
});
