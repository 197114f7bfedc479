//! The `valetkey` binary: flags, and commands that call the other crates.

mod admin_access;
mod bench;
mod commands;
mod files;
mod progress;
mod settings;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// The writer frees what other threads allocated, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A session-key broker: a wallet signs one policy, and a dApp or bot spends within it.
#[derive(Parser)]
#[command(name = "valetkey", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the broker
    Serve(commands::serve::Serve),
    /// Watch a session key being granted, used, refused and revoked, on a throw-away broker
    Demo,
    /// Copy the ledger of a stopped broker from its data folder into an empty PostgreSQL database
    Migrate(settings::Settings),
    /// Rebuild balances and spending from the journal, check its signatures, and compare
    Verify(settings::Settings),
    /// Save the ledger to one checksummed file, also while a broker serves it
    Backup(commands::backup::BackupFile),
    /// Fill an empty data folder or database from a backup
    Restore(commands::backup::BackupFile),
    /// Write every transaction to standard output
    Export(commands::export::Export),
    /// Measure throughput, latency, CPU and memory, beside the least that the signatures cost
    Bench(bench::Bench),
}

#[tokio::main]
async fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Serve(serve) => serve.run().await,
        Command::Demo => commands::demo::run().await,
        Command::Migrate(settings) => commands::migrate::run(settings).await,
        Command::Verify(settings) => commands::verify::run(settings).await,
        Command::Backup(file) => commands::backup::backup(file).await,
        Command::Restore(file) => commands::backup::restore(file).await,
        Command::Export(export) => export.run().await,
        Command::Bench(bench) => bench.run().await,
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
