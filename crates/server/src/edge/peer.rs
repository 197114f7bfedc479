//! A TCP stream that protects the broker from its peer, whatever protocol runs over it.

use std::{
    io::{self, IoSlice},
    net::IpAddr,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    task::{Context, Poll},
    time::Duration,
};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::{Instant, Sleep},
};

/// Where an HTTP connection stands.
#[derive(Clone, Copy, Debug)]
pub(super) enum Phase {
    /// It has owed us a request's head since then.
    Heading(Instant),
    /// A request is being answered, or it has become a WebSocket.
    Busy,
    /// Between two requests, which may last longer than a head may.
    Idle,
}

/// The far end of a connection, as request handlers see it.
#[derive(Debug)]
pub(crate) struct Peer {
    pub(super) address: IpAddr,
    is_cut_off: AtomicBool,
    is_stalled: AtomicBool,
    phase: Mutex<Phase>,
    bytes_received: AtomicU64,
    reader: AtomicWaker,
    writer: AtomicWaker,
}

impl Peer {
    pub(super) fn new(address: IpAddr) -> Self {
        Self {
            address,
            is_cut_off: Default::default(),
            is_stalled: Default::default(),
            phase: Mutex::new(Phase::Heading(Instant::now())),
            bytes_received: Default::default(),
            reader: Default::default(),
            writer: Default::default(),
        }
    }

    pub(super) fn enter(&self, phase: Phase) {
        *self.phase.lock() = phase;
    }

    pub(super) fn bytes_received(&self) -> u64 {
        self.bytes_received.load(Ordering::Relaxed)
    }

    /// Whether it is taking none of our output, and so is not being read.
    pub(super) fn is_stalled(&self) -> bool {
        self.is_stalled.load(Ordering::Relaxed)
    }

    /// Fails every read and write from now on, waiting ones included.
    pub(crate) fn cut_off(&self) {
        self.is_cut_off.store(true, Ordering::SeqCst);
        self.reader.wake();
        self.writer.wake();
    }

    fn check(&self) -> io::Result<()> {
        if self.is_cut_off.load(Ordering::SeqCst) { Err(io::ErrorKind::ConnectionAborted.into()) } else { Ok(()) }
    }
}

/// While the peer takes none of our output, we take none of its input, so its answers cannot pile up. If that lasts
/// for `patience`, it is cut off.
pub(super) struct GuardedStream<Permit> {
    stream: TcpStream,
    peer: Arc<Peer>,
    patience: Duration,
    stall: Option<Pin<Box<Sleep>>>,
    head_due: Option<Pin<Box<Sleep>>>,
    /// Released with the stream, which outlives the HTTP connection when that becomes a WebSocket.
    _permit: Permit,
}

impl<Permit> GuardedStream<Permit> {
    pub(super) fn new(stream: TcpStream, peer: Arc<Peer>, patience: Duration, permit: Permit) -> Self {
        Self { stream, peer, patience, stall: None, head_due: None, _permit: permit }
    }
}

impl<Permit: Unpin> AsyncRead for GuardedStream<Permit> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.peer.reader.register(context.waker());
        self.peer.check()?;
        if self.stall.is_some() {
            return Poll::Pending;
        }
        let before = buffer.filled().len();
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        let received = buffer.filled().len() - before;
        self.peer.bytes_received.fetch_add(received as u64, Ordering::Relaxed);

        let phase = *self.peer.phase.lock();
        match phase {
            Phase::Idle if received > 0 => self.peer.enter(Phase::Heading(Instant::now())),
            Phase::Heading(since) if read.is_pending() => {
                let due = since + self.patience;
                let alarm = self.head_due.take().filter(|alarm| alarm.deadline() == due);
                let alarm = self.head_due.insert(alarm.unwrap_or_else(|| Box::pin(tokio::time::sleep_until(due))));
                return alarm.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()));
            }
            _ => self.head_due = None,
        }
        read
    }
}

impl<Permit: Unpin> AsyncWrite for GuardedStream<Permit> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    /// Otherwise hyper would copy each answer into a buffer that lasts as long as the connection.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.peer.writer.register(context.waker());
        self.peer.check()?;
        let written = match parts {
            [bytes] => Pin::new(&mut self.stream).poll_write(context, bytes),
            _ => Pin::new(&mut self.stream).poll_write_vectored(context, parts),
        };
        self.peer.is_stalled.store(written.is_pending(), Ordering::Relaxed);
        if written.is_ready() {
            if self.stall.take().is_some() {
                self.peer.reader.wake();
            }
            return written;
        }
        let patience = self.patience;
        if self.stall.get_or_insert_with(|| Box::pin(tokio::time::sleep(patience))).as_mut().poll(context).is_ready() {
            self.peer.cut_off();
        }
        Poll::Pending
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
