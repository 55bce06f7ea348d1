//! How openraft drives a [`Machine`].
//!
//! A machine keeps its state on disk, with its progress in the same atomic write. So a "snapshot"
//! costs nothing to build, and a checkpoint is made only when a peer needs one.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use openraft::storage::{ApplyResponder, EntryResponder, RaftStateMachine};
use openraft::type_config::alias::{SnapshotOf, StoredMembershipOf};
use openraft::{EntryPayload, RaftSnapshotBuilder, Snapshot, StoredMembership};
use prost::Message;

use crate::checkpoint::{Checkpoint, SnapshotSource};
use crate::machine::{Command, Machine, decode_progress};
use crate::on_disk;
use crate::wire::{self, LogId, Progress, Types};

/// Entries are applied together up to this size.
const BATCH_BYTES: usize = 1 << 20;
const BATCH_ENTRIES: usize = 4096;

#[derive(Clone)]
pub struct Driver {
    machine: Arc<dyn Machine>,
    /// For checkpoints, on the same file system as the state.
    scratch: PathBuf,
    progress: Progress,
}

impl Driver {
    /// Blocks. Empties `scratch`.
    pub fn new(machine: Arc<dyn Machine>, scratch: PathBuf) -> io::Result<Driver> {
        if scratch.exists() {
            std::fs::remove_dir_all(&scratch)?;
        }
        std::fs::create_dir_all(&scratch)?;
        Ok(Driver {
            progress: decode_progress(&machine.progress()?)?,
            machine,
            scratch,
        })
    }

    pub fn applied(&self) -> Option<LogId> {
        self.progress.last_log_id
    }

    fn snapshot(&self) -> SnapshotOf<Types, SnapshotSource> {
        Snapshot {
            meta: self.progress.clone(),
            snapshot: SnapshotSource::Live(Arc::clone(&self.machine), self.scratch.clone()),
        }
    }

    async fn apply_batch(
        &self,
        batch: Vec<(Command, Option<ApplyResponder<Types>>)>,
    ) -> io::Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let (commands, responders): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        let machine = Arc::clone(&self.machine);
        let answers = on_disk(move || machine.apply(commands)).await?;
        for (responder, answer) in responders.into_iter().zip(answers) {
            if let Some(responder) = responder {
                responder.send(answer);
            }
        }
        Ok(())
    }
}

impl RaftSnapshotBuilder<Types> for Driver {
    type SnapshotData = SnapshotSource;

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, SnapshotSource>> {
        Ok(self.snapshot())
    }
}

impl RaftStateMachine<Types> for Driver {
    type SnapshotData = SnapshotSource;
    type SnapshotBuilder = Driver;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembershipOf<Types>)> {
        let progress = self.progress.clone();
        Ok((progress.last_log_id, progress.last_membership))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some((entry, responder)) = entries.try_next().await? {
            self.progress.last_log_id = Some(entry.log_id);
            let data = match entry.payload {
                EntryPayload::Blank => Bytes::new(),
                EntryPayload::Normal(payload) => payload.0,
                EntryPayload::Membership(membership) => {
                    let stored = StoredMembership::new(Some(entry.log_id), membership);
                    self.progress.last_membership = stored;
                    Bytes::new()
                }
            };
            bytes += data.len();
            let progress = wire::pack_progress(&self.progress).encode_to_vec();
            let term = entry.log_id.committed_leader_id().term;
            batch.push((
                Command {
                    data,
                    progress,
                    term,
                },
                responder,
            ));
            if bytes >= BATCH_BYTES || batch.len() >= BATCH_ENTRIES {
                self.apply_batch(std::mem::take(&mut batch)).await?;
                bytes = 0;
            }
        }
        self.apply_batch(batch).await
    }

    async fn get_snapshot_builder(&mut self) -> Driver {
        self.clone()
    }

    async fn install_snapshot(
        &mut self,
        progress: &Progress,
        source: SnapshotSource,
    ) -> io::Result<()> {
        let machine = Arc::clone(&self.machine);
        on_disk(move || machine.install(&Checkpoint::of(source)?.folder())).await?;
        self.progress = progress.clone();
        Ok(())
    }

    async fn get_current_snapshot(
        &mut self,
    ) -> io::Result<Option<SnapshotOf<Types, SnapshotSource>>> {
        Ok(self.progress.last_log_id.map(|_| self.snapshot()))
    }
}
