use anyhow::Result;
use clap::Args;
use serde::Serialize;
use valetkey_protocol::{Address, methods::Transaction};

#[derive(Args, Clone, Copy)]
pub(crate) struct Output {
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

impl Output {
    pub(super) fn show(self, value: &impl Serialize, for_people: impl FnOnce() -> String) -> Result<()> {
        let text = if self.json { serde_json::to_string(value)? } else { for_people() };
        Ok(say!("{text}")?)
    }

    /// For money that has moved. It must not look as if that had failed, or running it again would move it twice.
    pub(super) fn show_done(self, value: &impl Serialize, words: &str) {
        if self.show(value, || words.to_owned()).is_err() {
            remark!("{words}");
        }
    }

    pub(super) fn transactions(self, transactions: &[Transaction]) -> Result<()> {
        let row = |it: &Transaction| {
            let key = it.session_key.map(|key| key.to_string()).unwrap_or_default();
            let amount = format!("{} {}", it.amount, it.asset);
            [
                it.id.to_string(),
                to_the_second(it.created_at),
                it.tx_type.to_string(),
                amount,
                it.from_account.to_string(),
                it.to_account.to_string(),
                key,
            ]
        };
        self.show(&transactions, || {
            table(["ID", "TIME", "TYPE", "AMOUNT", "FROM", "TO", "KEY"], transactions.iter().map(row))
        })
    }
}

/// A wallet's own address stands for its logins, and not for its keys.
pub(super) fn revocation(wallet: Address, revoked: &[Address]) -> String {
    match revoked {
        [] => format!("Ended the logins of {wallet}. It has no live key."),
        [only] if *only == wallet => {
            format!(
                "Only the logins of {wallet} have ended. Its session keys still pay: revoke each by its own address."
            )
        }
        keys => format!("Revoked {}.", keys.iter().map(Address::to_string).collect::<Vec<_>>().join(", ")),
    }
}

pub(super) fn to_the_second(time: valetkey_protocol::Timestamp) -> String {
    valetkey_protocol::Timestamp::from_secs(time.as_secs()).to_string()
}

/// Others' text, such as an application's name, must not steer the terminal.
pub(super) fn printable(text: &str) -> String {
    text.escape_debug().to_string()
}

pub(super) fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<[String; N]> = [header.map(str::to_owned)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cells: Vec<String> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
