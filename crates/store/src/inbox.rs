//! What other threads leave for the writer.

use std::{sync::Arc, time::Instant};

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;
use valetkey_protocol::Result;

use crate::{backend::closed, job::Job, line::Place};

#[derive(Default)]
pub(crate) struct Inbox {
    contents: Mutex<Contents>,
    filled: Condvar,
}

#[derive(Default)]
struct Contents {
    jobs: Vec<(Place, Box<dyn Job>)>,
    wants_tidying: bool,
    is_closed: bool,
    /// `None` once the storage has been released.
    closers: Option<Vec<oneshot::Sender<()>>>,
}

impl Inbox {
    pub(crate) fn new() -> Arc<Self> {
        let inbox = Self::default();
        inbox.contents.lock().closers = Some(Vec::new());
        Arc::new(inbox)
    }

    fn leave<T>(&self, change: impl FnOnce(&mut Contents) -> T) -> T {
        let outcome = change(&mut self.contents.lock());
        self.filled.notify_one();
        outcome
    }

    pub(crate) fn send(&self, place: Place, job: Box<dyn Job>) -> Result<()> {
        self.leave(|contents| {
            if contents.is_closed {
                return Err(closed());
            }
            contents.jobs.push((place, job));
            Ok(())
        })
    }

    pub(crate) fn ask_to_tidy(&self) {
        self.leave(|contents| contents.wants_tidying = true);
    }

    /// Refuses later jobs. What it gives is done once the earlier ones are, and the storage has been released.
    pub(crate) fn close(&self) -> oneshot::Receiver<()> {
        let (closer, released) = oneshot::channel();
        self.leave(|contents| {
            contents.is_closed = true;
            if let Some(closers) = &mut contents.closers {
                closers.push(closer);
            }
        });
        released
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.contents.lock().is_closed
    }

    pub(crate) fn len(&self) -> usize {
        self.contents.lock().jobs.len()
    }

    pub(crate) fn take(&self) -> Vec<(Place, Box<dyn Job>)> {
        std::mem::take(&mut self.contents.lock().jobs)
    }

    /// Blocks until there is something to do, or else until `deadline`. It gives `false` once there never will be.
    pub(crate) fn wait(&self, deadline: Option<Instant>) -> bool {
        let mut contents = self.contents.lock();
        let is_idle = |contents: &mut Contents| contents.jobs.is_empty() && !contents.wants_tidying;
        match deadline {
            Some(deadline) => _ = self.filled.wait_while_until(&mut contents, is_idle, deadline),
            None => self.filled.wait_while(&mut contents, |it| is_idle(it) && !it.is_closed),
        }
        contents.wants_tidying = false;
        deadline.is_some() || !contents.is_closed || !contents.jobs.is_empty()
    }

    fn abandon(&self) {
        let left = std::mem::replace(&mut *self.contents.lock(), Contents { is_closed: true, ..Contents::default() });
        drop(left);
    }
}

/// The senders' side. The writer ends when this is dropped.
pub(crate) struct Entrance(pub(crate) Arc<Inbox>);

impl Drop for Entrance {
    fn drop(&mut self) {
        drop(self.0.close());
    }
}

/// The writer's side. However the writer ends, nobody is left waiting for it.
pub(crate) struct Exit(pub(crate) Arc<Inbox>);

impl Drop for Exit {
    fn drop(&mut self) {
        self.0.abandon();
    }
}
