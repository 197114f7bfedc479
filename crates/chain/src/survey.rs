//! What has been read on the way to one final block, and how much of that the vault's sums have proved.
//!
//! A pruned node has state only near the end, so many blocks may have to be read before any is proved. Their events
//! would not fit in memory, but the sums that they lead to do. Once proved, those stand in for the node's state, and the
//! events are fetched again.

use std::{
    collections::VecDeque,
    ops::{Range, RangeInclusive},
};

use alloy_primitives::U256;
use valetkey_protocol::{
    Address,
    chain::{Block, Shortfall, Sums},
};

use crate::events::Events;

/// A piece ends with the block that brings it to this many events.
const EVENTS_IN_A_PIECE: usize = 1000;
const MOST_EVENTS_KEPT: usize = 20_000;

/// How to read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// The falls in the vault's balance that the operator has accepted.
    pub shortfalls: Vec<Shortfall>,
    /// Whether logs go unread where the sums stand still. Nothing has then been deposited or paid, but a voucher of
    /// nothing may have been redeemed.
    pub skips_still_blocks: bool,
}

#[derive(Debug)]
pub(crate) struct Survey {
    pub(crate) terms: Terms,
    pub(crate) goal: Block,
    /// The node's, which it may have pruned since.
    pub(crate) goal_sums: Vec<Sums>,
    /// Where the first piece begins, and the sums before that.
    first: u64,
    before: Vec<Sums>,
    pieces: VecDeque<Piece>,
    /// How many of them, from the front.
    proved: usize,
    events_kept: usize,
    /// What has been read after the last piece, in how many windows, and the block after that.
    open: Events,
    pub(crate) open_windows: u32,
    pub(crate) next: u64,
    /// No search for still blocks is worth making before this one.
    pub(crate) searches_from: u64,
}

#[derive(Debug)]
struct Piece {
    last: u64,
    /// What its events lead to.
    sums: Vec<Sums>,
    events: Option<Events>,
    /// For each token, what came in by logs that may be a node's repeats.
    repeats: Vec<(Address, U256)>,
}

/// A piece, or its beginning.
pub(crate) struct Part {
    pub(crate) blocks: RangeInclusive<u64>,
    pub(crate) before: Vec<Sums>,
    /// `None` if they have to be fetched again.
    pub(crate) events: Option<Events>,
}

impl Survey {
    pub(crate) fn new(first: u64, before: Vec<Sums>, goal: Block, goal_sums: Vec<Sums>, terms: Terms) -> Self {
        Self {
            terms,
            goal,
            goal_sums,
            first,
            before,
            pieces: VecDeque::new(),
            proved: 0,
            events_kept: 0,
            open: Events::default(),
            open_windows: 0,
            next: first,
            searches_from: first,
        }
    }

    /// What is left of it once the blocks before `first` have been recorded. `sums` are those that the ledger has there.
    pub(crate) fn resume(mut self, first: u64, sums: Option<&[Sums]>) -> Option<Self> {
        while self.proved > 0
            && let Some(piece) = self.pieces.pop_front_if(|piece| piece.last < first)
        {
            self.proved -= 1;
            self.events_kept -= piece.events.map_or(0, |events| events.count());
            self.first = piece.last + 1;
            self.before = piece.sums;
        }
        // Another broker has recorded the beginning of a piece.
        if let Some(sums) = sums.filter(|_| self.first < first && self.proved > 0) {
            self.take_events();
            self.first = first;
            self.before = sums.to_vec();
        }
        let fits = self.first == first && sums.is_none_or(|sums| agree(sums, &self.before));
        (fits && first <= self.goal.number).then_some(self)
    }

    pub(crate) fn first(&self) -> u64 {
        self.first
    }

    pub(crate) fn before(&self) -> &[Sums] {
        &self.before
    }

    /// The last block of the last piece, and the sums that the logs give there.
    pub(crate) fn tip(&self) -> Option<(u64, &[Sums])> {
        self.pieces.back().map(|piece| (piece.last, &*piece.sums))
    }

    /// The sums that the logs give so far, but for those after the last piece.
    pub(crate) fn sums(&self) -> &[Sums] {
        self.tip().map_or(&self.before, |(_, sums)| sums)
    }

    pub(crate) fn has_open_events(&self) -> bool {
        self.open.count() > 0
    }

