//! What a broker finds on the chain enters the ledger as these commands. So replaying a journal never asks a node.

mod adopt;
mod record;
mod restore;
mod stop;

pub use self::{
    adopt::AdoptChain,
    record::{RecordStretch, Recorded},
    restore::NoteRestore,
    stop::StopChain,
};
use crate::{draft::Draft, records::Chain};

impl Draft<'_> {
    /// Whatever a broker is reading meanwhile began from another revision, and so is not recorded.
    fn revise(&mut self, chain: Chain) {
        self.put(Chain { revision: self.head.next, ..chain });
    }
}

impl Chain {
    /// Has the blocks from `first` on read again, with the last one recorded and any that have to be.
    fn reread(&mut self, first: u64) {
        let first = first.min(self.unread_from.unwrap_or(first));
        self.reread_from = self.reached.map(|reached| first.min(reached.number));
    }

    fn note_unread(&mut self, first: u64) {
        self.unread_from = self.reached.map(|_| first.min(self.unread_from.unwrap_or(first)));
    }
}
