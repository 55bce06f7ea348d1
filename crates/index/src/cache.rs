//! Decoded parts of segments, shared by all shards of a process under one budget. Segments never
//! change, so nothing is ever invalidated. No result of a query is kept here.

use std::any::Any;
use std::sync::Arc;

use quick_cache::OptionsBuilder;
use tamarack_document::ReadError;

use crate::storage::RecordId;
use crate::summary::PathId;

/// Names one decoded item of a segment's part.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum CachedItem {
    Record(RecordId),
    /// All terms of the dictionary that has this root.
    Values(RecordId),
    /// Where the fragments start of the document that starts at this node.
    FragmentStarts(u32),
    /// For the rows from `first_row` on, the rows of their ancestors on a path.
    Ancestors {
        path: PathId,
        ancestor: PathId,
        first_row: u32,
    },
    /// How many words those rows have, outside the paths that have this hash.
    Lengths {
        path: PathId,
        ignored: u64,
        first_row: u32,
    },
    /// The derived keys of the rows from `first_row` on, under the converter that has this id.
    KeyRun {
        path: PathId,
        first_row: u32,
        converter: u64,
    },
}

pub(crate) trait MemorySize: Any + Send + Sync {
    fn bytes_in_memory(&self) -> usize;
}

#[derive(Clone)]
struct CacheEntry {
    value: Arc<dyn Any + Send + Sync>,
    bytes: u64,
    stored_bytes: u64,
}

#[derive(Clone)]
struct ByBytes;

impl quick_cache::Weighter<(u64, CachedItem), CacheEntry> for ByBytes {
    fn weight(&self, _: &(u64, CachedItem), entry: &CacheEntry) -> u64 {
        entry.bytes
    }
}

/// What an entry costs beside its own data.
const ENTRY_BYTES: u64 = 320;
const TYPICAL_ENTRY_BYTES: u64 = 16 << 10;
/// The cache is divided, so that threads seldom wait for each other. It does not keep an item that
/// is larger than one division.
const DIVISION_BYTES: u64 = 64 << 20;
const MOST_DIVISIONS: u64 = 32;

type Entries =
    quick_cache::sync::Cache<(u64, CachedItem), CacheEntry, ByBytes, foldhash::fast::RandomState>;

pub struct SegmentCache(Entries);

impl SegmentCache {
    pub fn with_capacity(bytes: u64) -> Self {
        let divisions = 1 << (bytes / DIVISION_BYTES).clamp(1, MOST_DIVISIONS).ilog2();
        let options = OptionsBuilder::new()
            .shards(divisions)
            .estimated_items_capacity((bytes / TYPICAL_ENTRY_BYTES).max(16) as usize)
            .weight_capacity(bytes)
            .build()
            .expect("every option that is required is set");
        let (hasher, lifecycle) = Default::default();
        Self(Entries::with_options(options, ByBytes, hasher, lifecycle))
    }

    /// Gives the item and its stored size. Other threads that want the item wait for `load`, so
    /// `load` must not ask for the same item.
    pub(crate) fn get_or_load<T: MemorySize>(
        &self,
        part: u64,
        item: CachedItem,
        load: impl FnOnce() -> Result<(T, u64), ReadError>,
    ) -> Result<(Arc<T>, u64), ReadError> {
        let entry = self.0.get_or_insert_with(&(part, item), || {
            let (value, stored_bytes) = load()?;
            Ok(CacheEntry {
                bytes: value.bytes_in_memory() as u64 + ENTRY_BYTES,
                value: Arc::new(value),
                stored_bytes,
            })
        })?;
        let mistaken = |_| ReadError::damaged("one record is used for two purposes");
        Ok((
            entry.value.downcast().map_err(mistaken)?,
            entry.stored_bytes,
        ))
    }
}

impl MemorySize for Vec<u32> {
    fn bytes_in_memory(&self) -> usize {
        size_of::<u32>() * self.capacity()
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
    fn the_cache_never_holds_more_than_its_capacity() {
        let cache = SegmentCache::with_capacity(4 << 20);
        for (record, length) in (0..200).zip([100, 50_000, 2 << 20].into_iter().cycle()) {
            let load = || Ok((vec![0u32; length], 0));
            let (value, _) = cache
                .get_or_load(0, CachedItem::Record(record), load)
                .unwrap();
            assert_eq!(value.len(), length);
            assert!(cache.0.weight() <= 4 << 20);
        }
        assert!(cache.0.weight() > 2 << 20);
    }

    #[test]
    fn a_part_that_several_threads_want_is_loaded_once() {
        let cache = SegmentCache::with_capacity(4 << 20);
        let (start, loads) = (Barrier::new(4), AtomicU32::new(0));
        let load = || {
            loads.fetch_add(1, Ordering::Relaxed);
            thread::sleep(Duration::from_millis(20));
            Ok((vec![0u32; 10], 0))
        };
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    start.wait();
                    cache.get_or_load(0, CachedItem::Record(0), load).unwrap();
                });
            }
        });
        assert_eq!(loads.into_inner(), 1);
    }

    #[test]
    fn a_failed_load_is_tried_again() {
        let (cache, item) = (SegmentCache::with_capacity(4 << 20), CachedItem::Record(0));
        let failed = cache.get_or_load::<Vec<u32>>(0, item, || Err(ReadError::damaged("once")));
        assert!(failed.is_err());
        let loaded = cache.get_or_load(0, item, || Ok((vec![7u32], 0)));
        assert_eq!(*loaded.unwrap().0, [7]);
    }
}
