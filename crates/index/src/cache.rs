//! Decoded parts of segments, shared by all shards of a process under one budget. Segments never
//! change, so nothing is ever invalidated. No result of a query is kept here.

use std::any::Any;
use std::sync::Arc;

use quick_cache::sync::GuardResult;
use tamarack_document::ReadError;

use crate::record_key::RecordKey;
use crate::summary::PathId;

/// Names one decoded item of a segment.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum CachedItem {
    Record(RecordKey),
    /// A path's value dictionary, inverted to map a row to its value.
    Column(PathId),
    /// A path's key index under the converter that has this id.
    KeyIndex(PathId, u64),
}

pub(crate) trait MemorySize: Any + Send + Sync {
    fn bytes_in_memory(&self) -> usize;
}

#[derive(Clone)]
struct CacheEntry {
    value: Arc<dyn Any + Send + Sync>,
    bytes: u64,
}

#[derive(Clone)]
struct ByBytes;

impl quick_cache::Weighter<(u64, CachedItem), CacheEntry> for ByBytes {
    fn weight(&self, _: &(u64, CachedItem), entry: &CacheEntry) -> u64 {
        entry.bytes
    }
}

/// What an entry costs beside its own data.
const ENTRY_BYTES: u64 = 160;

type Entries =
    quick_cache::sync::Cache<(u64, CachedItem), CacheEntry, ByBytes, foldhash::fast::RandomState>;

pub struct SegmentCache {
    entries: Entries,
    /// `entries` is divided into shards, and refuses what does not fit into one. A column of a huge
    /// document would then be gathered anew for each page of a result. So such items have a second
    /// budget of the same size, undivided.
    oversized: Entries,
    bytes: u64,
}

impl SegmentCache {
    pub fn with_capacity(bytes: u64) -> Self {
        let expected_entries = (bytes / 32_000).max(16) as usize;
        let (hasher, lifecycle) = Default::default();
        let entries = Entries::with(expected_entries, bytes, ByBytes, hasher, lifecycle);
        // So few entries are given one shard.
        let (hasher, lifecycle) = Default::default();
        let oversized = Entries::with(8, bytes, ByBytes, hasher, lifecycle);
        Self {
            entries,
            oversized,
            bytes,
        }
    }

    /// Other threads that want the item wait for `load`, so `load` must not ask for the same item.
    pub(crate) fn get_or_load<T: MemorySize>(
        &self,
        segment: u64,
        item: CachedItem,
        load: impl FnOnce() -> Result<T, ReadError>,
    ) -> Result<Arc<T>, ReadError> {
        let key = (segment, item);
        let mut load_guard = None;
        let found = self.entries.get(&key).or_else(|| self.oversized.get(&key));
        let found = found.or_else(|| match self.entries.get_value_or_guard(&key, None) {
            GuardResult::Value(entry) => Some(entry),
            GuardResult::Guard(guard) => {
                load_guard = Some(guard);
                // The thread before this one may have found the item oversized.
                self.oversized.get(&key)
            }
            GuardResult::Timeout => None,
        });
        if let Some(value) = found.and_then(|entry| entry.value.downcast().ok()) {
            return Ok(value);
        }
        let value = Arc::new(load()?);
        let mut entry = CacheEntry {
            bytes: value.bytes_in_memory() as u64 + ENTRY_BYTES,
            value: value.clone(),
        };
        if entry.bytes > self.entries.shard_capacity() / 2 {
            // Whatever their size, there is room for the two columns that one query may well need.
            entry.bytes = entry.bytes.min(self.bytes / 5 * 2).max(1);
            self.oversized.insert(key, entry);
        } else if let Some(guard) = load_guard {
            // A refusal means only that the next reader loads it again.
            let _ = guard.insert(entry);
        }
        Ok(value)
    }
}

impl MemorySize for Vec<u32> {
    fn bytes_in_memory(&self) -> usize {
        size_of_val(self.as_slice())
    }
}

impl MemorySize for tamarack_document::Table {
    fn bytes_in_memory(&self) -> usize {
        self.rows.bytes_in_memory()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicU32, Ordering};
    use std::thread;
    use std::time::Duration;

    use super::*;

    #[test]
    fn parts_larger_than_the_cache_are_loaded_once() {
        let cache = SegmentCache::with_capacity(4 << 20);
        let mut loads = 0;
        for path in [0, 1, 0, 1] {
            let load = || {
                loads += 1;
                Ok(vec![0u32; 2 << 20])
            };
            cache
                .get_or_load(0, CachedItem::Column(path), load)
                .unwrap();
        }
        assert_eq!(loads, 2);
    }

    #[test]
    fn a_part_that_several_threads_want_is_loaded_once() {
        for length in [10, 2 << 20] {
            let cache = SegmentCache::with_capacity(4 << 20);
            let (start, loads) = (Barrier::new(4), AtomicU32::new(0));
            let load = || {
                loads.fetch_add(1, Ordering::Relaxed);
                thread::sleep(Duration::from_millis(20));
                Ok(vec![0u32; length])
            };
            thread::scope(|scope| {
                for _ in 0..4 {
                    scope.spawn(|| {
                        start.wait();
                        cache.get_or_load(0, CachedItem::Column(0), load).unwrap();
                    });
                }
            });
            assert_eq!(loads.into_inner(), 1);
        }
    }

    #[test]
    fn a_failed_load_is_tried_again() {
        let (cache, item) = (SegmentCache::with_capacity(4 << 20), CachedItem::Column(0));
        let failed = cache.get_or_load::<Vec<u32>>(0, item, || Err(ReadError::damaged("once")));
        assert!(failed.is_err());
        let loaded = cache.get_or_load(0, item, || Ok(vec![7u32]));
        assert_eq!(*loaded.unwrap(), [7]);
    }
}
