//! The snapshots at which replicas are compared.
//!
//! A *mark* is a write that changes nothing. Each replica keeps a snapshot when it applies one. A
//! replica that has a mark has also applied every earlier write, which compacting waits for.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::snapshot::Snapshot;

/// A snapshot that nobody has asked for by then is let go.
const MARK_LIFE: Duration = Duration::from_secs(60);
const MARK_TIMEOUT: Duration = Duration::from_secs(30);
const POLLING_INTERVAL: Duration = Duration::from_millis(20);

/// By the sequence number of the write.
#[derive(Default)]
pub struct Marks(Mutex<HashMap<u64, (Arc<Snapshot>, Instant)>>);

impl Marks {
    /// A write that is repeated marks only its first place in the log.
    pub fn keep(&self, sequence_number: u64, snapshot: Arc<Snapshot>) {
        self.0
            .lock()
            .entry(sequence_number)
            .or_insert((snapshot, Instant::now()));
    }

    pub fn expire(&self) {
        self.0.lock().retain(|_, (_, at)| at.elapsed() < MARK_LIFE);
    }

    pub async fn take(&self, sequence_number: u64) -> Option<Arc<Snapshot>> {
        let start = Instant::now();
        while start.elapsed() < MARK_TIMEOUT {
            if let Some((snapshot, _)) = self.0.lock().remove(&sequence_number) {
                return Some(snapshot);
            }
            tokio::time::sleep(POLLING_INTERVAL).await;
        }
        None
    }
}
