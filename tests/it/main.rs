//! One binary of integration tests. Those about the process run the real executable; those about time embed the
//! same server with a clock that they set. All of them talk to it over loopback.

#![allow(clippy::unwrap_used, unreachable_pub, reason = "a failed unwrap is a failed test, and nothing is exported")]

#[macro_use]
mod support;

mod abuse;
#[cfg(target_os = "linux")]
mod accidents;
mod approvals;
mod apps;
mod clearnode;
mod cli;
mod cli_controls;
#[cfg(target_os = "linux")]
mod clocks;
mod cluster;
mod config_files;
mod connecting;
mod cursors;
mod data_folder;
mod database;
mod durability;
#[cfg(target_os = "linux")]
mod faults;
mod grants;
mod harm;
mod health;
mod history;
mod holds;
mod hosting;
mod input;
mod invitations;
mod limits;
mod login;
mod old_data;
mod ordinary;
mod pauses;
mod payments;
mod pushes;
mod repair;
mod reset_time;
mod revocation;
mod rotation;
mod sign_in;
#[cfg(target_os = "linux")]
mod simulation;
mod slips;
mod slow_wallets;
mod startup;
mod store;
mod sub_keys;
mod tools;
mod turns;
mod vectors;
