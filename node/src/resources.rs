//! What all shards of a process share: RocksDB's budgets, the cache, and the threads that write.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use metrics::counter;
use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_index::Cache;
use tamarack_proto::shard::{WriteRequest, WriteResponse};

use crate::declared::Declared;
use crate::error::{NodeError, Result};
use crate::merge::Merger;
use crate::shard::Shard;
use crate::store::{self, Notes, Store};
use crate::write;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// For decoded fragments, term lists and columns, across all shards.
    pub cache_bytes: u64,
    /// About how large a fragment is.
    pub fragment_bytes: usize,
    /// About how large a dictionary's page is.
    pub page_bytes: usize,
    /// Documents are refused while the disk has less free than this, or than a default.
    pub reserve_bytes: Option<u64>,
}

impl Default for Settings {
    fn default() -> Self {
        let index = tamarack_index::Settings::default();
        Self {
            cache_bytes: 1 << 30,
            fragment_bytes: index.fragment_bytes,
            page_bytes: index.page_bytes,
            reserve_bytes: None,
        }
    }
}

pub struct Resources {
    options: rocksdb::Options,
    settings: tamarack_index::Settings,
    cache: Arc<Cache>,
    merger: Merger,
    /// Apart from the engine's, so that a load never keeps a query waiting for a thread.
    pub writers: ThreadPool,
    /// A query's snapshot keeps a store open after its shard has gone.
    opened: Mutex<Vec<(PathBuf, Weak<Store>)>>,
}

impl Resources {
    pub fn new(settings: Settings) -> Result<Self> {
        let index_settings = tamarack_index::Settings {
            fragment_bytes: settings.fragment_bytes,
            page_bytes: settings.page_bytes,
        };
        // One more than there are cores, as each spends some of its time waiting for the disk.
        let writers = ThreadPoolBuilder::new()
            .num_threads(std::thread::available_parallelism().map_or(1, usize::from) + 1)
            .thread_name(|_| "write".into());
        Ok(Self {
            options: store::shared_options(),
            settings: index_settings,
            cache: Arc::new(Cache::with_capacity(settings.cache_bytes)),
            merger: Merger::start(index_settings)?,
            writers: writers.build().map_err(std::io::Error::other)?,
            opened: Mutex::default(),
        })
    }

    /// Makes an empty shard, unless the folder has one.
    pub fn create(&self, folder: &Path) -> Result<()> {
        Store::create(folder, &self.options)
    }

    pub fn open(&self, folder: &Path) -> Result<Arc<Shard>> {
        let shard = Shard::open(folder, &self.options, Arc::clone(&self.cache))?;
        let mut opened = self.opened.lock();
        opened.retain(|(_, store)| store.strong_count() > 0);
        opened.push((folder.to_owned(), Arc::downgrade(&shard.store)));
        drop(opened);
        let shard = Arc::new(shard);
        if Declared::of(&shard.store)?.epoch > 0 {
            self.merger.wake(&shard);
        }
        Ok(shard)
    }

    /// Leaves the folder for a later call if a shard in it is still being read.
    pub fn remove_unless_open(&self, folder: &Path) -> std::io::Result<()> {
        let is_inside = |(path, store): &(PathBuf, Weak<Store>)| {
            path.starts_with(folder) && store.strong_count() > 0
        };
        if self.opened.lock().iter().any(is_inside) {
            return Ok(());
        }
        std::fs::remove_dir_all(folder)
    }

    pub fn check(&self, shard: &Shard) -> std::io::Result<()> {
        crate::inspect::check(shard, self.settings)
    }

    /// As [`write::apply`], with the merges that follow from it.
    pub fn write(
        &self,
        shard: &Arc<Shard>,
        requests: Vec<WriteRequest>,
        notes: impl FnOnce(&[WriteResponse]) -> Notes,
    ) -> Result<Vec<WriteResponse>> {
        let chunks = requests.iter().flat_map(|request| &request.chunks);
        let documents = chunks.map(|chunk| chunk.documents.len() as u64).sum();
        counter!("tamarack_documents_written_total").increment(documents);
        let outcome = write::apply(shard, requests, self.settings, notes);
        *shard.fault.lock() = outcome
            .as_ref()
            .err()
            .filter(|error| !matches!(error, NodeError::Refused(_)))
            .map(|error| format!("a write failed: {error}"));
        self.merger.notice(shard);
        outcome
    }
}
