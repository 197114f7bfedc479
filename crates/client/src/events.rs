use jsonrpsee::core::client::Subscription;
use valetkey_protocol::methods::{DetailedEvent, Event};

use crate::{Error, Result};

/// A wallet's events, in commit order. Dropping it unsubscribes.
#[derive(Debug)]
pub struct Events(pub(crate) Subscription<DetailedEvent>);

impl Events {
    /// After [`Error::Unreachable`] events may have been missed: read the state again, and subscribe anew.
    ///
    /// An [`Event`] does not say whether a key is paused. [`Self::next_detailed`] does.
    pub async fn next(&mut self) -> Result<Event> {
        self.next_detailed().await.map(Event::from)
    }

    /// The next event. One about a key has its pause, its powers, its parent and its name.
    pub async fn next_detailed(&mut self) -> Result<DetailedEvent> {
        match self.0.next().await {
            Some(event) => event.map_err(|error| Error::Unexpected(error.to_string())),
            None => Err(Error::Unreachable("the stream of events has ended".into())),
        }
    }
}
