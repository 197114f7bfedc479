//! The `valetkey` binary: flags, and commands that call the other crates.

#![warn(clippy::print_stdout, clippy::print_stderr)]

#[macro_use]
mod terminal;

mod bench;
mod demo;
mod display;
mod examples;
mod exit;
mod files;
mod history;
mod key_file;
mod key_name;
mod operator;
mod owner;
mod progress;
mod sending;
mod settings;
mod values;
mod variables;

use std::{io::Write, process::ExitCode};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// The writer frees what other threads allocated, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A session-key broker: a wallet signs one policy, and a dApp or bot spends within it.
#[derive(Parser)]
#[command(name = "valetkey", version, after_help = exit::CODES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the broker
    Serve(operator::serve::Serve),
    /// Watch a session key being granted, used, refused and revoked, on a throw-away broker
    Demo,
    /// Manage key files
    #[command(subcommand)]
    Key(key_file::KeyCommand),
    #[command(flatten)]
    Owner(owner::OwnerCommand),
    /// Set up the contract that holds the tokens, and check a node
    #[command(subcommand)]
    Vault(operator::vault::VaultCommand),
    /// Call a running broker as its operator
    Admin(operator::admin::AdminCall),
    /// Copy the ledger of a stopped broker from its data folder into an empty PostgreSQL database
    Migrate(settings::Settings),
    /// Rebuild balances and spending from the journal, check its signatures, and compare
    Verify(operator::verify::Verify),
    /// Mend damaged journal entries from a backup, and keep all that came later
    Repair(operator::verify::Repair),
    /// Save the ledger to one checksummed file, also while a broker serves it
    Backup(operator::backup::BackupFile),
    /// Fill an empty data folder or database from a backup
    Restore(operator::backup::BackupFile),
    /// Write every transaction to standard output
    Export(operator::export::Export),
    /// Measure throughput, latency, CPU and memory, beside the least that the signatures cost
    Bench(bench::Bench),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

fn command() -> clap::Command {
    examples::attach(Cli::command(), "")
}

#[tokio::main]
async fn main() -> ExitCode {
    let matches = match variables::forget_empty(command()).try_get_matches() {
        Ok(matches) => matches,
        Err(error) => return exit::wrong_usage(&error),
    };
    let outcome = match Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command {
        Command::Serve(serve) => serve.run().await,
        Command::Demo => demo::run().await,
        Command::Key(key) => key.run(),
        Command::Owner(command) => command.run().await,
        Command::Vault(command) => command.run().await,
        Command::Admin(call) => call.run().await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command(), "valetkey", &mut script);
            terminal::Stdout.write_all(&script).map_err(Into::into)
        }
        Command::Migrate(settings) => operator::migrate::run(settings).await,
        Command::Verify(verify) => verify.run().await,
        Command::Repair(repair) => repair.run().await,
        Command::Backup(file) => operator::backup::backup(file).await,
        Command::Restore(file) => operator::backup::restore(file).await,
        Command::Export(export) => export.run().await,
        Command::Bench(bench) => bench.run().await,
    };
    let wants_json = matches.subcommand().is_some_and(|(_, arguments)| wants_json(arguments));
    outcome.map_or_else(|error| exit::report(&error, wants_json), |()| ExitCode::SUCCESS)
}

fn wants_json(arguments: &clap::ArgMatches) -> bool {
    matches!(arguments.try_get_one("json"), Ok(Some(true)))
        || arguments.subcommand().is_some_and(|(_, inner)| wants_json(inner))
}
