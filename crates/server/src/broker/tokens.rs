//! Tokens: a [`Login`] as a JWT, signed with an Ed25519 key that is derived from the broker key.

use std::{fmt, time::Duration};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use serde_json::json;
use valetkey_ledger::{Admission, Login};
use valetkey_protocol::{Address, Ed25519Key, Reason, Result, SecretKey, Sign, Timestamp};

/// No broker's time is this far ahead of another's, and no challenge lasts longer.
pub(super) const LONGEST_LEAD: Duration = Duration::from_hours(24);
/// With its header's name, it fits the 4 KB that proxies and cookies allow.
const LONGEST_TOKEN: usize = 3950;
/// The PKCS #8 wrapping of an Ed25519 seed, from RFC 8410.
const PKCS8_PREFIX: [u8; 16] = [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];

#[derive(Serialize, Deserialize)]
struct Claims {
    sub: Address,
    aud: Address,
    iat: u64,
    exp: u64,
    epoch: u64,
    policy: PolicyClaim,
}

#[derive(Serialize, Deserialize)]
struct PolicyClaim {
    wallet: Address,
    session_key: Address,
    // Each is left out if the token would be too long with it. Cut short or blank, it could read as a wider one.
    #[serde(skip_serializing_if = "Option::is_none")]
    application: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<String>,
}

pub(crate) struct Tokens {
    broker: Address,
    header: Header,
    signing: EncodingKey,
    checking: DecodingKey,
    validation: Validation,
    key_set: serde_json::Value,
}

impl Tokens {
    pub(super) fn new(broker_key: &SecretKey) -> Self {
        let seed = broker_key.derive("valetkey token key 1");
        let public = Ed25519Key::from_seed(&seed).public_bytes();
        let x = URL_SAFE_NO_PAD.encode(public);
        let kid = URL_SAFE_NO_PAD.encode(&public[..9]);

        let mut header = Header::new(Algorithm::EdDSA);
        header.kid = Some(kid.clone());
        let mut validation = Validation::new(Algorithm::EdDSA);
        validation.set_audience(&[broker_key.address()]);
        // The login is judged later, by the ledger's clock and with no leeway.
        validation.validate_exp = false;
        Self {
            broker: broker_key.address(),
            header,
            signing: EncodingKey::from_ed_der(&[PKCS8_PREFIX.as_slice(), &seed].concat()),
            checking: DecodingKey::from_ed_der(&public),
            validation,
            key_set: json!({ "keys": [{ "kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "use": "sig", "kid": kid, "x": x }] }),
        }
    }

    /// The public key, as a JWK set.
    pub(crate) fn key_set(&self) -> &serde_json::Value {
        &self.key_set
    }

    pub(super) fn issue(&self, Admission { login, application, scope }: Admission, now: Timestamp) -> Result<String> {
        let Login { wallet, session_key, epoch, expires_at } = login;
        let policy = PolicyClaim { wallet, session_key, application: Some(application), scope: Some(scope) };
        let mut claims =
            Claims { sub: wallet, aud: self.broker, iat: now.as_secs(), exp: expires_at.as_secs(), epoch, policy };
        loop {
            let token = jsonwebtoken::encode(&self.header, &claims, &self.signing);
            let token = token.map_err(|error| Reason::Internal.because(error))?;
            let PolicyClaim { application, scope, .. } = &mut claims.policy;
            if token.len() <= LONGEST_TOKEN || scope.take().or_else(|| application.take()).is_none() {
                return Ok(token);
            }
        }
    }

    /// The login that a token carries, which may have ended.
    pub(crate) fn read(&self, token: &str, now: Timestamp) -> Result<Login> {
        let token = jsonwebtoken::decode::<Claims>(token, &self.checking, &self.validation)
            .map_err(|_| Reason::InvalidToken.because("it is malformed, altered, or from another broker"))?;
        let Claims { sub, iat, exp, epoch, policy, .. } = token.claims;
        if Timestamp::from_secs(iat) > now.plus(LONGEST_LEAD) {
            return Err(Reason::InvalidToken.because("the ledger's time has been set back since it was issued"));
        }
        Ok(Login { wallet: sub, session_key: policy.session_key, epoch, expires_at: Timestamp::from_secs(exp) })
    }
}

impl fmt::Debug for Tokens {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Tokens").field("kid", &self.header.kid).finish_non_exhaustive()
    }
}
