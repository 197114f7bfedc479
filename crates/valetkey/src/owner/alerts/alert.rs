use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use valetkey_protocol::{Address, Timestamp};

/// One thing that the owner is to be told.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Alert {
    /// It stays the same for each try at sending it.
    pub(super) id: String,
    pub(super) kind: Kind,
    pub(super) at: Timestamp,
    pub(super) wallet: Address,
    /// One sentence, on one line.
    pub(super) text: String,
    /// An object, with the facts behind the sentence.
    pub(super) facts: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    ApprovalRequested,
    NearLimit,
    Refused,
    KeyExpiring,
    KeyGranted,
    LowBalance,
    BrokerUnreachable,
}

impl Alert {
    /// The payload that Standard Webhooks suggests.
    pub(super) fn to_json(&self) -> Value {
        let mut data = self.facts.clone();
        data["wallet"] = json!(self.wallet);
        data["text"] = json!(self.text);
        json!({ "type": self.kind, "timestamp": self.at, "data": data })
    }

    pub(super) fn to_line(&self) -> String {
        format!(
            "{}  {}  {}",
            Timestamp::from_secs(self.at.as_secs()),
            json!(self.kind).as_str().unwrap_or_default(),
            self.text
        )
    }
}
