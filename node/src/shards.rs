//! The shards without replicas in one folder: opening, making and removing them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use prost::Message;
use tamarack_document::ReadError;
use tamarack_durable::integrity;
use tamarack_proto::shard::{CreateRequest, ShardId, WriteRequest, WriteResponse};
use tamarack_proto::{RECOVERY_ADVICE, SEGMENT_DISK_FACTOR};
use tonic::Status;

use crate::commit::{Entry, GroupCommit};
use crate::error::{NodeError, Result};
use crate::receipts::response_of;
use crate::resources::Resources;
use crate::shard::Shard;
use crate::store::Notes;
use crate::uploads;

/// Has the request that made the shard.
const CREATION_NOTE: &[u8] = b"creation";

fn notes_for(request: &CreateRequest) -> Notes {
    Notes::from([(CREATION_NOTE.to_vec(), Some(request.encode_to_vec()))])
}

/// A shard of release 0.1 gives the default.
pub fn creation_of(shard: &Shard) -> Result<CreateRequest> {
    let creation = shard.store.note(CREATION_NOTE)?.unwrap_or_default();
    let malformed = |_| ReadError::damaged("a shard's note of its creation is malformed");
    Ok(CreateRequest::decode(&creation[..]).map_err(malformed)?)
}

fn with_advice(error: NodeError) -> NodeError {
    match error {
        NodeError::Incomplete(cause) => {
            NodeError::Incomplete(format!("{cause}; {RECOVERY_ADVICE}"))
        }
        error => error,
    }
}

/// A shard is opened when it is first used.
type Slot = Arc<Mutex<Option<Arc<Shard>>>>;

#[derive(Default)]
pub struct CatalogCheck {
    pub sequence_end: Option<u64>,
    passed: HashSet<Option<ShardId>>,
}

pub struct Shards {
    pub folder: PathBuf,
    /// Before the slots, so that the last merges find their shards still open.
    pub resources: Resources,
    slots: Mutex<HashMap<ShardId, Slot>>,
    pub catalog_check: Mutex<CatalogCheck>,
}

impl Shards {
    pub fn new(folder: &Path, resources: Resources) -> Self {
        Self {
            folder: folder.to_owned(),
            resources,
            slots: Mutex::default(),
            catalog_check: Mutex::default(),
        }
    }

    fn locate(&self, id: Option<ShardId>) -> Result<(Slot, PathBuf)> {
        let id = id.ok_or_else(|| NodeError::bad_request("no shard is named"))?;
        let slot = Arc::clone(self.slots.lock().entry(id).or_default());
        Ok((slot, self.folder_of(id)))
    }

    pub fn folder_of(&self, id: ShardId) -> PathBuf {
        self.folder.join(format!("{}-{}", id.collection, id.number))
    }

    pub fn already_open(&self, id: Option<ShardId>) -> Option<Arc<Shard>> {
        self.slots.lock().get(&id?)?.try_lock()?.clone()
    }

    pub fn get(&self, id: Option<ShardId>) -> Result<Arc<Shard>> {
        let (slot, folder) = self.locate(id)?;
        let mut slot = slot.lock();
        if let Some(shard) = &*slot {
            return Ok(Arc::clone(shard));
        }
        let shard = self.open(&folder).map_err(with_advice)?;
        if let Some(made) = creation_of(&shard)?.shard.filter(|&made| Some(made) != id) {
            let [found, right] = [folder, self.folder_of(made)].map(|it| it.display().to_string());
            let cause = format!("{found} holds the shard that belongs in {right}");
            return Err(ReadError::damaged(&cause).into());
        }
        Ok(Arc::clone(slot.insert(shard)))
    }

    /// The first call checks the catalog against the shard, which queries need not wait for. It also
    /// discards the uploads that an earlier process has left.
    pub fn get_for_writing(&self, id: Option<ShardId>) -> Result<Arc<Shard>> {
        let shard = self.get(id)?;
        let mut check = self.catalog_check.lock();
        if let Some(end) = check.sequence_end.filter(|_| !check.passed.contains(&id)) {
            if shard.snapshot().sequence_end()? > end {
                let ShardId { collection, number } = id.unwrap_or_default();
                return Err(with_advice(NodeError::Incomplete(format!(
                    "the catalog is stale: the shard {collection}-{number} has changed since"
                ))));
            }
            // On a full disk the shard can still be verified, and the next start tries again.
            uploads::discard_all(&shard).ok();
            check.passed.insert(id);
        }
        Ok(shard)
    }

    fn open(&self, folder: &Path) -> Result<Arc<Shard>> {
        // The watermark tells of this too, but a shard of release 0.1 has none.
        if folder.exists() && !integrity::has_write_ahead_log(folder)? {
            let part = self.resources.watermarks.of(folder);
            let log = format!("the write-ahead log of {}", part.part());
            return Err(NodeError::missing(log));
        }
        self.resources.open(folder)
    }

    pub fn create(&self, request: &CreateRequest) -> Result<()> {
        let (slot, folder) = self.locate(request.shard)?;
        let mut slot = slot.lock();
        if slot.is_none() {
            self.resources.create(&folder, notes_for(request))?;
            *slot = Some(self.resources.open(&folder)?);
        }
        Ok(())
    }

    pub fn remove(&self, id: Option<ShardId>) -> Result<()> {
        let (slot, folder) = self.locate(id)?;
        let mut slot = slot.lock();
        let shard = slot.take();
        if let Some(shard) = &shard {
            shard.claims.close_and_wait();
            shard.store.prepare_for_removal();
        }
        if folder.exists() {
            std::fs::remove_dir_all(&folder)?;
        }
        self.resources.watermarks.forget(&folder);
        Ok(())
    }

    /// Large writes are indexed side by side, so each is a group of its own.
    pub fn write_large(&self, request: WriteRequest) -> Result<WriteResponse, Status> {
        let bytes = SEGMENT_DISK_FACTOR.saturating_mul(request.stored_bytes());
        let _space = self.resources.indexing.reserve_space(bytes)?;
        let (shard, pool) = (
            self.get_for_writing(request.shard)?,
            &self.resources.writers,
        );
        let entry = std::iter::once(Entry::standalone(request, ()));
        let mut outcomes = Vec::new();
        for (_, group) in GroupCommit::new(&self.resources, &shard, pool, entry) {
            outcomes.extend(group?);
        }
        response_of(outcomes.remove(0))
    }
}