    pub(crate) fn has_events(&self) -> bool {
        self.has_open_events() || !self.pieces.is_empty()
    }

    /// Whether blocks with the same sums at both ends need not be read.
    pub(crate) fn may_skip(&self) -> bool {
        let ahead = self.first..=self.goal.number;
        self.terms.skips_still_blocks && !self.terms.shortfalls.iter().any(|it| ahead.contains(&it.block))
    }

    /// Whether nobody knows if a shortfall had happened by `block`, so that the sums there prove nothing.
    pub(crate) fn is_uncertain_at(&self, block: u64) -> bool {
        self.terms.shortfalls.iter().any(|it| (it.earliest..it.block).contains(&block))
    }

    /// Adds the events up to the block `last`. Gives whether that has ended a piece.
    pub(crate) fn add(&mut self, events: Events, last: u64) -> bool {
        let count = self.pieces.len();
        self.open.append(events);
        self.open_windows += 1;
        self.next = last + 1;
        while let Some(end) = self.open.block_of(EVENTS_IN_A_PIECE) {
            self.end_piece_at(end);
        }
        self.pieces.len() > count
    }

    /// Makes a piece of all that has been read since the last.
    pub(crate) fn end_piece(&mut self) {
        if self.open_from() < self.next {
            self.end_piece_at(self.next - 1);
        }
    }

    fn open_from(&self) -> u64 {
        self.tip().map_or(self.first, |(last, _)| last + 1)
    }

    fn end_piece_at(&mut self, last: u64) {
        let events = self.open.take_until(last);
        let sums = events.sums(self.sums(), &self.terms.shortfalls, &(self.open_from()..=last));
        let repeats = sums.iter().map(|sums| (sums.token, events.repeated_units(sums.token))).collect();
        let events = Some(events).filter(|events| events.count() == 0 || self.events_kept < MOST_EVENTS_KEPT);
        self.events_kept += events.as_ref().map_or(0, Events::count);
        self.pieces.push_back(Piece { last, sums, events, repeats });
        self.open_windows = 0;
    }

    /// The node has these sums at the tip, and they agree with the logs.
    pub(crate) fn prove(&mut self, sums: Vec<Sums>) {
        self.proved = self.pieces.len();
        if let Some(piece) = self.pieces.back_mut() {
            piece.sums = sums;
        }
    }

    /// The first piece and the sums at its end, once it is proved. If it is asked for again, its events are fetched anew.
    pub(crate) fn take_proved(&mut self) -> Option<(Part, Vec<Sums>)> {
        let Piece { last, sums, .. } = self.pieces.front().filter(|_| self.proved > 0)?;
        let blocks = self.first..=*last;
        let sums = sums.clone();
        Some((Part { blocks, before: self.before.clone(), events: self.take_events() }, sums))
    }

    fn take_events(&mut self) -> Option<Events> {
        let events = self.pieces.front_mut()?.events.take_if(|events| events.count() > 0);
        self.events_kept -= events.as_ref().map_or(0, Events::count);
        events.or_else(|| self.pieces.front()?.events.clone())
    }

    /// What may have been repeated of `token` in the pieces that end within `blocks`.
    pub(crate) fn repeated_units(&self, token: Address, blocks: Range<u64>) -> U256 {
        let repeats = self.pieces.iter().filter(|piece| blocks.contains(&piece.last)).flat_map(|piece| &piece.repeats);
        repeats.filter(|(of, _)| *of == token).map(|(_, units)| *units).fold(U256::ZERO, U256::saturating_add)
    }

    /// The piece that holds `block`, as far as that block.
    pub(crate) fn part_until(&self, block: u64) -> Part {
        let position = self.pieces.partition_point(|piece| piece.last < block);
        let earlier = position.checked_sub(1).and_then(|position| self.pieces.get(position));
        Part {
            blocks: earlier.map_or(self.first, |piece| piece.last + 1)..=block,
            before: earlier.map_or(&self.before, |piece| &piece.sums).clone(),
            events: self.pieces.get(position).and_then(|piece| Some(piece.events.clone()?.take_until(block))),
        }
    }
}

/// Whether each of `ours` is among `theirs`.
pub(crate) fn agree(ours: &[Sums], theirs: &[Sums]) -> bool {
    ours.iter().all(|sums| theirs.contains(sums))
}
