//! That what was answered is kept, whatever happens to the machine.

mod data_folder;
mod durability;
#[cfg(target_os = "linux")]
mod faults;
mod growth;
pub mod old_data;
#[cfg(target_os = "linux")]
mod simulation;
mod store;
