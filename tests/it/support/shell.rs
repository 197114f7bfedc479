use std::{fs, process::Command};

use super::*;

/// A `--dev` broker, and a folder in which its data folder is the default one.
pub struct Shell {
    pub folder: tempfile::TempDir,
    pub broker: Process,
}

impl Shell {
    pub async fn new(settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("settings.toml"), settings).unwrap();
        let serve = "serve --dev --config settings.toml --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0";
        Self { broker: Process::spawn(valetkey().args(serve.split(' ')).current_dir(&folder)).await, folder }
    }

    /// A new wallet, which `--dev` funds, and its key.
    pub async fn user_with(&self, terms: impl FnOnce(Policy) -> Policy) -> User {
        self.broker.grant(&SecretKey::random(), terms).await
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = valetkey();
        command
            .args(line.split(' '))
            .current_dir(&self.folder)
            .env("VALETKEY_URL", format!("http://{}", self.broker.address));
        command
    }

    pub fn run(&self, line: &str) -> String {
        output_of(&mut self.command(line))
    }

    pub fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).parse().unwrap()
    }

    pub fn code(&self, line: &str) -> i32 {
        self.command(line).output().unwrap().status.code().unwrap()
    }
}
