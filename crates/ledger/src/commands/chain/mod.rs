//! What a broker finds on the chain enters the ledger as these commands. So replaying a journal never asks a node.

mod adopt;
mod parts;
mod record;
mod restore;
mod shortfall;
mod stop;

pub use self::{
    adopt::AdoptChain,
    parts::{LapseWithdrawal, StretchPart},
    record::{RecordStretch, Recorded},
    restore::NoteRestore,
    shortfall::{AcceptShortfall, FoundShortfall},
    stop::StopChain,
};
use crate::{draft::Draft, records::Chain};

/// Whatever a broker is reading meanwhile began from another revision, and so is not recorded.
fn revise(draft: &mut Draft<'_>, chain: Chain) {
    draft.put(Chain { revision: draft.head.next, ..chain });
}

impl Chain {
    /// Has the blocks from `first` on read again, with the last one recorded and any that have to be.
    fn reread(&mut self, first: u64) {
        let Some(reached) = self.reached else { return };
        let first = first.min(self.unread_from.unwrap_or(first)).min(reached.number);
        // Where a shortfall may or may not have happened yet, the node's sums are nothing to start from.
        let uncertain = self.shortfalls.iter().filter(|it| (it.earliest..=it.block).contains(&first));
        self.reread_to = None;
        self.reread_from = Some(uncertain.map(|it| it.earliest).fold(first, u64::min));
    }

    fn note_unread(&mut self, first: u64) {
        self.unread_from = self.reached.map(|_| first.min(self.unread_from.unwrap_or(first)));
    }
}
