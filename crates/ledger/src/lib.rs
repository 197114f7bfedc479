//! The rules of the broker.
//!
//! State, a verified command and the time go in; a journal [`Entry`] or a refusal comes out ([`decide`]). Nothing
//! here reads a clock or a disk, so every store runs the same rules and a seeded test can drive them.
//!
//! Balances change only in the `money` module, and a wallet's funds leave only through its one debit.

// A new kind of record, say, must not slip through a match unjudged.
#![warn(clippy::wildcard_enum_match_arm)]

mod accounting;
mod amendment;
mod audit;
mod authority;
pub mod codec;
mod commands;
mod compat;
mod damage;
mod deciding;
mod draft;
mod journal;
mod lists;
mod login;
mod meter;
mod money;
mod movement_references;
mod overlay;
mod places;
mod queries;
pub mod records;
mod rules;
mod sealing;
mod sides;
mod state;
mod suspect;

pub use amendment::Amendment;
pub use audit::Audit;
pub use authority::{Cosigners, Provenance};
pub use commands::{
    Admin, AdminChange, AdoptChain, Command, Expire, ExpireApproval, GrantKey, Invite, ListHistory, MakeWithdrawal,
    Names, NonceSignIn, NoteDevMode, NoteRestore, ProofSignIn, RecordStretch, Recorded, ResetTime, Sighting,
    SignedChange, StopChain, Withdrawn, check_policy,
};
pub use deciding::decide;
pub use journal::{Charge, Entry, Head, Marker, Movement, Sealed};
pub use lists::{Item, List, Listing, Party, paginate};
pub use login::{Admission, Login};
pub use money::{Debit, LedgerHook, Spender};
pub use overlay::{Effect, ListChanges, Overlay};
pub use queries::{AdminQuery, Query, Reader, Reading, chain_info};
pub use rules::{ChainRules, EmptyAllowances, Registration, Rules};
pub use sealing::{Replay, completed_entry};
pub use state::{Archive, State};

/// What only valetkey's own crates need. It is no part of the stable API, and any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        authority::{Blame, has_signed_with_own_key},
        commands::{
            AcceptShortfall, AccountPass, AccountStep, AttemptOutcome, Chore, CountRefusals, FoundShortfall,
            LapseWithdrawal, StretchPart, UnderAttempt,
        },
        deciding::{Decision, decide_in_steps},
        meter::{Meter, Metered, Step, Work},
        queries::owners,
        records::{chain::Progress, kind::RecordKind},
    };

    /// Every kind of record.
    pub const RECORD_KINDS: &[RecordKind] = crate::records::KINDS;
}
