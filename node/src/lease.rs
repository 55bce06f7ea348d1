//! A query's hold on one snapshot of a shard, with the record of what it has read.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use metrics::counter;
use parking_lot::Mutex;
use tamarack_index::{KeyConverters, ReadCount, ReadSet, SegmentReader};
use tamarack_proto::shard::{Cost, OpenRequest};
use tamarack_specification::Specification;
use tamarack_xquery::Error;

use crate::counted_terms::CountedTerms;
use crate::declared;
use crate::error::{NodeError, Result};
use crate::snapshot::Snapshot;
use crate::store::SegmentId;

pub struct Lease {
    pub snapshot: Arc<Snapshot>,
    pub timezone_minutes: i32,
    /// Set when the lease is given up, to stop the work under it.
    pub closed: Arc<AtomicBool>,
    pub deadline: Option<Instant>,
    pub memory_bytes: u64,
    /// When its holder last showed that it still wants it.
    pub renewed: Mutex<Instant>,
    pub specification: Option<Arc<Specification>>,
    pub counted_terms: CountedTerms,
    converters: Option<Arc<dyn KeyConverters>>,
    collection: u64,
    /// For each of the snapshot's segments.
    reads: Vec<Arc<ReadSet>>,
    documents_read: AtomicU64,
    fragments_read: AtomicU64,
    index_bytes_read: AtomicU64,
}

impl Lease {
    pub fn new(snapshot: Arc<Snapshot>, request: &OpenRequest) -> Result<Self> {
        let specification = request
            .specification
            .as_ref()
            .map(declared::read)
            .transpose()?;
        let time = (request.timeout_ms > 0).then(|| Duration::from_millis(request.timeout_ms));
        Ok(Self {
            converters: specification
                .as_ref()
                .and_then(|it| declared::converters(it, request.timezone_minutes == 0)),
            specification,
            reads: snapshot.segments.iter().map(|_| Arc::default()).collect(),
            snapshot,
            timezone_minutes: request.timezone_minutes,
            deadline: time.and_then(|time| Instant::now().checked_add(time)),
            memory_bytes: request.memory_bytes,
            closed: Arc::default(),
            counted_terms: CountedTerms::default(),
            renewed: Mutex::new(Instant::now()),
            collection: request.shard.unwrap_or_default().collection,
            documents_read: AtomicU64::new(0),
            fragments_read: AtomicU64::new(0),
            index_bytes_read: AtomicU64::new(0),
        })
    }

    /// For long work that no evaluation watches over.
    pub fn check(&self) -> tamarack_xquery::Result<()> {
        if self.closed.load(Ordering::Relaxed) {
            return Err(Error::cancelled("the query was cancelled"));
        }
        match self
            .deadline
            .is_some_and(|deadline| Instant::now() > deadline)
        {
            true => Err(Error::limit("the query ran out of time")),
            false => Ok(()),
        }
    }

    pub fn position_of(&self, segment: SegmentId) -> Result<usize> {
        let segment_position = self.snapshot.position_of(segment);
        segment_position.ok_or_else(|| NodeError::bad_request("no such segment in the snapshot"))
    }

    /// What it reads must be given to [`Self::account`].
    pub fn reader(&self, segment_position: usize) -> SegmentReader {
        let segment = &self.snapshot.segments[segment_position].stored.index;
        SegmentReader::with_converters(
            segment,
            Arc::clone(&self.reads[segment_position]),
            self.collection,
            self.converters.clone(),
        )
    }

    pub fn account(&self, reader: &SegmentReader) -> ReadCount {
        let count = reader.take_count();
        if count != ReadCount::default() {
            self.documents_read
                .fetch_add(count.documents, Ordering::Relaxed);
            self.fragments_read
                .fetch_add(count.fragments, Ordering::Relaxed);
            self.index_bytes_read
                .fetch_add(count.index_bytes, Ordering::Relaxed);
        }
        count
    }

    pub fn close(&self) -> Cost {
        self.closed.store(true, Ordering::Relaxed);
        Cost {
            candidates: 0,
            documents_read: self.documents_read.load(Ordering::Relaxed),
            fragments_read: self.fragments_read.load(Ordering::Relaxed),
            index_bytes_read: self.index_bytes_read.load(Ordering::Relaxed),
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        counter!("tamarack_documents_read_total").increment(*self.documents_read.get_mut());
        counter!("tamarack_fragments_read_total").increment(*self.fragments_read.get_mut());
        counter!("tamarack_index_bytes_read_total").increment(*self.index_bytes_read.get_mut());
    }
}
