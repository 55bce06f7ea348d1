//! Gathering writes to any shards and collections, which are then one commit.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tamarack_proto::SMALL_WRITE_BYTES;
use tamarack_proto::shard::{Chunk, ShardId, SplicedDocument, WriteRequest};
use tonic::{Code, Status};

use super::keys::{self, Keyed, Refused, checks_of};
use super::{Upload, capacity, is_worth_another_attempt};
use crate::catalog::Collection;
use crate::collections::Collections;
use crate::commit::{Commit, Committed, Failure, Staged};

/// The holders of so many keys are in memory at a time.
const KEYS_AT_ONCE: usize = 100_000;

/// A few small documents wait in memory, and all others are staged on their shards as they come.
/// Dropping it removes those. Threads can share it.
pub struct WriteSet<'work> {
    collections: &'work Collections,
    /// As in [`super::Documents`].
    are_files: bool,
    staged: OnceLock<Staged<'work>>,
    gathered: Mutex<Gathered>,
}

#[derive(Default)]
struct Gathered {
    /// By collection and shard.
    writes: BTreeMap<(u64, u32), WriteRequest>,
    /// Each collection that gets documents, with the hashes of their unique keys.
    keys: BTreeMap<u64, (Arc<Collection>, Vec<u64>)>,
}

impl<'work> WriteSet<'work> {
    pub fn new(collections: &'work Collections, are_files: bool) -> Self {
        Self {
            collections,
            are_files,
            staged: OnceLock::new(),
            gathered: Mutex::default(),
        }
    }

    /// Changes what is sent to a shard at the commit.
    pub fn edit<T>(
        &self,
        collection: &Collection,
        shard: u32,
        edit: impl FnOnce(&mut WriteRequest) -> T,
    ) -> T {
        let mut gathered = self.gathered.lock();
        edit(
            gathered
                .writes
                .entry((collection.id, shard))
                .or_insert_with(|| WriteRequest {
                    shard: Some(collection.shard_id(shard)),
                    epoch: collection.declared.epoch,
                    are_files: self.are_files,
                    ..WriteRequest::default()
                }),
        )
    }

    pub fn delete(&self, collection: &Collection, uri: String) {
        self.edit(collection, collection.shard_of(&uri), |write| {
            write.deletions.push(uri)
        });
    }

    /// Takes chunks or an upload, unless the specification forbids any of the documents. Those are
    /// then given, and the set must not be committed.
    pub fn add(
        &self,
        collection: &Arc<Collection>,
        shard: u32,
        chunks: Vec<Chunk>,
        mut upload: Option<Upload<'_>>,
    ) -> Result<Vec<Refused>, Failure> {
        upload.iter_mut().try_for_each(Upload::wait)?;
        let (checks, mut hashes) = (checks_of(collection)?, Vec::new());
        if !checks.is_empty() {
            let keyed = Keyed::compute(&chunks, upload.as_ref(), &checks)?;
            hashes = keyed.hashes();
            let (_, refused) = keyed.divide();
            if !refused.is_empty() {
                return Ok(refused);
            }
        }
        let new = || (Arc::clone(collection), Vec::new());
        self.gathered
            .lock()
            .keys
            .entry(collection.id)
            .or_insert_with(new)
            .1
            .extend(hashes);
        let mut write = WriteRequest {
            shard: Some(collection.shard_id(shard)),
            chunks,
            uploaded: upload.as_ref().map(|it| it.document().clone()),
            epoch: collection.declared.epoch,
            ..WriteRequest::default()
        };
        let is_kept = self.edit(collection, shard, |kept| {
            let has_room = kept.indexed_bytes() + write.indexed_bytes() <= SMALL_WRITE_BYTES as u64;
            (has_room && upload.is_none())
                .then(|| kept.chunks.append(&mut write.chunks))
                .is_some()
        });
        if !is_kept {
            self.stage(write)
                .map_err(|status| self.failure_of(collection, status))?;
        }
        Ok(Vec::new())
    }

    /// The collection must not [check its documents](super::checks_documents).
    pub fn add_spliced(
        &self,
        collection: &Arc<Collection>,
        document: SplicedDocument,
    ) -> Result<(), Failure> {
        let shard = collection.shard_of(&document.uri);
        self.add(collection, shard, Vec::new(), None)?;
        let write = WriteRequest {
            shard: Some(collection.shard_id(shard)),
            spliced: Some(document),
            epoch: collection.declared.epoch,
            ..WriteRequest::default()
        };
        self.stage(write).map_err(|status| match status.code() {
            // The document has been replaced meanwhile.
            Code::Aborted => Failure::Conflict,
            _ => self.failure_of(collection, status),
        })
    }

    fn stage(&self, mut write: WriteRequest) -> Result<(), Status> {
        if capacity::needs_halving(
            self.collections,
            write.shard.unwrap_or_default(),
            &write.chunks,
        ) {
            let halves = capacity::halve(std::mem::take(&mut write.chunks))?;
            return (halves.into_iter()).try_for_each(|chunks| {
                self.stage(WriteRequest {
                    chunks,
                    ..write.clone()
                })
            });
        }
        let staged = match self.staged.get() {
            Some(staged) => staged,
            None => {
                let begun = Staged::begin(self.collections)?;
                self.staged.get_or_init(|| begun)
            }
        };
        staged.add(write)
    }

    fn failure_of(&self, collection: &Collection, status: Status) -> Failure {
        let current = self.collections.catalog.by_id(collection.id);
        match is_worth_another_attempt(
            self.collections,
            current.as_ref().unwrap_or(collection),
            &status,
        ) {
            Ok(true) => Failure::Conflict,
            Ok(false) => status.into(),
            Err(later) => later.into(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.gathered.lock().writes.is_empty()
    }

    /// `commit` has no writes yet. Unique keys are checked as of its read point.
    pub fn commit(
        mut self,
        commit: Commit<'work>,
        primary: Option<ShardId>,
    ) -> Result<Committed, Failure> {
        let Gathered { writes, mut keys } = std::mem::take(self.gathered.get_mut());
        let (collections, point, mut key_reads) = (self.collections, commit.read_point, Vec::new());
        for (collection, hashes) in keys.values_mut() {
            hashes.sort_unstable();
            hashes.dedup();
            key_reads.extend(keys::reads_of(
                collection,
                &checks_of(collection)?,
                hashes.clone(),
            ));
        }
        let check = |transaction| {
            for (collection, hashes) in keys.values() {
                let checks = checks_of(collection)?;
                for hashes in hashes.chunks(KEYS_AT_ONCE) {
                    let holders = keys::holders_of(
                        collections,
                        collection,
                        &checks,
                        hashes,
                        point,
                        Some(transaction),
                    )?;
                    keys::check_unique(&holders, &checks)?;
                }
            }
            Ok(())
        };
        let mut commit = Commit {
            writes: writes.into_values().collect(),
            staged: self.staged.take(),
            check: (!key_reads.is_empty()).then_some(&check),
            ..commit
        };
        commit.reads.append(&mut key_reads);
        if let Some(primary) = primary {
            commit.write_to(primary);
            commit
                .writes
                .sort_by_key(|write| write.shard != Some(primary));
        }
        commit.run(collections).map_err(|mut failure| {
            for (collection, _) in keys.values() {
                if let Failure::Error(status) = failure {
                    failure = self.failure_of(collection, status);
                }
            }
            failure
        })
    }
}
