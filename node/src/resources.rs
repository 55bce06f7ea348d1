//! What all shards of a process share: RocksDB's budgets, the cache, and the threads that write.

use std::path::Path;
use std::sync::{Arc, Weak};

use metrics::counter;
use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_durable::Watermarks;
use tamarack_index::{BuildSettings, SegmentCache};
use tamarack_proto::WRITE_MEMORY_FACTOR;
use tamarack_proto::shard::{CompactRequest, CompactResponse, WriteOutcome, WriteRequest};

use crate::budget::Reservation;
use crate::commit::is_small;
use crate::disk::Disk;
use crate::error::{NodeError, Result};
use crate::indexing::Indexing;
use crate::merge::{self, Merger, Tiers};
use crate::shard::Shard;
use crate::staging::INDEXING_MEMORY_FACTOR;
use crate::store::{Notes, Store, Stores};
use crate::task::catching_panic;
use crate::write::{self, Write};

/// Building and storing a field takes this many times the size of its values.
const FIELD_COPIES: u64 = 5;
/// RocksDB's block cache gets one in this many of [`Settings::cache_bytes`].
const BLOCK_CACHE_DIVISOR: u64 = 16;
/// It holds the index blocks of about 40 GB. More would only fill with records that a merge reads.
const MOST_BLOCK_CACHE_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// For decoded fragments, term lists and columns, and RocksDB's blocks, across all shards.
    pub cache_bytes: u64,
    pub segments: BuildSettings,
    pub tiers: Tiers,
    /// A server rewrites old segments and starts merges of any length, and abandons them when it
    /// stops. Any other process finishes what it starts.
    pub is_server: bool,
    /// Documents are refused while the disk has less free than this, or than a default.
    pub reserve_bytes: Option<u64>,
    /// The memory for building segments, across all shards.
    pub indexing_bytes: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            cache_bytes: 1 << 30,
            segments: BuildSettings::default(),
            tiers: Tiers::default(),
            is_server: false,
            reserve_bytes: None,
            indexing_bytes: u64::MAX,
        }
    }
}

pub struct Resources {
    stores: Arc<Stores>,
    pub indexing: Arc<Indexing>,
    cache: Arc<SegmentCache>,
    merger: Merger,
    pub watermarks: Arc<Watermarks>,
    /// Apart from the engine's, so that a load never keeps a query waiting for a thread.
    pub writers: ThreadPool,
    opened: Mutex<Vec<Weak<Shard>>>,
}

impl Resources {
    pub fn new(folder: &Path, settings: Settings, watermarks: Arc<Watermarks>) -> Result<Self> {
        // One more than there are cores, as each spends some of its time waiting for the disk.
        let writers = ThreadPoolBuilder::new()
            .num_threads(std::thread::available_parallelism().map_or(1, usize::from) + 1)
            .thread_name(|_| "write".into());
        let disk = Disk::new(folder, settings.reserve_bytes);
        let indexing = Arc::new(Indexing::new(
            settings.segments,
            settings.tiers,
            disk,
            settings.indexing_bytes,
        ));
        let block_cache_bytes =
            (settings.cache_bytes / BLOCK_CACHE_DIVISOR).min(MOST_BLOCK_CACHE_BYTES);
        let cache = SegmentCache::with_capacity(settings.cache_bytes - block_cache_bytes);
        Ok(Self {
            stores: Arc::new(Stores::new(block_cache_bytes)),
            cache: Arc::new(cache),
            merger: Merger::start(Arc::clone(&indexing), settings.is_server)?,
            indexing,
            watermarks,
            writers: writers.build().map_err(std::io::Error::other)?,
            opened: Mutex::default(),
        })
    }

    #[cfg(test)]
    pub fn for_test(folder: &Path) -> Self {
        let resources = Self::new(folder, Settings::default(), Arc::default()).unwrap();
        resources.allow_format_two();
        resources
    }

    /// To be called once no older release can be sent a shard's files. From then on shards are
    /// created in version 2, and raised to it by a write or a merge.
    pub fn allow_format_two(&self) {
        if self.stores.allow_format_two() {
            let opened = self.opened.lock().clone();
            for shard in opened.iter().filter_map(Weak::upgrade) {
                self.merger.wake(&shard);
            }
        }
    }

