//! One shard's RocksDB. `keys.rs` draws its layout.
//!
//! A segment's records are written first, and one synced batch then makes a whole write or merge
//! happen. Records that a crash leaves without a commit are removed at the next start.
//!
//! Most files here add the methods for one job to [`Store`], and so use this module in turn.

mod bases;
mod commits;
mod format;
mod format_one;
mod handle;
mod inventory;
mod keys;
mod options;
mod part_writer;
mod parts;
mod read_back;
mod staging;
mod stores;
#[cfg(test)]
mod tests;

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};
use rocksdb::checkpoint::Checkpoint;
use rocksdb::{DB, WriteBatch, WriteOptions};
use tamarack_document::ReadError;
use tamarack_durable::{Watermark, files};
use tamarack_index::Part;

pub use commits::{Notes, SegmentChange};
pub use format::Format;
pub use part_writer::PartWriter;
pub use parts::SegmentStorage;
pub use stores::Stores;

use crate::error::{NodeError, Result};
use handle::Handle;
use keys::{INGESTED, RECORD, VERSION_KEY};
use parts::Run;

pub type SegmentId = u64;

/// From this size, records go in as files of their own, past the log and the memtable.
const INGESTED_BYTES: usize = 1 << 20;

fn missing_record() -> ReadError {
    ReadError::damaged("a segment lacks one of its records")
}

pub struct Store {
    handle: Arc<Handle>,
    is_format_two: AtomicBool,
    next_segment: AtomicU64,
    next_run: AtomicU64,
    /// Of every large part.
    runs: RwLock<HashMap<(SegmentId, Part), Run>>,
    /// Held while a part's head is written or removed.
    changing_parts: Mutex<()>,
    /// The first damage that a read has met.
    pub damage: OnceLock<String>,
}

impl Store {
    /// The shard begins with these notes, in the newest version that is allowed.
    pub fn create(folder: &Path, stores: &Arc<Stores>, notes: Notes) -> Result<()> {
        let _claim = stores.claim(folder)?;
        let mut options = stores.options.clone();
        options.create_if_missing(true);
        let database = DB::open(&options, folder)?;
        if database.get(VERSION_KEY)?.is_none() {
            let format = match stores.allows_format_two() {
                true => Format::Two,
                false => Format::One,
            };
            let (mut batch, mut synced) = (commits::batch_of(notes), WriteOptions::default());
            batch.put(VERSION_KEY, format.version());
            synced.set_sync(true);
            database.write_opt(batch, &synced)?;
        }
        Ok(files::sync_entry(folder)?)
    }

    /// Writes nothing, unless a crash has left orphans. Those cannot wait for a write, which may be
    /// refused for want of the room that they take.
    pub fn open(folder: &Path, stores: &Arc<Stores>, watermark: Watermark) -> Result<Self> {
        let (handle, inventory) = Handle::open(stores.claim(folder)?, watermark)?;
        staging::clear(folder)?;
        let store = Self {
            handle,
            is_format_two: AtomicBool::new(inventory.format == Format::Two),
            next_segment: AtomicU64::new(inventory.segment_end),
            next_run: AtomicU64::new(inventory.run_end),
            runs: RwLock::new(inventory.runs),
            changing_parts: Mutex::default(),
            damage: OnceLock::new(),
        };
        let removed = (inventory.orphan_segments.into_iter())
            .try_for_each(|segment| store.remove_records(segment))
            .and_then(|()| {
                (inventory.orphan_runs.into_iter())
                    .try_for_each(|(segment, run)| store.remove_run(segment, run))
            });
        match removed {
            Err(error) if error.kind() != ErrorKind::StorageFull => Err(error),
            _ => Ok(store),
        }
    }

    /// An id that no segment has, and that is higher than all that there are.
    pub fn new_segment_id(&self) -> SegmentId {
        self.next_segment.fetch_add(1, Ordering::Relaxed)
    }

    /// For reads on behalf of an index, whose damage is recorded.
    fn read<T>(&self, get: impl FnOnce(&DB) -> Result<T, rocksdb::Error>) -> Result<T, ReadError> {
        let found = (self.handle.for_reading()).and_then(|database| Ok(get(&database)?));
        found.map_err(|error: NodeError| {
            let cause = error.to_string();
            if error.kind() == ErrorKind::InvalidData {
                metrics::counter!("tamarack_damaged_reads_total").increment(1);
                self.damage.get_or_init(|| cause.clone());
            }
            ReadError::new(cause)
        })
    }

    /// Removes all of a segment that is not live, in either format. Its ingested files go at once.
    /// What was too small for a file goes when RocksDB next compacts, or with [`Self::compact`].
    pub fn remove_records(&self, segment: SegmentId) -> Result<()> {
        let range = |kind| [segment, segment + 1].map(|id| keys::prefix(kind, id));
        self.runs.write().retain(|(id, _), _| *id != segment);
        self.handle.write(|database| {
            for [start, end] in [range(INGESTED), range(RECORD)] {
                database.delete_file_in_range(start, end)?;
            }
            let (mut batch, [start, end]) = (WriteBatch::default(), range(RECORD));
            batch.delete_range(start, end);
            database.write(batch)
        })
    }

    /// Gives back the room of the small records that have been removed. No run is rewritten.
    pub fn compact(&self) -> Result<()> {
        self.compact_range(&[RECORD], &[INGESTED])
    }

    /// As [`Self::compact`], for the notes from `first` to `last`.
    pub fn compact_notes(&self, first: &[u8], last: &[u8]) -> Result<()> {
        self.compact_range(&keys::note(first), &keys::note(last))
    }

    fn compact_range(&self, first: &[u8], last: &[u8]) -> Result<()> {
        self.handle.write(|database| {
            database.flush()?;
            let mut options = rocksdb::CompactOptions::default();
            // A file can reach the last level by a move, with its tombstones and what they cover.
            let last_level = rocksdb::BottommostLevelCompaction::ForceOptimized;
            options.set_bottommost_level_compaction(last_level);
            database.compact_range_opt(Some(first), Some(last), &options);
            Ok(())
        })
    }

    /// Makes a folder that is a shard of its own, sharing the files that never change.
    pub fn checkpoint(&self, folder: &Path) -> Result<()> {
        // RocksDB lists the files before it copies the log, which could by then name a newer run.
        let _unchanged = self.changing_parts.lock();
        (self.handle).write(|database| Checkpoint::new(database)?.create_checkpoint(folder))
    }

    pub fn check(&self) -> io::Result<()> {
        let scratch = self.handle.folder().join(staging::STAGING_FOLDER);
        self.handle.check(&scratch)
    }

    /// To be called before its folder is removed while queries may still read it.
    pub fn prepare_for_removal(&self) {
        self.handle.prepare_for_removal();
    }

    pub fn disk_bytes(&self) -> Result<u64> {
        let mut total = 0;
        for entry in self.handle.folder().read_dir()? {
            // A compaction may remove a file at any moment.
            total += entry?.metadata().map_or(0, |metadata| metadata.len());
        }
        Ok(total)
    }
}
