//! The broker key, the vault key and the admin token, in the data folder.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use valetkey_protocol::{AdminToken, SecretKey};

use crate::{Config, config::decode_text};

const SHORTEST_ADMIN_TOKEN: usize = 16;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SecretError {
    #[error("cannot use {path}: {cause}")]
    File { path: PathBuf, cause: io::Error },
    #[error("{0} does not exist; set VALETKEY_BROKER_KEY to the key that this ledger was made with")]
    KeyMissing(PathBuf),
    #[error("the admin token must be at least {SHORTEST_ADMIN_TOKEN} characters of printable ASCII")]
    WeakAdminToken,
    #[error("the vault key is the broker key; it must be another, so that it can be changed")]
    SharedVaultKey,
}

impl Config {
    pub fn broker_key_path(&self) -> PathBuf {
        self.data_dir.join("broker.key")
    }

    pub fn admin_token_path(&self) -> PathBuf {
        self.data_dir.join("admin.token")
    }

    /// The key in the data folder. A folder with no ledger yet gets a new one.
    pub fn stored_broker_key(&self) -> Result<SecretKey, SecretError> {
        let path = self.broker_key_path();
        if !path.exists() && self.data_dir.join("ledger").exists() {
            return Err(SecretError::KeyMissing(path));
        }
        if !path.exists() && self.may_create_ledger(true) {
            self.allow_new_ledger();
        }
        read_or_make_key(path)
    }

    pub fn vault_key_path(&self) -> PathBuf {
        self.data_dir.join("vault.key")
    }

    /// The key that signs vouchers. If the data folder has none, it gets a new one.
    pub fn stored_vault_key(&self) -> Result<SecretKey, SecretError> {
        read_or_make_key(self.vault_key_path())
    }

    pub(crate) fn stored_admin_token(&self) -> Result<AdminToken, SecretError> {
        read_or_make(&self.admin_token_path(), || AdminToken::random().reveal().to_owned()).map(AdminToken::new)
    }
}

pub(crate) fn check_admin_token(token: &AdminToken) -> Result<(), SecretError> {
    let is_sound =
        token.reveal().len() >= SHORTEST_ADMIN_TOKEN && token.reveal().bytes().all(|it| it.is_ascii_graphic());
    if is_sound { Ok(()) } else { Err(SecretError::WeakAdminToken) }
}

/// Reads a small text file, in UTF-8 or as Windows tools save it.
pub fn read_text(path: &Path) -> io::Result<String> {
    decode_text(&fs::read(path)?).map_err(|_| io::Error::other("it is not text"))
}

fn read_or_make_key(path: PathBuf) -> Result<SecretKey, SecretError> {
    let text = read_or_make(&path, || SecretKey::random().reveal())?;
    text.parse().map_err(|error| SecretError::File { path, cause: io::Error::other(error) })
}

fn read_or_make(path: &Path, make: impl FnOnce() -> String) -> Result<String, SecretError> {
    let read = || {
        if !path.exists() {
            create(path, &make())?;
        }
        read_text(path)
    };
    read().map(|text| text.trim().to_owned()).map_err(|cause| SecretError::File { path: path.to_owned(), cause })
}

/// The file appears whole or not at all, readable by its owner alone. If another process is first, its file stands.
pub(crate) fn create(path: &Path, secret: &str) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)?;

    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{secret}")?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        _ if cfg!(unix) => fs::File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}
