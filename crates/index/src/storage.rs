//! Reading one segment's records from the caller's storage, through the cache.

use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::Decoder;

use crate::cache::{CachedItem, MemorySize, SegmentCache};
use crate::record_key::RecordKey;

/// Where one segment's records are kept.
pub trait RecordStorage: Send + Sync {
    /// A record that is missing is an error.
    fn get(&self, key: RecordKey) -> Result<Vec<u8>, ReadError>;

    /// For the records that a segment may lack.
    fn find(&self, key: RecordKey) -> Result<Option<Vec<u8>>, ReadError> {
        self.get(key).map(Some)
    }
}

pub(crate) struct RecordReader {
    pub storage: Box<dyn RecordStorage>,
    pub cache: Arc<SegmentCache>,
    /// Identifies the segment in the cache. Unique in the process.
    pub cache_id: u64,
}

impl RecordReader {
    pub fn decoded<T>(
        &self,
        key: RecordKey,
        decode: impl FnOnce(&mut Decoder<'_>) -> Result<T, ReadError>,
    ) -> Result<T, ReadError> {
        decode(&mut Decoder::new(&self.storage.get(key)?))
    }

    pub fn cached<T: MemorySize>(
        &self,
        key: RecordKey,
        decode: impl FnOnce(&mut Decoder<'_>) -> Result<T, ReadError>,
    ) -> Result<Arc<T>, ReadError> {
        let load = || self.decoded(key, decode);
        self.cache
            .get_or_load(self.cache_id, CachedItem::Record(key), load)
    }
}
