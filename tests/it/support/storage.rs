use std::{path::PathBuf, sync::Arc};

use tempfile::TempDir;
use valetkey_protocol::SecretKey;
use valetkey_server::Config;

/// An empty store of one test's own.
#[derive(Clone)]
pub struct Storage {
    pub folder: Arc<TempDir>,
    pub key: SecretKey,
}

impl Storage {
    pub fn sled() -> Self {
        Self { folder: Arc::new(tempfile::tempdir().unwrap()), key: SecretKey::random() }
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// Writes a config file for this store, with free ports and the further `settings`.
    pub fn config_file(&self, settings: &str) -> PathBuf {
        let path = self.folder.path().join(format!("{}.toml", uuid::Uuid::new_v4()));
        let place = format!("data_dir = {:?}\nlisten = '127.0.0.1:0'\nadmin_listen = '127.0.0.1:0'", self.data_dir());
        std::fs::write(&path, format!("{place}\n{settings}")).unwrap();
        path
    }

    pub fn config(&self, settings: &str) -> Config {
        Config::load(&self.config_file(settings)).unwrap()
    }
}
