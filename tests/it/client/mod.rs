//! The Rust client.

mod doubts;
mod vectors;
