use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Digest, Reason, Refusal, Result, Timestamp,
    methods::{AppDefinition, AppSessionInfo, AppState, AppStatus},
};

use super::Pot;
use crate::{Item, List};

/// A pot that several wallets share, whose split changes by weighted vote.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AppSession {
    pub number: u64,
    pub id: Digest,
    pub definition: AppDefinition,
    pub status: AppStatus,
    pub version: u64,
    pub pot: Pot,
    pub session_data: Option<String>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

/// Finds the session of an id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AppSessionId {
    pub id: Digest,
    pub number: u64,
}

impl AppSession {
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.status == AppStatus::Open {
            Ok(())
        } else {
            Err(unknown_session(format_args!("{} is closed", self.id)))
        }
    }

    pub(crate) fn state(&self) -> AppState {
        AppState { app_session_id: self.id, version: self.version, status: self.status }
    }

    pub fn info(&self) -> AppSessionInfo {
        AppSessionInfo {
            app_session_id: self.id,
            definition: self.definition.clone(),
            status: self.status,
            version: self.version,
            session_data: self.session_data.clone(),
            created_at: self.created_at,
            updated_at: self.updated_at,
        }
    }

    pub(super) fn memberships(&self) -> Vec<(List, Item)> {
        let viewers = self.definition.participants.iter().copied().map(Some).chain([None]);
        viewers.map(|viewer| (List::AppSessions(viewer, self.status), Item::new(self.number))).collect()
    }
}

pub(super) fn unknown_session(hint: std::fmt::Arguments<'_>) -> Refusal {
    Reason::UnknownAppSession.because(hint).at("app_session_id")
}
