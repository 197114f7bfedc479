//! Compares all that a store holds with what its journal says.

use std::{
    collections::{BTreeMap, HashMap},
    io::Read,
};

use alloy_primitives::{U256, keccak256};
use valetkey_ledger::{Audit, Head, Item, List, codec::encode, records::Key};
use valetkey_protocol::Digest;

use super::{
    Progress, ToolError, Totals,
    auditing::{check, fault},
    backup::Backup,
    open_to_read, walk,
};
use crate::{
    Location,
    backend::{Damage, Snapshot},
};

/// A ledger that is in order.
#[derive(Debug)]
#[non_exhaustive]
pub struct Verified {
    pub entries: u64,
    pub head: Head,
    pub totals: Totals,
    /// What is no damage, and yet worth knowing.
    pub remarks: Vec<String>,
    /// How many of the entries rest on a contract wallet's signature, which cannot be checked offline.
    pub attested: u64,
}

/// Checks a backup as [`restore`](super::restore) would, and writes nothing.
pub fn verify_backup(file: impl Read, progress: Progress<'_>) -> Result<Verified, ToolError> {
    let backup = Backup::open(file)?;
    let mut audit = Audit::new(backup.broker);
    let mut records = HashMap::new();
    let mut entries = 0;
    // Damage to the file can look like a fault in an entry, so the checksum is heard first.
    let mut finding = Ok(());
    let head = backup.read(progress, |sealed| {
        entries += 1;
        records.extend(sealed.entry.records.iter().map(|record| (record.key(), record.clone())));
        if finding.is_ok() {
            finding = check(&mut audit, &sealed.entry);
        }
        Ok(())
    })?;
    finding?;
    let totals = Totals::of_records(|visit| {
        records.into_values().for_each(visit);
        Ok(())
    })?;
    Ok(Verified { entries, head, totals, remarks: Vec::new(), attested: audit.attested() })
}

/// Fails with [`ToolError::Mismatch`], naming the first thing that is altered, missing or made up.
pub fn verify(location: &Location, progress: Progress<'_>) -> Result<Verified, ToolError> {
    let mut store = open_to_read(location, Damage::Leave)?;
    store.remarks.extend(location.outdated_by_migration());
    store.source.with_snapshot(|snapshot| {
        let head = snapshot.head()?;
        let mut entries = 0;
        let mut expected =
            Expected { audit: Audit::new(store.broker), records: BTreeMap::new(), lists: Lists::default() };
        walk(snapshot, head, progress, |run| {
            for entry in run.iter().map(|sealed| &sealed.entry) {
                entries += 1;
                check(&mut expected.audit, entry)?;
                expected.records.extend(entry.records.iter().map(|record| (record.key(), keccak256(encode(record)))));
                entry.listings().for_each(|listing| expected.lists.count(listing.list, listing.item, listing.present));
                for marker in entry.markers.iter().filter(|marker| marker.stamped >= head.swept_to) {
                    if !snapshot.is_marked(marker)? {
                        return Err(fault(entry, format!("its replay marker {} is missing", marker.id)));
                    }
                }
            }
            snapshot.check_copies(run)?.map_or(Ok(()), |finding| Err(ToolError::Mismatch(finding)))
        })?;
        if let Some(stray) = snapshot.journal(head.next, 1)?.first() {
            return Err(ToolError::Mismatch(format!(
                "journal entry {} lies beyond the ledger's head",
                stray.entry.number
            )));
        }
        let attested = expected.audit.attested();
        expected.compare(snapshot)?;
        Ok(Verified { entries, head, totals: Totals::of(snapshot)?, remarks: store.remarks, attested })
    })?
}

struct Expected {
    audit: Audit,
    /// The hash of each record as the journal last has it.
    records: BTreeMap<Key, Digest>,
    lists: Lists,
}

impl Expected {
    fn compare(mut self, snapshot: &dyn Snapshot) -> Result<(), ToolError> {
        let mut finding = None;
        snapshot.each_record(&mut |record| {
            let fault = match self.records.remove(&record.key()) {
                Some(hash) if hash == keccak256(encode(&record)) && self.audit.agrees_with(&record) => return,
                Some(_) => "differs from the journal",
                None => "is not in the journal",
            };
            finding.get_or_insert(format!("the record {:?} {fault}", record.key()));
        })?;
        snapshot.each_listing(&mut |list, item| self.lists.count(list, item, false))?;
        let missing = || self.records.keys().next().map(|key| format!("the record {key:?} is missing"));
        let misindexed =
            || self.lists.0.keys().next().map(|list| format!("the index {list:?} differs from the journal"));
        finding.or_else(missing).or_else(misindexed).map_or(Ok(()), |finding| Err(ToolError::Mismatch(finding)))
    }
}

/// For each list that is not empty, the sum of its items' hashes: one number, however long the list.
#[derive(Default)]
struct Lists(HashMap<List, U256>);

impl Lists {
    fn count(&mut self, list: List, item: Item, joins: bool) {
        let sum = self.0.remove(&list).unwrap_or_default();
        let hash = U256::from_be_bytes(keccak256(encode(&item)).0);
        let sum = if joins { sum.wrapping_add(hash) } else { sum.wrapping_sub(hash) };
        self.0.extend((!sum.is_zero()).then_some((list, sum)));
    }
}
