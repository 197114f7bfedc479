use uuid::Uuid;

use crate::{Address, Signature, Timestamp};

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

results! {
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
