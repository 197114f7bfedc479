//! Memory for output that waits: of a connection, of its address, and of the whole broker.
//!
//! Whatever waits holds a [`Held`], and counts until that is dropped. When an address or the broker is three quarters
//! full, the connections that are furthest behind are closed, so that those which keep up need not be.

use std::{
    fmt,
    net::IpAddr,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use foldhash::HashMap;
use parking_lot::Mutex;
use valetkey_protocol::Limits;

/// A push's place in one queue.
const SLOT_BYTES: usize = 64;
/// A connection may have this much waiting however full the rest is.
const SMALL_BACKLOG: usize = 16 * 1024;

/// How full an address, or the broker, is.
#[derive(Debug)]
struct Level {
    most: usize,
    bytes: AtomicUsize,
    /// How full it was when connections were last closed. Their memory takes a moment to be freed.
    relieved_at: AtomicUsize,
}

impl Level {
    fn new(most: usize) -> Self {
        Self { most, bytes: AtomicUsize::new(0), relieved_at: AtomicUsize::new(0) }
    }

    fn has_room_for(&self, bytes: usize, quarters: usize) -> bool {
        self.bytes.load(Relaxed) + bytes <= self.most / 4 * quarters
    }

    /// It says so again only after it has grown further.
    fn needs_relief(&self) -> bool {
        let bytes = self.bytes.load(Relaxed);
        if self.has_room_for(0, 3) {
            self.relieved_at.store(0, Relaxed);
            return false;
        }
        self.relieved_at.fetch_update(Relaxed, Relaxed, |at| (bytes > at + self.most / 64).then_some(bytes)).is_ok()
    }
}

/// The whole broker's.
#[derive(Debug)]
pub(crate) struct Outputs {
    level: Level,
    address_bytes: usize,
    connection_bytes: usize,
    push_bytes: usize,
    addresses: Mutex<HashMap<IpAddr, Weak<AddressOutput>>>,
}

#[derive(Debug)]
struct AddressOutput {
    all: Arc<Outputs>,
    source: IpAddr,
    level: Level,
    connections: Mutex<HashMap<u64, Weak<Backlog>>>,
}

/// One connection's, or one HTTP request's.
pub(crate) struct Backlog {
    address: Arc<AddressOutput>,
    id: u64,
    /// Each push counts in full here, though others may share it.
    push_bytes: AtomicUsize,
    answer_bytes: AtomicUsize,
    is_cut_off: AtomicBool,
    disconnect: Box<dyn Fn() + Send + Sync>,
}

/// Memory that counts against an address and the broker.
#[derive(Debug)]
struct Charge {
    address: Arc<AddressOutput>,
    bytes: usize,
}

/// A push is in memory once, so it counts once for each address that waits for it.
#[derive(Debug, Default)]
pub(crate) struct SharedHolds(Mutex<HashMap<IpAddr, Weak<Charge>>>);

/// One answer or push, while it waits.
#[derive(Debug)]
pub(crate) struct Held {
    backlog: Arc<Backlog>,
    bytes: usize,
    /// For a push.
    shared: Option<Arc<Charge>>,
}

impl Outputs {
    /// The largest answer always fits, whatever the limits say.
    pub(crate) fn new(limits: &Limits) -> Arc<Self> {
        // A batch's last answer may begin just short of the limit.
        let connection_bytes = limits.push_queue_bytes + 2 * limits.answer_bytes.max(limits.message_bytes) as usize;
        let least = connection_bytes / 3 * 4;
        Arc::new(Self {
            level: Level::new(limits.output_bytes.max(least)),
            address_bytes: limits.address_output_bytes.max(least),
            connection_bytes,
            push_bytes: limits.push_queue_bytes,
            addresses: Mutex::default(),
        })
    }

    pub(crate) fn waiting_bytes(&self) -> usize {
        self.level.bytes.load(Relaxed)
    }

    pub(crate) fn open(self: &Arc<Self>, source: IpAddr, disconnect: Box<dyn Fn() + Send + Sync>) -> Arc<Backlog> {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let backlog = Arc::new(Backlog {
            address: self.address(source),
            id: LAST_ID.fetch_add(1, Relaxed),
            push_bytes: AtomicUsize::new(0),
            answer_bytes: AtomicUsize::new(0),
            is_cut_off: AtomicBool::new(false),
            disconnect,
        });
        backlog.address.connections.lock().insert(backlog.id, Arc::downgrade(&backlog));
        backlog
    }

    fn address(self: &Arc<Self>, source: IpAddr) -> Arc<AddressOutput> {
        let mut addresses = self.addresses.lock();
        addresses.get(&source).and_then(Weak::upgrade).unwrap_or_else(|| {
            let level = Level::new(self.address_bytes);
            let address = Arc::new(AddressOutput { all: self.clone(), source, level, connections: Mutex::default() });
            addresses.insert(source, Arc::downgrade(&address));
            address
        })
    }

    fn relieve(&self) {
        let addresses: Vec<_> = self.addresses.lock().values().filter_map(Weak::upgrade).collect();
        fullest(&addresses, |address| address.level.bytes.load(Relaxed)).for_each(|address| address.relieve());
    }
}

/// Those that hold at least half as much as the one that holds the most.
fn fullest<T>(all: &[T], bytes: impl Fn(&T) -> usize) -> impl Iterator<Item = &T> {
    let most = all.iter().map(&bytes).max().unwrap_or(0);
    all.iter().filter(move |it| bytes(it) >= most / 2)
}

impl AddressOutput {
    fn levels(&self) -> [&Level; 2] {
        [&self.level, &self.all.level]
    }

    fn add(&self, bytes: usize) {
        self.levels().iter().for_each(|level| _ = level.bytes.fetch_add(bytes, Relaxed));
    }

    fn remove(&self, bytes: usize) {
        self.levels().iter().for_each(|level| _ = level.bytes.fetch_sub(bytes, Relaxed));
    }

    fn relieve(&self) {
        let mut connections: Vec<_> = self.connections.lock().values().filter_map(Weak::upgrade).collect();
        connections.retain(|it| !it.is_cut_off.load(Relaxed) && it.bytes() > SMALL_BACKLOG);
        fullest(&connections, |it| it.bytes()).for_each(|connection| connection.cut_off());
    }
}

impl Backlog {
    fn bytes(&self) -> usize {
        self.push_bytes.load(Relaxed) + self.answer_bytes.load(Relaxed)
    }

    pub(crate) fn cut_off(&self) {
        self.is_cut_off.store(true, Relaxed);
        (self.disconnect)();
    }

    /// Whether an answer of this size could wait without any connection being closed for it.
    pub(crate) fn has_room_for(&self, bytes: usize) -> bool {
        bytes <= SMALL_BACKLOG || self.address.levels().iter().all(|level| level.has_room_for(bytes, 3))
    }

    /// Whether a push of this size had better be put off, if it can be.
    pub(crate) fn is_behind(&self, bytes: usize) -> bool {
        self.push_bytes.load(Relaxed) + bytes > self.address.all.push_bytes / 2
            || !self.address.levels().iter().all(|level| level.has_room_for(bytes, 2))
    }

    /// `None` if the connection is too far behind, and has been closed.
    pub(crate) fn hold_answer(self: &Arc<Self>, bytes: usize) -> Option<Held> {
        self.answer_bytes.fetch_add(bytes, Relaxed);
        self.address.add(bytes);
        self.admit(Held { backlog: self.clone(), bytes, shared: None })
    }

    /// `None` if the connection is too far behind, and has been closed, so that it never misses a push unawares.
    pub(crate) fn hold_push(self: &Arc<Self>, bytes: usize, holds: &SharedHolds) -> Option<Held> {
        if self.push_bytes.load(Relaxed) > self.address.all.push_bytes {
            self.cut_off();
        }
        if self.is_cut_off.load(Relaxed) {
            return None;
        }
        self.push_bytes.fetch_add(bytes, Relaxed);
        self.address.add(SLOT_BYTES);
        self.admit(Held { backlog: self.clone(), bytes, shared: Some(holds.charge(&self.address, bytes)) })
    }

    fn admit(&self, held: Held) -> Option<Held> {
        let AddressOutput { all, level, .. } = &*self.address;
        if level.needs_relief() {
            self.address.relieve();
        }
        if all.level.needs_relief() {
            all.relieve();
        }
        let is_full = !self.address.levels().iter().all(|level| level.has_room_for(0, 4));
        if self.bytes() > if is_full { SMALL_BACKLOG } else { all.connection_bytes } {
            self.cut_off();
        }
        (!self.is_cut_off.load(Relaxed)).then_some(held)
    }
}

impl SharedHolds {
    fn charge(&self, address: &Arc<AddressOutput>, bytes: usize) -> Arc<Charge> {
        let mut holds = self.0.lock();
        holds.get(&address.source).and_then(Weak::upgrade).unwrap_or_else(|| {
            // NitroRPC keeps a signed copy.
            let charge = Arc::new(Charge { address: address.clone(), bytes: 2 * bytes });
            address.add(charge.bytes);
            holds.insert(address.source, Arc::downgrade(&charge));
            charge
        })
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let Backlog { address, push_bytes, answer_bytes, .. } = &*self.backlog;
        let (own, of_address) =
            if self.shared.is_some() { (push_bytes, SLOT_BYTES) } else { (answer_bytes, self.bytes) };
        own.fetch_sub(self.bytes, Relaxed);
        address.remove(of_address);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.address.remove(self.bytes);
    }
}

impl Drop for Backlog {
    fn drop(&mut self) {
        self.address.connections.lock().remove(&self.id);
    }
}

impl Drop for AddressOutput {
    fn drop(&mut self) {
        let mut addresses = self.all.addresses.lock();
        if addresses.get(&self.source).is_some_and(|address| address.strong_count() == 0) {
            addresses.remove(&self.source);
        }
    }
}

impl fmt::Debug for Backlog {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Backlog").field("bytes", &self.bytes()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn open(outputs: &Arc<Outputs>, address: u8) -> Arc<Backlog> {
        outputs.open([127, 0, 0, address].into(), Box::new(|| {}))
    }

    #[test]
    fn a_push_counts_once_for_an_address_and_in_full_for_each_connection() {
        let (outputs, push) = (Outputs::new(&Limits::default()), SharedHolds::default());
        let connections: Vec<_> = (0..1000).map(|_| open(&outputs, 1)).collect();
        let held: Vec<_> = connections.iter().map(|it| it.hold_push(MIB, &push).unwrap()).collect();
        assert_eq!(outputs.waiting_bytes(), 2 * MIB + 1000 * SLOT_BYTES);
        let more: Vec<_> = (0..10).map_while(|_| connections[0].hold_push(MIB, &push)).collect();
        assert_eq!(more.len(), 4);
        drop((held, more, connections));
        assert_eq!((outputs.waiting_bytes(), outputs.addresses.lock().len()), (0, 0));
    }

    #[test]
    fn those_furthest_behind_are_closed_before_an_address_or_the_broker_is_full() {
        for (addresses, most) in [(1, 64 * MIB), (50, 256 * MIB)] {
            let outputs = Outputs::new(&Limits::default());
            let prompt = [open(&outputs, 1), open(&outputs, 200)];
            let mut stuck: Vec<(Arc<Backlog>, Held)> = Vec::new();
            for number in 0..1000_u32 {
                let backlog = open(&outputs, 1 + u8::try_from(number % addresses).unwrap());
                stuck.extend(backlog.hold_answer(3 * MIB).map(|held| (backlog, held)));
                assert!(outputs.waiting_bytes() <= most);
                assert!(prompt.iter().all(|it| it.hold_answer(100_000).is_some()), "at {number}");
                stuck.retain(|(backlog, _)| !backlog.is_cut_off.load(Relaxed));
            }
        }
    }
}
