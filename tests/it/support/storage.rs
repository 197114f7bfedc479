use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use tempfile::TempDir;
use valetkey_protocol::SecretKey;
use valetkey_server::Config;

use super::Postgres;

/// An empty store of one test's own.
#[derive(Clone)]
pub struct Storage {
    pub folder: Arc<TempDir>,
    pub key: SecretKey,
    pub database: Option<Arc<Postgres>>,
    /// In place of the database's own.
    pub url: Option<String>,
}

impl Storage {
    pub fn sled() -> Self {
        Self { folder: Arc::new(tempfile::tempdir().unwrap()), key: SecretKey::random(), database: None, url: None }
    }

    pub fn postgres() -> Self {
        Self { database: Some(Arc::new(Postgres::new())), ..Self::sled() }
    }

    /// The same store, reached another way.
    pub fn at(&self, url: impl Into<String>) -> Self {
        Self { url: Some(url.into()), ..self.clone() }
    }

    /// A stopped broker's. sled lets go of its lock a moment after it is dropped.
    pub fn index(&self) -> sled::Db {
        let wait = |_: &_| std::thread::sleep(std::time::Duration::from_millis(10));
        (0..1000).find_map(|_| sled::open(self.data_dir().join("ledger/index")).inspect_err(wait).ok()).unwrap()
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    pub fn ledger_file(&self, name: &str) -> PathBuf {
        self.data_dir().join("ledger").join(name)
    }

    /// Takes a backup, and gives its path.
    pub fn back_up(&self) -> PathBuf {
        let path = self.folder.path().join(format!("{}.backup", uuid::Uuid::new_v4()));
        super::output_of(self.command("backup", "").arg(&path));
        path
    }

    /// Writes a config file for this store, with free ports and the further `settings`.
    pub fn config_file(&self, settings: &str) -> PathBuf {
        let path = self.folder.path().join(format!("{}.toml", uuid::Uuid::new_v4()));
        let place = format!("data_dir = {:?}\nlisten = '127.0.0.1:0'\nadmin_listen = '127.0.0.1:0'", self.data_dir());
        let url = self.url.clone().or_else(|| Some(self.database.as_ref()?.url()));
        let database = url.map(|url| format!("database_url = '{url}'\n")).unwrap_or_default();
        std::fs::write(&path, format!("{database}{place}\n{settings}")).unwrap();
        path
    }

    pub fn config(&self, settings: &str) -> Config {
        Config::load(&self.config_file(settings)).unwrap()
    }
}

pub fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for file in from.read_dir().unwrap().map(Result::unwrap) {
        if file.path().is_dir() {
            copy_folder(&file.path(), &to.join(file.file_name()));
        } else {
            std::fs::copy(file.path(), to.join(file.file_name())).unwrap();
        }
    }
}
