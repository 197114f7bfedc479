//! Moments, and where they come from.

mod clock;
mod timestamp;

pub use self::{
    clock::{Clock, ManualClock, SystemClock},
    timestamp::Timestamp,
};
