use anyhow::Result;
use clap::Args;
use serde::Serialize;

#[derive(Args, Clone, Copy)]
pub(crate) struct Output {
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

impl Output {
    pub(crate) fn show(self, value: &impl Serialize, for_people: impl FnOnce() -> String) -> Result<()> {
        let text = if self.json { serde_json::to_string(value)? } else { for_people() };
        Ok(say!("{text}")?)
    }

    /// For money that has moved. It must not look as if that had failed, or running it again would move it twice.
    pub(crate) fn show_done(self, value: &impl Serialize, words: &str) {
        if self.show(value, || words.to_owned()).is_err() {
            remark!("{words}");
        }
    }
}
