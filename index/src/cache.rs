//! Decoded parts of segments, shared by all shards of a process under one budget. Segments never
//! change, so nothing is ever invalidated. No result of a query is kept here.

use std::any::Any;
use std::sync::Arc;

use tamarack_document::ReadError;

use crate::key::Key;
use crate::summary::PathId;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    Record(Key),
    /// A path's value dictionary, turned round to go from node to value.
    Column(PathId),
}

pub(crate) trait Weigh: Any + Send + Sync {
    fn bytes_in_memory(&self) -> usize;
}

#[derive(Clone)]
struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    bytes: u64,
}

#[derive(Clone)]
struct ByBytes;

impl quick_cache::Weighter<(u64, Part), Entry> for ByBytes {
    fn weight(&self, _: &(u64, Part), entry: &Entry) -> u64 {
        entry.bytes
    }
}

/// What an entry costs beside its own data.
const ENTRY_BYTES: u64 = 160;

pub struct Cache {
    entries: quick_cache::sync::Cache<(u64, Part), Entry, ByBytes, foldhash::fast::RandomState>,
}

impl Cache {
    pub fn with_capacity(bytes: u64) -> Self {
        let expected_entries = (bytes / 32_000).max(16) as usize;
        Self {
            entries: quick_cache::sync::Cache::with(
                expected_entries,
                bytes,
                ByBytes,
                Default::default(),
                Default::default(),
            ),
        }
    }

    pub(crate) fn get_or_load<T: Weigh>(
        &self,
        segment: u64,
        part: Part,
        load: impl FnOnce() -> Result<T, ReadError>,
    ) -> Result<Arc<T>, ReadError> {
        let key = (segment, part);
        let found = self.entries.get(&key);
        if let Some(value) = found.and_then(|entry| entry.value.downcast().ok()) {
            return Ok(value);
        }
        let value = Arc::new(load()?);
        let entry = Entry {
            bytes: value.bytes_in_memory() as u64 + ENTRY_BYTES,
            value: value.clone(),
        };
        self.entries.insert(key, entry);
        Ok(value)
    }
}

impl Weigh for Vec<u32> {
    fn bytes_in_memory(&self) -> usize {
        size_of_val(self.as_slice())
    }
}

impl Weigh for tamarack_document::Table {
    fn bytes_in_memory(&self) -> usize {
        self.rows.bytes_in_memory()
    }
}
