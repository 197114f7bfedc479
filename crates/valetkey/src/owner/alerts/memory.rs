//! What has been told, and what is still to be sent.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs, io,
    io::Write,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use valetkey_protocol::{Address, Timestamp};

use super::{
    alert::{Alert, Kind},
    survey::Reach,
};

/// With this many unsent, no more are raised. Whatever is still true is raised once there is room.
const MOST_UNSENT: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Memory {
    pub(super) wallet: Address,
    /// The troubles that have been raised, and have not passed since.
    pub(super) raised: BTreeSet<String>,
    /// By the key's id.
    pub(super) refusals: BTreeMap<u64, RefusalsTold>,
    /// The id of the newest key that has been looked at. `None` before the first look.
    pub(super) newest_key: Option<u64>,
    /// When the first look was.
    pub(super) began_at: Option<Timestamp>,
    /// The ids of the keys that were live at the last look.
    pub(super) live_keys: BTreeSet<u64>,
    /// When to look at the keys that have ended, and from which id on. Their last refusals are counted after their end.
    pub(super) last_looks: Vec<(Timestamp, u64)>,
    pub(super) unsent: Vec<Alert>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct RefusalsTold {
    pub(super) count: u64,
    pub(super) at: Timestamp,
}

impl Memory {
    pub(super) fn new(wallet: Address) -> Self {
        Self {
            wallet,
            raised: BTreeSet::new(),
            refusals: BTreeMap::new(),
            newest_key: None,
            began_at: None,
            live_keys: BTreeSet::new(),
            last_looks: Vec::new(),
            unsent: Vec::new(),
        }
    }

    /// A file that is missing or empty is a first run.
    pub(super) fn load(path: &Path, wallet: Address) -> Result<Self> {
        let text = match fs::read_to_string(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => String::new(),
            text => text.with_context(|| format!("cannot read {}", path.display()))?,
        };
        if text.trim().is_empty() {
            return Ok(Self::new(wallet));
        }
        // The cause could quote the file, which may be a key file that was named by mistake.
        let memory: Option<Self> =
            serde_json::from_str(&text).ok().filter(|it: &Self| it.unsent.iter().all(|it| it.facts.is_object()));
        let memory =
            memory.with_context(|| format!("{} is no state of valetkey alerts; name another file", path.display()))?;
        ensure!(
            memory.wallet == wallet,
            "{} is the state of wallet {}; name another file",
            path.display(),
            memory.wallet
        );
        Ok(memory)
    }

    /// The file is replaced whole, or not at all.
    pub(super) fn save(&self, path: &Path) -> Result<()> {
        let write = || -> Result<()> {
            let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let mut draft = tempfile::NamedTempFile::new_in(folder)?;
            draft.write_all(&serde_json::to_vec(self)?)?;
            draft.as_file().sync_all()?;
            Ok(draft.persist(path).map(drop)?)
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }

    /// What a look at `now` must take in.
    pub(super) fn reach(&self, now: Timestamp) -> Reach {
        let due = self.last_looks.iter().filter(|(at, _)| *at <= now && self.has_room());
        Reach { at: now, newest_key: self.newest_key, ended_keys_from: due.map(|(_, id)| *id).min() }
    }

    pub(super) fn has_room(&self) -> bool {
        self.unsent.len() < MOST_UNSENT
    }

    /// `facts` is an object.
    pub(super) fn raise(&mut self, kind: Kind, at: Timestamp, text: String, facts: Value) {
        let id = format!("msg_{}", uuid::Uuid::new_v4().simple());
        self.unsent.push(Alert { id, kind, at, wallet: self.wallet, text, facts });
    }
}
