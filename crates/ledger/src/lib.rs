//! The rules of the broker.
//!
//! State, a verified command and the time go in; a journal [`Entry`] or a refusal comes out ([`decide`]). Nothing
//! here reads a clock or a disk, so every store runs the same rules and a seeded test can drive them.
//!
//! Balances change only in the `money` module, and a wallet's funds leave only through its ledger hook.

mod amendment;
mod audit;
mod authority;
pub mod codec;
mod commands;
mod draft;
mod journal;
mod lists;
mod login;
mod money;
mod overlay;
mod purpose;
mod queries;
pub mod records;
mod rules;
mod state;

pub use amendment::{Amendment, Replay, completed_entry};
pub use audit::Audit;
pub use authority::{Cosigners, Provenance};
pub use commands::{
    Admin, AdminChange, AdoptChain, Command, Expire, ExpireApproval, GrantKey, Invite, ListHistory, MakeWithdrawal,
    Names, NonceSignIn, NoteDevMode, NoteRestore, ProofSignIn, RecordStretch, Recorded, ResetTime, Sighting,
    SignedChange, StopChain, Withdrawn, check_policy,
};
pub use draft::decide;
pub use journal::{Charge, Entry, Head, Marker, Movement, Sealed};
pub use lists::{Item, List, Listing, Party, paginate};
pub use login::{Admission, Login};
pub use money::{Debit, LedgerHook, Spender};
pub use overlay::{Effect, ListChanges, Overlay};
pub use queries::{AdminQuery, Query, Reader, Reading, chain_info};
pub use rules::{ChainRules, EmptyAllowances, Registration, Rules};
pub use state::{Archive, State};
