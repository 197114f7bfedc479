use valetkey_protocol::{
    Result,
    methods::{AppDefinition, AppSessions, AppStatus, GetAppDefinition, GetAppSessions},
};

use super::{Query, Reading, wanted};
use crate::{List, records::AppSession};

impl Query for GetAppSessions {
    fn answer(&self, reading: &Reading<'_>) -> Result<AppSessions> {
        let participant = match self.participant {
            Some(wallet) => reading.check_visible(&[wallet]).map(|()| Some(wallet))?,
            None => reading.default_wallet()?,
        };
        let lists: Vec<_> = wanted(AppStatus::ALL, self.status).map(|it| List::AppSessions(participant, it)).collect();
        let sessions = reading.load::<AppSession>(&reading.ids(&lists, self.page())?)?;
        Ok(AppSessions { app_sessions: sessions.iter().map(|session| session.info()).collect() })
    }
}

impl Query for GetAppDefinition {
    fn answer(&self, reading: &Reading<'_>) -> Result<AppDefinition> {
        if !reading.rules.public_ledger {
            reading.wallet()?;
        }
        let definition = AppSession::load(reading.state(), self.app_session_id)?.definition;
        reading.check_visible(&definition.participants)?;
        Ok(definition)
    }
}
