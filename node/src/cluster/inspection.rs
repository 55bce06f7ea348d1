//! Checking one replica, and giving up one that is damaged so that the others replace it.
//!
//! Replicas are compared at a *mark*: a write that changes nothing, at which each keeps a snapshot.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_consensus::on_disk;
use tamarack_durable::files;
use tamarack_proto::cluster::{InspectRequest, InspectResponse};
use tonic::Status;

use super::ClusterNode;
use super::replicas::Running;
use crate::inspect;
use crate::shard::Snapshot;

/// A snapshot that nobody has asked for by then is let go.
const MARK_LIFE: Duration = Duration::from_secs(60);
const MARK_PATIENCE: Duration = Duration::from_secs(30);
const POLLING_INTERVAL: Duration = Duration::from_millis(20);
const CONDEMNED_FILE: &str = "condemned";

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

    async fn take(&self, sequence_number: u64) -> Option<Arc<Snapshot>> {
        let start = Instant::now();
        while start.elapsed() < MARK_PATIENCE {
            if let Some((snapshot, _)) = self.0.lock().remove(&sequence_number) {
                return Some(snapshot);
            }
            tokio::time::sleep(POLLING_INTERVAL).await;
        }
        None
    }
}

/// From now on the replica in this folder counts as lost. Its files stay until it is replaced.
pub fn condemn(folder: &Path, cause: &str) -> io::Result<()> {
    std::fs::write(folder.join(CONDEMNED_FILE), cause)
}

pub fn check_not_condemned(folder: &Path) -> io::Result<()> {
    match std::fs::read_to_string(folder.join(CONDEMNED_FILE)) {
        Ok(cause) => Err(io::Error::new(ErrorKind::InvalidData, cause)),
        Err(_) => Ok(()),
    }
}

impl Running {
    /// The damage that a read has met, if the shard is better off without this replica: because it
    /// has stopped anyway, or because all the others are there to keep a majority.
    pub fn reason_to_give_up(&self) -> Option<String> {
        let damage = self.machine.shard().store.damage.get()?.clone();
        let (report, voters) = (self.group.report(), self.group.voters());
        let is_there = |voter: &u64| *voter == report.id || report.in_step.contains(voter);
        let is_spare = report.leads && voters.len() >= 3 && voters.iter().all(is_there);
        (is_spare || !report.fault.is_empty()).then_some(damage)
    }
}

impl ClusterNode {
    pub(super) async fn inspect_replica(
        &self,
        request: InspectRequest,
    ) -> Result<InspectResponse, Status> {
        let Running { group, machine } = self.replicas.get(request.replica)?;
        let marked = match request.mark {
            Some(sequence_number) => machine.marks.take(sequence_number).await,
            None => None,
        };
        let (own, catalog_path) = (Arc::clone(&self.own), self.catalog_path.clone());
        let inspected = on_disk(move || {
            group.check_log()?;
            machine.check()?;
            // Another replica would not mend these.
            let files = own.check().and_then(|()| files::read::<()>(&catalog_path));
            files.map_err(io::Error::other)?;
            Ok(marked.as_deref().map(inspect::digest).transpose()?)
        });
        Ok(match inspected.await {
            Ok(digest) => InspectResponse {
                digest,
                ..InspectResponse::default()
            },
            Err(error) => InspectResponse {
                digest: None,
                fault: error.to_string(),
                damaged: error.kind() == ErrorKind::InvalidData,
            },
        })
    }
}
