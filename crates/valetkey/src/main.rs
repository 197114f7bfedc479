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
    ///
    /// On SIGINT or SIGTERM, the broker answers the requests in flight and exits with 0.
    ///
    /// It logs to standard error. VALETKEY_LOG, or else RUST_LOG, sets the level, which is `info` by default. `debug`
    /// adds each login and each refusal's reason. The network and storage libraries log only warnings and errors at any
    /// level, since their other lines could hold tokens.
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
    ///
    /// The command finds the listener and the token in the data folder, unless you set `--admin-url` and
    /// VALETKEY_ADMIN_TOKEN. It does not retry.
    Admin(operator::admin::AdminCall),
    /// Copy the ledger of a stopped broker from its data folder into an empty PostgreSQL database
    ///
    /// It checks the journal's hash chain as it copies, and then compares and prints the totals of both stores. If it
    /// is cut short, run it again: it resumes, and no broker starts on the database until it has finished.
    Migrate(settings::Settings),
    /// Rebuild balances and spending from the journal, check its signatures, and compare
    ///
    /// It prints the head hash and the totals. Or it exits with 1, and names the first entry or record that is altered
    /// or missing. The total that keys have used counts a sub-key's spending once. The closing balances that an upgrade
    /// wrote for older entries are not worked out again.
    ///
    /// On sled, the broker must be stopped. Given a file, it checks that backup instead, and needs no store.
    Verify(operator::verify::Verify),
    /// Mend damaged journal entries from a backup, and keep all that came later
    ///
    /// It then verifies the ledger. On sled, stop the broker first. The bytes that it replaces are kept in
    /// `ledger/journal.cut`.
    ///
    /// It writes nothing unless the backup is whole, and the hash chain shows the backup to be of this very ledger. If
    /// the whole journal is gone, only the check afterwards can show that.
    Repair(operator::verify::Repair),
    /// Save the ledger to one checksummed file, also while a broker serves it
    ///
    /// It prints the journal's head hash. It reads the file back before it gives the file its name, and never
    /// overwrites one.
    ///
    /// While a broker has a data folder open, `backup` and `export` fetch the ledger from that broker's admin listener.
    /// `backup`, `export` and `verify` change nothing in the store, and work on a disk that is full or read-only. On
    /// sled, they need room for a copy of `ledger/index` in the temporary folder, which TMPDIR sets.
    Backup(operator::backup::BackupFile),
    /// Fill an empty data folder or database from a backup
    ///
    /// The backup may come from either store. The whole file is checked first, so a damaged one writes nothing. Each
    /// entry's signatures and sums are checked as it is written, and the first bad entry stops the command. If it is
    /// cut short, run it again. If root runs it, the files go to the owner of the data folder.
    Restore(operator::backup::BackupFile),
    /// Write every transaction to standard output
    ///
    /// The oldest comes first. The columns are `id`, `created_at`, `tx_type`, `from_account`, `to_account`, `asset`,
    /// `amount`, `session_key`, `reference`, `tx_hash` and `recipient`. A deposit or a payout through the vault has a
    /// `tx_hash`. Each row of a withdrawal has its `recipient` on the chain.
    ///
    /// In CSV, an asset or a reference that starts with anything but a letter or a digit gets a leading `'`, so that no
    /// spreadsheet runs it as a formula. So does each part of it after a semicolon, a vertical bar, a tab or a line
    /// break, where some spreadsheets start a cell. JSON Lines has the exact text.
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
