//! Where a segment's records are kept, which is the caller's business.
//!
//! A segment has a main part, and one more for each declared field. A part is a head, and records
//! that are numbered in the order of writing. The head leads to all of them.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use tamarack_document::ReadError;

use crate::packing;

pub type RecordId = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Main,
    /// By its fingerprint. Only these parts are added and removed after a segment is built.
    Field(u64),
}

pub(crate) fn missing_record() -> ReadError {
    ReadError::damaged("a segment lacks one of its records")
}

pub trait RecordStorage: Send + Sync {
    /// A segment of format 1 has no main part.
    fn head(&self, part: Part) -> Result<Option<Vec<u8>>, ReadError>;

    /// A record that is missing is an error.
    fn record(&self, part: Part, id: RecordId) -> Result<Vec<u8>, ReadError>;

    /// A record of a segment of format 1, by its [`crate::format_1::OldKey`].
    fn old_record(&self, _key: [u8; 9]) -> Result<Option<Vec<u8>>, ReadError> {
        Ok(None)
    }
}

/// Takes the records of one part. An error ends the work that writes them.
pub trait RecordSink: Send {
    fn append(&mut self, record: Vec<u8>) -> Result<RecordId, ReadError>;
}

impl RecordSink for Vec<Vec<u8>> {
    fn append(&mut self, record: Vec<u8>) -> Result<RecordId, ReadError> {
        self.push(record);
        Ok(self.len() as RecordId - 1)
    }
}

/// A part that has not been stored.
#[derive(Clone)]
pub struct MemoryPart {
    pub part: Part,
    pub head: Vec<u8>,
    pub records: Vec<Vec<u8>>,
}

impl MemoryPart {
    pub fn bytes(&self) -> u64 {
        let records = self.records.iter().chain([&self.head]);
        records.map(|record| record.len() as u64).sum()
    }
}

impl RecordStorage for MemoryPart {
    fn head(&self, part: Part) -> Result<Option<Vec<u8>>, ReadError> {
        Ok((part == self.part).then(|| self.head.clone()))
    }

    fn record(&self, _: Part, id: RecordId) -> Result<Vec<u8>, ReadError> {
        let record = self.records.get(id as usize);
        record.cloned().ok_or_else(missing_record)
    }
}

/// A sink that several threads write to.
pub struct Output<'sink> {
    sink: Mutex<&'sink mut dyn RecordSink>,
    bytes: AtomicU64,
    end: AtomicU32,
}

impl<'sink> Output<'sink> {
    pub fn new(sink: &'sink mut dyn RecordSink) -> Self {
        Self {
            sink: Mutex::new(sink),
            bytes: AtomicU64::new(0),
            end: AtomicU32::new(0),
        }
    }

    pub(crate) fn put(&self, record: Vec<u8>) -> Result<RecordId, ReadError> {
        self.bytes.fetch_add(record.len() as u64, Ordering::Relaxed);
        let mut sink = self.sink.lock().unwrap_or_else(PoisonError::into_inner);
        let id = sink.append(record)?;
        self.end.store(id.saturating_add(1), Ordering::Relaxed);
        Ok(id)
    }

    /// One more than the id of the latest record.
    pub(crate) fn end(&self) -> RecordId {
        self.end.load(Ordering::Relaxed)
    }

    pub(crate) fn put_compressed(&self, bytes: &[u8]) -> Result<RecordId, ReadError> {
        let mut record = Vec::new();
        packing::compress(bytes, &mut record)?;
        self.put(record)
    }

    /// What has been written.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }
}
