//! A shard's contents at one moment: its segments, each with its dead documents.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use roaring::RoaringBitmap;
use tamarack_index::Segment;

use crate::error::Result;
use crate::store::{SegmentId, Store};

/// A segment whose records stay for as long as it is live or any snapshot has it.
pub struct StoredSegment {
    pub id: SegmentId,
    pub index: Arc<Segment>,
    pub store: Arc<Store>,
    /// The most that the values of one field may take.
    pub field_bytes: u64,
    /// Unless it is set, the records are removed with the last reference.
    pub may_be_live: AtomicBool,
    /// The latest epoch of declarations for which it is known to have all that they ask for.
    pub ready_for: AtomicU64,
    /// The documents on which building one of its fields has failed.
    pub fields_failed_in: Mutex<Vec<u32>>,
}

impl StoredSegment {
    pub fn is_ready_for(&self, epoch: u64) -> bool {
        self.ready_for.load(Ordering::Relaxed) >= epoch
    }
}

impl Drop for StoredSegment {
    fn drop(&mut self) {
        if !*self.may_be_live.get_mut() {
            // What a failure leaves behind is removed at the next start.
            let _ = self.store.remove_records(self.id);
        }
    }
}

/// A segment as one snapshot has it.
#[derive(Clone)]
pub struct LiveSegment {
    pub stored: Arc<StoredSegment>,
    pub dead: Arc<RoaringBitmap>,
}

impl LiveSegment {
    pub fn live_documents(&self) -> u64 {
        u64::from(self.stored.index.document_count()) - self.dead.len()
    }

    /// Whether the segment lacks a field that it could have after a merge.
    pub fn is_held_back_by_a_dead_document(&self) -> bool {
        let failed_in = self.stored.fields_failed_in.lock();
        failed_in.iter().any(|&number| self.dead.contains(number))
    }
}

/// A shard's contents at one moment.
#[derive(Default)]
pub struct Snapshot {
    /// By ascending id.
    pub segments: Vec<LiveSegment>,
}

impl Snapshot {
    /// No document has a sequence number from here on.
    pub fn sequence_end(&self) -> Result<u64> {
        let mut end = 0;
        for live in &self.segments {
            let segment = &live.stored.index;
            let last = segment.documents()?.order(segment.document_count() - 1);
            end = end.max(last.sequence_number + 1);
        }
        Ok(end)
    }

    pub fn documents(&self) -> u64 {
        self.segments.iter().map(LiveSegment::live_documents).sum()
    }

    pub fn position_of(&self, id: SegmentId) -> Option<usize> {
        self.segments
            .binary_search_by_key(&id, |live| live.stored.id)
            .ok()
    }
}
