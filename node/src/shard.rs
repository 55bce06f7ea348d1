//! A shard: its current snapshot, and the one way to replace that with the next.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};
use tamarack_document::ReadError;
use tamarack_index::{BuildSettings, Segment, SegmentCache};
use tamarack_proto::NEARLY_FULL;
use tamarack_proto::shard::DescribeResponse;

use crate::declared::Declared;
use crate::edit::Edit;
use crate::error::{NodeError, Result};
use crate::merge::Claims;
use crate::snapshot::{LiveSegment, Snapshot, StoredSegment};
use crate::store::{SegmentId, SegmentStorage, Store};
use crate::versions::Versions;

pub struct Shard {
    pub store: Arc<Store>,
    cache: Arc<SegmentCache>,
    pub settings: BuildSettings,
    field_bytes: u64,
    snapshot: RwLock<Arc<Snapshot>>,
    pub versions: Versions,
    /// That of its declarations, kept here so that describing a shard opens no closed store.
    epoch: AtomicU64,
    /// Held from reading the current snapshot until the next is in its place.
    editing: Mutex<()>,
    pub claims: Claims,
    /// Why the latest write or merge failed, until one succeeds. The merger keeps trying.
    pub fault: Mutex<Option<String>>,
}

impl Shard {
    pub fn open(
        store: Store,
        cache: Arc<SegmentCache>,
        settings: BuildSettings,
        field_bytes: u64,
    ) -> Result<Self> {
        let shard = Self {
            epoch: AtomicU64::new(Declared::stored(&store)?.epoch),
            store: Arc::new(store),
            cache,
            settings,
            field_bytes,
            snapshot: RwLock::default(),
            versions: Versions::default(),
            editing: Mutex::default(),
            claims: Claims::default(),
            fault: Mutex::default(),
        };
        let mut snapshot = Snapshot::default();
        for (id, dead) in shard.store.live_segments()? {
            let segment = shard.open_segment(id, true)?;
            if dead
                .max()
                .is_some_and(|last| last >= segment.index.document_count())
            {
                return Err(ReadError::damaged("a dead document does not exist").into());
            }
            let dead = Arc::new(dead);
            snapshot.segments.push(LiveSegment {
                stored: segment,
                dead,
            });
        }
        *shard.snapshot.write() = Arc::new(snapshot);
        Ok(shard)
    }

    pub fn open_segment(&self, id: SegmentId, is_live: bool) -> Result<Arc<StoredSegment>> {
        let storage = Arc::new(SegmentStorage {
            store: Arc::clone(&self.store),
            segment: id,
        });
        Ok(Arc::new(StoredSegment {
            id,
            index: Segment::open(storage, Some(Arc::clone(&self.cache)))?,
            store: Arc::clone(&self.store),
            settings: self.settings,
            field_bytes: self.field_bytes,
            building_fields: Mutex::default(),
            dead_bytes: Mutex::default(),
            may_be_live: AtomicBool::new(is_live),
            ready_for: AtomicU64::new(0),
            fields_failed_in: Mutex::default(),
        }))
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        Arc::clone(&self.snapshot.read())
    }

    /// A fault for want of room says so first, as such a shard can still be read.
    pub fn record_fault(&self, work: &str, error: &NodeError) {
        *self.fault.lock() = Some(match error {
            NodeError::NoRoom(cause) => cause.clone(),
            _ if error.kind() == std::io::ErrorKind::StorageFull => {
                format!("{NEARLY_FULL}: {work} failed: {error}")
            }
            _ => format!("{work} failed: {error}"),
        });
    }

    pub fn describe(&self) -> Result<DescribeResponse> {
        let snapshot = self.snapshot();
        let fault = self.fault.lock().clone();
        let epoch = self.epoch.load(Ordering::Acquire);
        let ready = snapshot
            .segments
            .iter()
            .filter(|live| live.stored.is_ready_for(epoch));
        let old = (snapshot.segments.iter()).filter(|live| live.stored.index.is_old());
        Ok(DescribeResponse {
            segments_ready: ready.count() as u32,
            old_segments: old.count() as u32,
            documents: snapshot.documents(),
            segments: snapshot.segments.len() as u32,
            disk_bytes: self.store.disk_bytes()?,
            fault: fault.unwrap_or_default(),
        })
    }

    /// Copies the shard as it is between two edits, and gives one of the copy's notes. RocksDB's
    /// checkpoint alone could have an edit and lack the ingested file that it adds.
    pub fn checkpoint(&self, folder: &Path, note: &[u8]) -> Result<Option<Vec<u8>>> {
        let _editing = self.editing.lock();
        self.store.checkpoint(folder)?;
        self.store.note(note)
    }

    /// Makes the changes that `decide` asks for: on disk first, and then for new queries. A segment
    /// with no live document leaves the shard.
    pub fn edit<T>(&self, decide: impl FnOnce(&mut Edit<'_>) -> Result<T>) -> Result<T> {
        let _editing = self.editing.lock();
        self.versions.expire();
        let current = self.snapshot();
        let mut edit = Edit::of(&current);
        let outcome = decide(&mut edit)?;
        let epoch = Declared::epoch_in(&edit.notes);
        if let Some(next) = edit.commit(&self.store)? {
            *self.snapshot.write() = Arc::new(next);
        }
        if let Some(epoch) = epoch {
            self.epoch.store(epoch, Ordering::Release);
        }
        Ok(outcome)
    }
}
