//! A shard: its contents, and the one way to replace those with the next.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};
use tamarack_document::ReadError;
use tamarack_index::{BuildSettings, Segment, SegmentCache};
use tamarack_proto::NEARLY_FULL;
use tamarack_proto::shard::DescribeResponse;

use crate::contents::Contents;
use crate::declared::Declared;
use crate::edit::Edit;
use crate::error::{NodeError, Result};
use crate::fence::Fence;
use crate::lifetimes::{Births, RecentDeaths};
use crate::merge::Claims;
use crate::snapshot::{LiveSegment, Snapshot, StoredSegment};
use crate::store::{SegmentId, SegmentStorage, Store};

pub struct Shard {
    pub store: Arc<Store>,
    cache: Arc<SegmentCache>,
    pub settings: BuildSettings,
    field_bytes: u64,
    contents: RwLock<Arc<Contents>>,
    pub fence: Arc<Fence>,
    /// That of its declarations, kept here so that describing a shard opens no closed store.
    epoch: AtomicU64,
    /// Held from reading the contents until the next are in their place.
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
            contents: RwLock::default(),
            fence: Arc::default(),
            editing: Mutex::default(),
            claims: Claims::default(),
            fault: Mutex::default(),
        };
        let entries = shard.store.live_segments()?;
        // Until all have been opened, a failure must remove none.
        let mut opened = BTreeMap::new();
        for (id, base) in shard.store.with_bases(entries.iter().map(|it| it.id))? {
            let stored =
                shard.open_segment_as(id, base.and_then(|it| opened.get(&it)).cloned(), true)?;
            opened.insert(id, stored);
        }
        let mut segments = Vec::new();
        for entry in entries {
            let stored = opened.remove(&entry.id).expect("it has been opened");
            if entry.dead.max() >= Some(stored.index.document_count()) {
                return Err(ReadError::damaged("a dead document does not exist").into());
            }
            let births = entry.births.as_deref().map(Births::decode).transpose()?;
            segments.push(LiveSegment {
                stored,
                dead: Arc::new(entry.dead),
                births: Arc::new(births.unwrap_or_default()),
                latest_death: entry.latest_death,
                recent_deaths: Arc::new(RecentDeaths::none_after(entry.latest_death)),
            });
        }
        *shard.contents.write() = Arc::new(Contents::read(&shard.store, segments)?);
        for base in opened.into_values() {
            base.may_be_live.store(false, Ordering::Relaxed);
        }
        Ok(shard)
    }

    /// For one that is not live yet.
    pub fn open_segment(
        &self,
        id: SegmentId,
        base: Option<Arc<StoredSegment>>,
    ) -> Result<Arc<StoredSegment>> {
        self.open_segment_as(id, base, false)
    }

    fn open_segment_as(
        &self,
        id: SegmentId,
        base: Option<Arc<StoredSegment>>,
        may_be_live: bool,
    ) -> Result<Arc<StoredSegment>> {
        let cache = Some(Arc::clone(&self.cache));
        let storage = Arc::new(SegmentStorage {
            store: Arc::clone(&self.store),
            segment: id,
        });
        Ok(Arc::new(StoredSegment {
            id,
            index: Segment::open_on(base.as_ref().map(|it| &it.index), storage, cache)?,
            base,
            store: Arc::clone(&self.store),
            settings: self.settings,
            field_bytes: self.field_bytes,
            building_fields: Mutex::default(),
            dead_bytes: Mutex::default(),
            may_be_live: AtomicBool::new(may_be_live),
            is_inherited: AtomicBool::new(false),
            ready_for: AtomicU64::new(0),
            fields_failed_in: Mutex::default(),
        }))
    }

    pub fn epoch(&self) -> u64 {
        self.epoch.load(Ordering::Acquire)
    }

    pub fn contents(&self) -> Arc<Contents> {
        Arc::clone(&self.contents.read())
    }

    /// With every commit that has been applied.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        Arc::clone(&self.contents.read().current)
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
        let epoch = self.epoch();
        let ready = snapshot
            .segments
            .iter()
            .filter(|live| live.stored.is_ready_for(epoch));
        let old = (snapshot.segments.iter()).filter(|live| live.stored.index.is_old());
        Ok(DescribeResponse {
            segments_ready: ready.count() as u32,
            old_segments: old.count() as u32,
            version: self.contents().ledger.latest,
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

    /// Makes the changes that `decide` asks for: on disk first, and then for new queries.
    pub fn edit<T>(&self, decide: impl FnOnce(&mut Edit<'_>) -> Result<T>) -> Result<T> {
        let _editing = self.editing.lock();
        let contents = self.contents();
        let mut edit = Edit::of(&self.store, self.epoch(), &contents);
        let outcome = decide(&mut edit)?;
        let epoch = Declared::epoch_in(&edit.notes);
        if let Some(next) = edit.commit()? {
            *self.contents.write() = Arc::new(next);
        }
        if let Some(epoch) = epoch {
            self.epoch.store(epoch, Ordering::Release);
        }
        Ok(outcome)
    }
}
