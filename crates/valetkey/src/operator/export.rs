use std::{
    io,
    io::{BufWriter, Seek, Write},
};

use anyhow::Result;
use clap::{Args, ValueEnum};
use serde::Serialize;
use valetkey_ledger::{Entry, Sealed};
use valetkey_protocol::{Account, Address, Amount, Digest, Timestamp, methods::TransactionType};
use valetkey_store::{OpenError, tools, tools::ToolError};

use super::admin_access;
use crate::{
    display::spreadsheet::{self, defuse},
    progress::with_progress,
    settings::Settings,
    terminal::Stdout,
};

const COLUMNS: [&str; 11] = [
    "id",
    "created_at",
    "tx_type",
    "from_account",
    "to_account",
    "asset",
    "amount",
    "session_key",
    "reference",
    "tx_hash",
    "recipient",
];

#[derive(Args)]
pub(crate) struct Export {
    #[command(flatten)]
    settings: Settings,
    #[arg(long, default_value = "csv")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Csv,
    /// JSON Lines
    Jsonl,
}

#[derive(Serialize)]
struct Row {
    id: u64,
    created_at: Timestamp,
    tx_type: TransactionType,
    from_account: Account,
    to_account: Account,
    asset: String,
    amount: Amount,
    session_key: Option<Address>,
    reference: Option<String>,
    tx_hash: Option<Digest>,
    recipient: Option<Address>,
}

enum Output<W: Write> {
    Csv(Box<csv::Writer<W>>),
    Jsonl(W),
}

impl Export {
    pub(crate) async fn run(self) -> Result<()> {
        let config = self.settings.load()?;
        config.location().outdated_by_migration().inspect(|warning| remark!("{warning}"));
        with_progress("exporting", move |progress| -> Result<()> {
            let mut output = Output::new(self.format, BufWriter::new(Stdout))?;
            let mut write = |sealed: &Sealed| Ok(rows(&sealed.entry).try_for_each(|row| output.write(row))?);
            match tools::read_journal(&config.location(), progress, &mut write) {
                Err(ToolError::Open(OpenError::InUse(_))) => {
                    // Fetched whole first: the broker would not wait for a slow reader of the output.
                    let mut backup = tempfile::tempfile()?;
                    admin_access::download_backup(&config, &mut backup)?;
                    backup.rewind()?;
                    tools::read_backup(backup, progress, write)?;
                }
                outcome => outcome?,
            }
            Ok(output.flush()?)
        })
        .await
    }
}

fn rows(entry: &Entry) -> impl Iterator<Item = Row> {
    entry.movements.iter().map(move |it| Row {
        id: it.id,
        created_at: entry.at,
        tx_type: it.kind,
        from_account: it.from,
        to_account: it.to,
        asset: it.asset.to_string(),
        amount: it.amount,
        session_key: it.session_key,
        reference: entry.reference_of(it).map(str::to_owned),
        tx_hash: it.origin.map(|origin| origin.tx_hash),
        recipient: entry.recipient_of(it),
    })
}

impl<W: Write> Output<W> {
    fn new(format: Format, writer: W) -> io::Result<Self> {
        let Format::Csv = format else { return Ok(Self::Jsonl(writer)) };
        Ok(Self::Csv(spreadsheet::writer(&COLUMNS, writer)?.into()))
    }

    fn write(&mut self, row: Row) -> io::Result<()> {
        match self {
            Self::Csv(csv) => {
                Ok(csv.serialize(Row { asset: defuse(row.asset), reference: row.reference.map(defuse), ..row })?)
            }
            Self::Jsonl(writer) => writeln!(writer, "{}", serde_json::to_string(&row)?),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Csv(csv) => csv.flush(),
            Self::Jsonl(writer) => writer.flush(),
        }
    }
}
