use jsonrpsee::core::client::Subscription;
use valetkey_protocol::methods::Event;

use crate::{Error, Result};

/// A wallet's events, in commit order. Dropping it unsubscribes.
#[derive(Debug)]
pub struct Events(pub(crate) Subscription<Event>);

impl Events {
    /// After [`Error::Unreachable`] events may have been missed: read the state again, and subscribe anew.
    pub async fn next(&mut self) -> Result<Event> {
        match self.0.next().await {
            Some(event) => event.map_err(|error| Error::Unexpected(error.to_string())),
            None => Err(Error::Unreachable("the stream of events has ended".into())),
        }
    }
}
