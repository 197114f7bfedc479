//! Keys come from a file or the environment, and never from an argument, which other users of a machine can read.

mod keystore;

use std::{
    fs,
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Subcommand;
use serde_json::json;
use valetkey_protocol::{Address, SecretKey, Sign};

use self::keystore::Keystore;
use crate::{display::Output, variables};

#[derive(Subcommand)]
pub(crate) enum KeyCommand {
    /// Make a key in a new file that only you can read, and print its address
    New {
        file: PathBuf,
        #[command(flatten)]
        output: Output,
    },
}

impl KeyCommand {
    pub(crate) fn run(self) -> Result<()> {
        let Self::New { file, output } = self;
        let address = create(&file)?.address();
        output.show(&json!({ "address": address }), || address.to_string())
    }
}

fn create(path: &Path) -> Result<SecretKey> {
    let key = SecretKey::random();
    let mut options = fs::File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.write(true).create_new(true).open(path);
    let saved = file.and_then(|mut file| writeln!(file, "{}", key.reveal()).and_then(|()| file.sync_all()));
    saved.map(|()| key).with_context(|| format!("cannot make the key file {}", path.display()))
}

/// The key in `path`, or else in `VALETKEY_KEY`.
pub(crate) fn load(path: Option<&Path>) -> Result<SecretKey> {
    let Some(path) = path else {
        let text = variables::read("VALETKEY_KEY").context("name a key with --key-file, or set VALETKEY_KEY")?;
        return text.parse().context("VALETKEY_KEY is no good");
    };
    variables::blame("VALETKEY_KEY_FILE", path, read(path))
}

pub(crate) fn read(path: &Path) -> Result<SecretKey> {
    let is_a_key = !path.exists() && path.to_string_lossy().parse::<SecretKey>().is_ok();
    ensure!(!is_a_key, "--key-file takes a file's name, not the key itself; put the key in a file or in VALETKEY_KEY");
    let text =
        valetkey_server::read_text(path).with_context(|| format!("cannot read the key file {}", path.display()))?;
    let key = if text.trim_start().starts_with('{') { decrypt(path, &text) } else { text.parse().map_err(Into::into) };
    key.with_context(|| format!("{} holds no usable key", path.display()))
}

fn decrypt(path: &Path, text: &str) -> Result<SecretKey> {
    let keystore = Keystore::parse(text)?;
    // Unlike other values, a password may be empty or have space around it, so it is tried as it is first.
    let password = match std::env::var("VALETKEY_KEY_PASSWORD") {
        Ok(password) if !password.trim().is_empty() => password,
        blank => match blank.ok().map(|blank| keystore.open(&blank)).transpose()?.flatten() {
            Some(key) => return Ok(key),
            None if io::stdin().is_terminal() => {
                rpassword::prompt_password(format!("Password for {}: ", path.display()))?
            }
            None => return Err(anyhow!("it is encrypted; set VALETKEY_KEY_PASSWORD")),
        },
    };
    keystore.open(&password)?.context("the password is wrong")
}

/// Beside a session key's file, the address of the wallet that it acts for.
fn wallet_path(key_path: &Path) -> PathBuf {
    key_path.with_added_extension("wallet")
}

/// A new session key of `wallet`.
pub(crate) fn create_for(wallet: Address, path: &Path) -> Result<SecretKey> {
    let key = create(path)?;
    fs::write(wallet_path(path), format!("{wallet}\n"))?;
    Ok(key)
}

/// Hands a new session key to `enlist`. The key is on disk first, and is removed only if the broker surely refused it.
pub(crate) async fn enlist_new<T>(
    wallet: Address,
    path: &Path,
    enlist: impl AsyncFnOnce(SecretKey) -> valetkey_client::Result<T>,
) -> Result<T> {
    match enlist(create_for(wallet, path)?).await {
        Err(error) if error.reason().is_some() && !error.leaves_doubt() => {
            drop(fs::remove_file(wallet_path(path)).and_then(|()| fs::remove_file(path)));
            Err(error.into())
        }
        outcome => outcome.with_context(|| {
            format!("keep {}: its key may be in use all the same; see `valetkey keys`", path.display())
        }),
    }
}

pub(crate) fn noted_wallet(key_path: &Path) -> Result<Option<Address>> {
    let path = wallet_path(key_path);
    let read = || -> Result<Address> { Ok(valetkey_server::read_text(&path)?.trim().parse()?) };
    path.exists().then(read).transpose().with_context(|| format!("{} names no wallet", path.display()))
}
