//! A shard: its current snapshot, and the one way to replace that with the next.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::{Mutex, RwLock};
use tamarack_document::encoding::encode_rows;
use tamarack_document::{PiecedDocument, ReadError, Rows};
use tamarack_index::{BuildSettings, DocumentOrder, Segment, SegmentBuilder, SegmentCache};
use tamarack_proto::NEARLY_FULL;
use tamarack_proto::shard::DescribeResponse;

use crate::declared::Declared;
use crate::edit::Edit;
use crate::error::{NodeError, Result};
use crate::snapshot::{LiveSegment, Snapshot, StoredSegment};
use crate::store::{SegmentId, SegmentStorage, Store};
use crate::versions::Versions;

pub struct Shard {
    pub store: Arc<Store>,
    cache: Arc<SegmentCache>,
    field_bytes: u64,
    snapshot: RwLock<Arc<Snapshot>>,
    pub versions: Versions,
    /// Held from reading the current snapshot until the next is in its place.
    editing: Mutex<()>,
    pub merging: Mutex<()>,
    /// Why the latest write or merge failed, until one succeeds. The merger keeps trying.
    pub fault: Mutex<Option<String>>,
}

impl Shard {
    pub fn open(store: Store, cache: Arc<SegmentCache>, field_bytes: u64) -> Result<Self> {
        let shard = Self {
            store: Arc::new(store),
            cache,
            field_bytes,
            snapshot: RwLock::default(),
            versions: Versions::default(),
            editing: Mutex::default(),
            merging: Mutex::default(),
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

    fn open_segment(&self, id: SegmentId, is_live: bool) -> Result<Arc<StoredSegment>> {
        let storage = Box::new(SegmentStorage {
            store: Arc::clone(&self.store),
            segment: id,
        });
        Ok(Arc::new(StoredSegment {
            id,
            index: Arc::new(Segment::open(storage, Arc::clone(&self.cache))?),
            store: Arc::clone(&self.store),
            field_bytes: self.field_bytes,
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
        let epoch = Declared::of(&self.store)?.epoch;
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

    /// Indexes and writes a segment. It is no part of the shard until an edit adds it. `admit` is
    /// told the most that it will take on disk, and may refuse.
    pub fn stage(
        &self,
        mut builder: SegmentBuilder,
        settings: tamarack_index::BuildSettings,
        admit: impl FnOnce(u64) -> Result<()>,
    ) -> Result<Option<Arc<StoredSegment>>> {
        if builder.is_empty() {
            return Ok(None);
        }
        let declared = Declared::of(&self.store)?;
        builder.rules = declared.rules();
        let records = builder.build(settings);
        admit(records.iter().map(|(_, bytes)| bytes.len() as u64).sum())?;
        let id = self.store.new_segment_id();
        self.store.put_records(id, records)?;
        let segment = self.open_segment(id, false)?;
        declared.build_fields(&segment)?;
        Ok(Some(segment))
    }

    /// As [`Self::stage`], for one document whose pieces are known to form a tree.
    pub fn stage_pieced(
        &self,
        order: DocumentOrder,
        uri: &str,
        document: &dyn PiecedDocument,
        settings: BuildSettings,
    ) -> Result<Arc<StoredSegment>> {
        let (mut builder, mut rows) = (SegmentBuilder::default(), Rows::default());
        let mut name_count = 0;
        for index in 0..document.starts().len() - 1 {
            let piece = document.piece(index)?;
            let names = builder.intern_names(&piece.names);
            name_count = names.iter().fold(name_count, |most, id| most.max(id + 1));
            rows.append(&piece.rows, 0..piece.rows.len(), |id| names[id as usize]);
        }
        let mut encoded = Vec::new();
        encode_rows(&rows, 0..rows.len(), |name| name, &mut encoded);
        drop(rows);
        let added = builder.add(order, uri, &encoded, &Vec::from_iter(0..name_count));
        added.map_err(NodeError::bad_request)?;
        drop(encoded);
        let staged = self.stage(builder, settings, |_| Ok(()))?;
        staged.ok_or_else(|| NodeError::bad_request("a document has no rows"))
    }

    /// Makes the changes that `decide` asks for: on disk first, and then for new queries. A segment
    /// with no live document leaves the shard.
    pub fn edit<T>(&self, decide: impl FnOnce(&mut Edit<'_>) -> Result<T>) -> Result<T> {
        let _editing = self.editing.lock();
        self.versions.expire();
        let current = self.snapshot();
        let mut edit = Edit::of(&current);
        let outcome = decide(&mut edit)?;
        if let Some(next) = edit.commit(&self.store)? {
            *self.snapshot.write() = Arc::new(next);
        }
        Ok(outcome)
    }
}
