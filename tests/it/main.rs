//! One binary of integration tests. Those about the process run the real executable; those about time embed the
//! same server with a clock that they set. All of them talk to it over loopback.

#![allow(clippy::unwrap_used, unreachable_pub, reason = "a failed unwrap is a failed test, and nothing is exported")]

#[macro_use]
mod support;

mod cli;
mod client;
mod fairness;
mod keys;
mod logins;
mod operations;
mod payments;
mod postgres;
mod reading;
mod storage;
mod wire;
