//! A running transaction, and the documents that it has staged.

use std::collections::HashMap;

use parking_lot::Mutex;
use tamarack_proto::shard::{CommitStep, ShardId, Transaction, WriteRequest};
use tamarack_proto::uninterrupted;
use tonic::{Code, Status};

use super::{Failure, send};
use crate::collections::Collections;

/// Dropping it aborts the transaction on every shard that it has written to.
pub struct Staged<'work> {
    collections: &'work Collections,
    id: u64,
    /// For its PREPARE.
    pub(super) sequence_number: u64,
    /// For its DECIDE.
    pub(super) last_number: u64,
    /// A version that had been given out when it began.
    pub(super) after: u64,
    /// How many writes have staged documents on each shard.
    parts: Mutex<HashMap<ShardId, u32>>,
}

impl<'work> Staged<'work> {
    pub fn begin(collections: &'work Collections) -> Result<Self, Status> {
        let (numbers, point) = collections.catalog.sync(2)?;
        // No transaction has the id 0.
        let id = numbers.end - 1;
        collections.catalog.running().lock().insert(id);
        Ok(Self {
            collections,
            id,
            sequence_number: id,
            last_number: numbers.start,
            after: point.version,
            parts: Mutex::default(),
        })
    }

    /// Takes a new sequence number, and gives a version that has been given out.
    pub(super) fn renew(&mut self) -> Result<u64, Status> {
        let (numbers, point) = self.collections.catalog.sync(2)?;
        (self.sequence_number, self.last_number) = (numbers.start, numbers.start + 1);
        Ok(point.version)
    }

    pub(super) fn transaction(&self) -> Transaction {
        let coordinator = self.collections.catalog.member();
        Transaction {
            id: self.id,
            coordinator,
            ..Transaction::default()
        }
    }

    pub fn shards(&self) -> Vec<ShardId> {
        self.parts.lock().keys().copied().collect()
    }

    pub(super) fn parts_on(&self, shard: Option<ShardId>) -> u32 {
        self.parts
            .lock()
            .get(&shard.unwrap_or_default())
            .copied()
            .unwrap_or(0)
    }

    /// To be called before anything is sent to a shard.
    pub(super) fn touch(&self, shard: Option<ShardId>) {
        self.parts
            .lock()
            .entry(shard.unwrap_or_default())
            .or_default();
    }

    /// To be called after a write has failed. A shard that cannot be reached is left to the sweeper.
    pub(super) fn note_failure(&self, shard: Option<ShardId>, status: &Status) {
        if status.code() == Code::Unavailable {
            self.parts.lock().remove(&shard.unwrap_or_default());
        }
    }

    /// Stages the write's documents. After a failure the transaction must be dropped.
    pub fn add(&self, write: WriteRequest) -> Result<(), Status> {
        let shard = write.shard;
        let request = WriteRequest {
            step: CommitStep::Stage.into(),
            transaction: Some(self.transaction()),
            sequence_number: self.collections.catalog.take_sequence_numbers(1)?.start,
            ..write
        };
        self.touch(shard);
        let response = send(self.collections, request)();
        if response
            .inspect_err(|status| self.note_failure(shard, status))?
            .conflict
            .is_some()
        {
            return Err(Failure::Conflict.into());
        }
        *self
            .parts
            .lock()
            .entry(shard.unwrap_or_default())
            .or_default() += 1;
        Ok(())
    }

    /// From now on, dropping it aborts nothing.
    pub(super) fn forget(&mut self) {
        self.parts.get_mut().clear();
    }
}

impl Drop for Staged<'_> {
    fn drop(&mut self) {
        let abort = |shard| {
            let (step, transaction) = (CommitStep::Abort.into(), Some(self.transaction()));
            send(
                self.collections,
                WriteRequest {
                    shard: Some(shard),
                    step,
                    transaction,
                    ..WriteRequest::default()
                },
            )
        };
        let replies: Vec<_> = self.shards().into_iter().map(abort).collect();
        // What a failure leaves is aborted by whoever meets it.
        uninterrupted(|| replies.into_iter().for_each(|reply| drop(reply())));
        self.collections.catalog.running().lock().remove(&self.id);
    }
}
