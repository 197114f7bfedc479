use uuid::Uuid;

use crate::{Address, Signature, Timestamp, wire::lookalikes};

params! {
    pub struct AuthChallenge {
        pub challenge: String,
    }
}

params! {
    /// Either `challenge` and `signature`, or `jwt`.
    #[derive(Default)]
    pub struct AuthVerify {
        pub challenge: Option<String>,
        /// On NitroRPC it goes in the envelope.
        pub signature: Option<Signature>,
        pub jwt: Option<String>,
    }
}

params! {
    #[derive(Default)]
    pub struct AuthLogin {
        /// A day by default, and at most.
        pub ttl_secs: Option<u64>,
        /// How a session key names its wallet on NitroRPC, which has no `proof.wallet`.
        pub wallet: Option<Address>,
    }
    check |it: &AuthLogin, object| {
        it.wallet.iter().try_for_each(|wallet| object.context().refuse_broker("wallet", *wallet))?;
        it.ttl_secs.map_or_else(|| lookalikes::LOGIN_LENGTH.refuse_in(object), |secs| object.at_least_one("ttl_secs", secs))
    };
}

results! {
    /// A login that ends by itself.
    pub struct TimedSession {
        #[serde(flatten)]
        pub session: Session,
        pub expires_at: Timestamp,
    }

    /// The answer to `GET /auth/nonce`.
    pub struct Nonce {
        pub nonce: Uuid,
        pub message_to_sign: String,
        pub expires_at: Timestamp,
    }

    pub struct Challenge {
        pub challenge_message: Uuid,
    }

    pub struct PendingChallenge {
        pub challenge_message: Uuid,
        pub expires_at: Timestamp,
        /// Ready for `eth_signTypedData_v4`.
        pub typed_data: serde_json::Value,
    }

    /// A login.
    pub struct Session {
        pub address: Address,
        pub session_key: Address,
        /// Absent when a token was used to log in.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub jwt_token: Option<String>,
        pub success: bool,
    }
}
