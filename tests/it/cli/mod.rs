//! The command line.

mod alerts;
mod answers;
mod basics;
mod controls;
mod setup;
mod statement;
