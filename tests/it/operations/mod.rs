//! Starting, configuring and watching a broker, and the operator's commands.

#[cfg(target_os = "linux")]
mod clocks;
mod config_files;
mod health;
mod repair;
mod reset_time;
#[cfg(target_os = "linux")]
mod safe_commands;
mod startup;
mod tools;
