//! Reading the records of one part of a segment, through the cache. All reading of indexes passes
//! here, so this is where their bytes are counted, whether they come from the cache or not.

use std::any::Any;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tamarack_document::ReadError;
use tamarack_document::varint::Decoder;

use crate::cache::{CachedItem, MemorySize, SegmentCache};
use crate::storage::{Part, RecordId, RecordStorage};

const RECENT_SLOTS: usize = 61;
/// A reader that has read fewer bytes than this has no slots yet. Most read hardly anything.
const BYTES_BEFORE_SLOTS: u64 = 64 << 10;

/// A decoded record with its stored size.
type Recent = Option<(RecordId, Arc<dyn Any + Send + Sync>, u64)>;

struct Source {
    storage: Arc<dyn RecordStorage>,
    part: Part,
    /// Identifies the part in a cache. Unique in the process.
    id: u64,
    cache: Option<Arc<SegmentCache>>,
    bytes_read: Arc<AtomicU64>,
    /// One thread's latest records, each in the slot that its id gives. A batch of lookups uses the
    /// same few again and again, and the cache's locks are shared by all threads.
    recent: Option<Mutex<Vec<Recent>>>,
}

/// Clones count their bytes together.
#[derive(Clone)]
pub(crate) struct Records(Arc<Source>);

pub(crate) fn new_part_id() -> u64 {
    static OPENED: AtomicU64 = AtomicU64::new(0);
    OPENED.fetch_add(1, Ordering::Relaxed)
}

impl Records {
    pub fn new(storage: Arc<dyn RecordStorage>, cache: Option<Arc<SegmentCache>>) -> Self {
        Self(Arc::new(Source {
            storage,
            part: Part::Main,
            id: new_part_id(),
            cache,
            bytes_read: Arc::default(),
            recent: None,
        }))
    }

    fn source(&self) -> Source {
        Source {
            storage: Arc::clone(&self.0.storage),
            cache: self.0.cache.clone(),
            bytes_read: Arc::clone(&self.0.bytes_read),
            recent: None,
            ..*self.0
        }
    }

    /// The same records through another cache or none, with a count of their own.
    pub fn with_cache(&self, cache: Option<Arc<SegmentCache>>) -> Self {
        Self(Arc::new(Source {
            cache,
            bytes_read: Arc::default(),
            ..self.source()
        }))
    }

    /// The same records for one thread of one query, with a count of their own.
    pub fn for_reader(&self) -> Self {
        Self(Arc::new(Source {
            bytes_read: Arc::default(),
            recent: Some(Mutex::default()),
            ..self.source()
        }))
    }

    /// Other records through the same cache, into the same count.
    pub fn of_part(&self, storage: Arc<dyn RecordStorage>, part: Part, id: u64) -> Self {
        Self(Arc::new(Source {
            storage,
            part,
            id,
            ..self.source()
        }))
    }

    pub fn id(&self) -> u64 {
        self.0.id
    }

    pub fn storage(&self) -> &Arc<dyn RecordStorage> {
        &self.0.storage
    }

    /// The stored size of what was read since the last call.
    pub fn take_bytes_read(&self) -> u64 {
        self.0.bytes_read.swap(0, Ordering::Relaxed)
    }

    /// A record as it is stored, which is not counted.
    pub fn raw(&self, id: RecordId) -> Result<Vec<u8>, ReadError> {
        self.0.storage.record(self.0.part, id)
    }

    fn cached<T: MemorySize>(
        &self,
        item: CachedItem,
        load: impl FnOnce() -> Result<(T, u64), ReadError>,
    ) -> Result<(Arc<T>, u64), ReadError> {
        match &self.0.cache {
            Some(cache) => cache.get_or_load(self.0.id, item, load),
            None => load().map(|(value, bytes)| (Arc::new(value), bytes)),
        }
    }

    fn counted<T>(&self, (value, bytes): (T, u64)) -> T {
        self.0.bytes_read.fetch_add(bytes, Ordering::Relaxed);
        value
    }

    /// `load` also gives the number of bytes that each use of the item counts as.
    pub fn item<T: MemorySize>(
        &self,
        item: CachedItem,
        load: impl FnOnce() -> Result<(T, u64), ReadError>,
    ) -> Result<Arc<T>, ReadError> {
        Ok(self.counted(self.cached(item, load)?))
    }

    pub fn decoded<T: MemorySize>(
        &self,
        id: RecordId,
        decode: impl FnOnce(&mut Decoder<'_>) -> Result<T, ReadError>,
    ) -> Result<Arc<T>, ReadError> {
        let load = || {
            let bytes = self.raw(id)?;
            Ok((decode(&mut Decoder::new(&bytes))?, bytes.len() as u64))
        };
        let is_busy = self.0.bytes_read.load(Ordering::Relaxed) >= BYTES_BEFORE_SLOTS;
        let Some(recent) = self.0.recent.as_ref().filter(|_| is_busy) else {
            return self.item(CachedItem::Record(id), load);
        };
        let mut recent = recent.lock().unwrap_or_else(PoisonError::into_inner);
        if recent.is_empty() {
            recent.resize(RECENT_SLOTS, None);
        }
        let slot = &mut recent[id as usize % RECENT_SLOTS];
        if let Some((_, value, bytes)) = slot.as_ref().filter(|(own, ..)| *own == id)
            && let Ok(value) = Arc::clone(value).downcast()
        {
            return Ok(self.counted((value, *bytes)));
        }
        let (value, bytes) = self.cached(CachedItem::Record(id), load)?;
        *slot = Some((id, Arc::clone(&value) as _, bytes));
        Ok(self.counted((value, bytes)))
    }
}
