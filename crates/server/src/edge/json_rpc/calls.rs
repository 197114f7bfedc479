//! The calls of one connection that run side by side.

use std::future::poll_fn;

use futures_util::{FutureExt, future::BoxFuture};
use tokio::task::JoinSet;

/// Most clients have one call out at a time. That one runs on the connection's own task, which saves two hand-overs
/// between threads. Once there is another, each has a task of its own.
pub(super) struct Calls<T> {
    lone: Option<BoxFuture<'static, T>>,
    spawned: JoinSet<T>,
}

impl<T> Default for Calls<T> {
    fn default() -> Self {
        Self { lone: None, spawned: JoinSet::new() }
    }
}

impl<T: Send + 'static> Calls<T> {
    pub(super) fn len(&self) -> usize {
        usize::from(self.lone.is_some()) + self.spawned.len()
    }

    pub(super) fn start(&mut self, call: impl Future<Output = T> + Send + 'static) {
        if self.len() == 0 {
            self.lone = Some(call.boxed());
            return;
        }
        self.share_out();
        self.spawned.spawn(call);
    }

    /// Call it before the connection's task waits for anything else. The lone call may hold a place in a line, such as
    /// the writer's, and others would wait behind it.
    pub(super) fn share_out(&mut self) {
        self.lone.take().map(|call| self.spawned.spawn(call));
    }

    /// `None` if there is none, or a task has panicked. It may be cancelled, and loses nothing.
    pub(super) async fn next(&mut self) -> Option<T> {
        poll_fn(|context| match &mut self.lone {
            Some(call) => call.poll_unpin(context).map(|output| self.lone.take().map(|_| output)),
            None => self.spawned.poll_join_next(context).map(|joined| joined?.ok()),
        })
        .await
    }
}
