//! Snapshots that a reader may come back for, by their versions.
//!
//! A version is a hash of the live documents' places in document order. A place is given only once,
//! so replicas that have the same documents have the same version, whatever their segments. A
//! reader that finds its snapshot gone, or comes to another replica, is served if nothing has
//! changed since.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_proto::shard::OpenRequest;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::Result;
use crate::snapshot::Snapshot;

/// From its latest use. A kept snapshot holds on to segments that merges have replaced.
const LIFE: Duration = Duration::from_secs(30 * 60);
const MOST_KEPT: usize = 64;

struct Entry {
    version: u64,
    snapshot: Arc<Snapshot>,
    used: Instant,
}

/// The one used longest ago is first.
#[derive(Default)]
pub struct Versions(Mutex<Vec<Entry>>);

fn version_of(snapshot: &Snapshot) -> Result<u64> {
    let mut sum = 0u64;
    for live in &snapshot.segments {
        let segment = &live.stored.index;
        let mut documents = segment.with_cache(None).documents();
        for document in (0..segment.document_count()).filter(|it| !live.dead.contains(*it)) {
            let order = documents.get(document)?.order;
            sum = sum.wrapping_add(xxh3_64_with_seed(
                &order.record.to_le_bytes(),
                order.sequence_number,
            ));
        }
    }
    Ok(sum)
}

impl Versions {
    /// The snapshot for a lease and, if the request asks, its version.
    pub fn choose(
        &self,
        current: Arc<Snapshot>,
        request: &OpenRequest,
    ) -> Result<(Arc<Snapshot>, u64)> {
        if !request.keep {
            return Ok((current, 0));
        }
        let wanted = |entry: &Entry| Some(entry.version) == request.version;
        let is_current = |entry: &Entry| Arc::ptr_eq(&entry.snapshot, &current);
        if let Some(found) = self.find(wanted).or_else(|| self.find(is_current)) {
            return Ok(found);
        }
        let version = version_of(&current)?;
        let mut entries = self.0.lock();
        entries.retain(|entry| entry.version != version);
        if entries.len() >= MOST_KEPT {
            entries.remove(0);
        }
        entries.push(Entry {
            version,
            snapshot: Arc::clone(&current),
            used: Instant::now(),
        });
        Ok((current, version))
    }

    fn find(&self, is_wanted: impl Fn(&Entry) -> bool) -> Option<(Arc<Snapshot>, u64)> {
        let mut entries = self.0.lock();
        let at = entries.iter().position(is_wanted)?;
        entries[at..].rotate_left(1);
        let entry = entries.last_mut()?;
        entry.used = Instant::now();
        Some((Arc::clone(&entry.snapshot), entry.version))
    }

    pub fn expire(&self) {
        self.0.lock().retain(|entry| entry.used.elapsed() < LIFE);
    }
}