    /// Makes a shard that has only these notes, unless the folder has one.
    pub fn create(&self, folder: &Path, notes: Notes) -> Result<()> {
        Store::create(folder, &self.stores, notes)
    }

    pub fn open(&self, folder: &Path) -> Result<Arc<Shard>> {
        let (cache, watermark) = (Arc::clone(&self.cache), self.watermarks.of(folder));
        let field_bytes = self.indexing.memory_bytes / FIELD_COPIES;
        let store = Store::open(folder, &self.stores, watermark)?;
        let shard = Arc::new(Shard::open(
            store,
            cache,
            self.indexing.settings,
            field_bytes,
        )?);
        let mut opened = self.opened.lock();
        opened.retain(|shard| shard.strong_count() > 0);
        opened.push(Arc::downgrade(&shard));
        drop(opened);
        self.merger.adopt(&shard)?;
        Ok(shard)
    }

    /// Leaves the folder for a later call if a shard in it is still being read.
    pub fn remove_unless_open(&self, folder: &Path) -> std::io::Result<()> {
        if self.stores.has_any_in(folder) {
            return Ok(());
        }
        std::fs::remove_dir_all(folder)
    }

    pub fn check(&self, shard: &Shard) -> std::io::Result<()> {
        let window_bytes = self.indexing.settings.window_bytes as u64;
        let _memory = (self.indexing).reserve_memory(INDEXING_MEMORY_FACTOR * window_bytes);
        crate::verification::check(shard)
    }

    /// Returns once the space of the shard's dead documents is free, except for what its history
    /// or a snapshot still holds. It must not be called on a thread of [`Self::writers`].
    pub fn compact(&self, shard: &Arc<Shard>, request: &CompactRequest) -> Result<CompactResponse> {
        let disk_bytes_before = shard.store.disk_bytes()?;
        let compacted = merge::compact(shard, &self.indexing, request);
        // Merges that were due meanwhile may have been passed over.
        self.merger.wake(shard);
        compacted?;
        shard.store.compact()?;
        Ok(CompactResponse {
            disk_bytes_before,
            disk_bytes_after: shard.store.disk_bytes()?,
        })
    }

    /// As [`write::apply`] on one of the pool's threads, with the merges that follow from it. It
    /// waits for memory, so it must not be called on a thread of [`Self::writers`].
    pub fn write(
        &self,
        shard: &Arc<Shard>,
        writes: Vec<Write>,
        pool: &ThreadPool,
        notes: Notes,
    ) -> Result<Vec<WriteOutcome>> {
        let requests: Vec<_> = writes.iter().map(|write| &write.request).collect();
        let chunks = requests.iter().flat_map(|request| &request.chunks);
        let documents: usize = chunks.map(|chunk| chunk.documents.len()).sum();
        let large = requests.iter().filter(|it| it.has_large_document()).count();
        counter!("tamarack_documents_written_total").increment((documents + large) as u64);
        let bytes = requests.iter().map(|it| it.indexed_bytes()).sum();
        let memory = self.reserve_memory(&requests);
        let apply = || {
            if writes
                .iter()
                .any(|write| write.request.step != 0 || write.request.history_seconds.is_some())
            {
                // A replica may apply its log before it hears of the feature level.
                self.allow_format_two();
            }
            shard.store.raise_format()?;
            write::apply(shard, writes, notes)
        };
        let outcome = pool.install(|| catching_panic(apply));
        drop(memory);
        match &outcome {
            Ok(_) => *shard.fault.lock() = None,
            Err(NodeError::BadRequest(_)) => {}
            Err(error) => shard.record_fault("a write", error),
        }
        self.merger.after_write(shard, bytes);
        outcome
    }

    fn reserve_memory(&self, requests: &[&WriteRequest]) -> Option<Reservation<'_>> {
        let large = requests.iter().filter(|request| !is_small(request));
        let window_bytes = INDEXING_MEMORY_FACTOR * self.indexing.settings.window_bytes as u64;
        let needed = |request: &&WriteRequest| {
            let bytes = request.indexed_bytes().saturating_mul(WRITE_MEMORY_FACTOR);
            match request.has_large_document() {
                true => bytes.min(window_bytes),
                false => bytes,
            }
        };
        self.indexing.reserve_memory(large.map(needed).sum())
    }
}
