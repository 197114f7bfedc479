//! Queries and pushes.

pub mod accounts;
mod cursors;
mod history;
mod pushes;
