//! A commit in two phases.
//!
//! No two transactions wait for each other. One that has staged nothing asks for all of its locks at
//! once, and gives them all up if any is taken. One that has staged documents would lose those, so it
//! takes its locks shard by shard, in one order.

use prost::Message;
use tamarack_proto::shard::conflict::Cause;
use tamarack_proto::shard::{CommitStep, Transaction, WriteRequest, WriteResponse};
use tonic::{Code, Status};

use super::{
    Answer, Commit, Committed, Failure, OpenVersion, Staged, Waiting, barrier, cause_of, send,
    term_of, validation,
};
use crate::collections::Collections;

/// How often a decision takes a new version, because a query has read the one that it had.
const MOST_DECISIONS: u32 = 12;

/// Why a transaction is not prepared.
enum Obstacle {
    Blocker(Transaction),
    /// The receipt of an earlier request with the same id.
    Repeat(Box<WriteResponse>),
    Failure(Failure),
}

struct TwoPhase<'run, 'work> {
    collections: &'work Collections,
    commit: &'run Commit<'work>,
    staged: Staged<'work>,
    transaction: Transaction,
    missing: Vec<String>,
}

pub(super) fn run<'work>(
    mut commit: Commit<'work>,
    collections: &'work Collections,
    waiting: &mut Waiting,
) -> Result<Committed, Failure> {
    loop {
        let has_staged = commit.staged.is_some();
        let staged = commit
            .staged
            .take()
            .map_or_else(|| Staged::begin(collections), Ok)?;
        let transaction = Transaction {
            shards: commit.writes.iter().filter_map(|it| it.shard).collect(),
            after: staged.after,
            ..staged.transaction()
        };
        let mut run = TwoPhase {
            collections,
            commit: &commit,
            staged,
            transaction,
            missing: Vec::new(),
        };
        let prepared = if has_staged {
            run.prepare_in_order(waiting)
        } else {
            run.prepare_at_once()
        };
        let Err(obstacle) = prepared else {
            return run.complete();
        };
        drop(run);
        match obstacle {
            Obstacle::Blocker(blocker) => waiting.wait_for(collections, blocker)?,
            Obstacle::Repeat(receipt) => {
                barrier(collections)?;
                return Ok(Committed {
                    is_repeat: true,
                    ..Committed::of(*receipt)
                });
            }
            Obstacle::Failure(failure @ Failure::Unmet(_)) => {
                // The version that was found must be one that the next query can see.
                barrier(collections)?;
                return Err(failure);
            }
            Obstacle::Failure(failure) => return Err(failure),
        }
    }
}

impl<'work> TwoPhase<'_, 'work> {
    fn request(&self, index: usize, step: CommitStep) -> WriteRequest {
        WriteRequest {
            shard: self.commit.writes[index].shard,
            step: step.into(),
            transaction: Some(self.transaction.clone()),
            ..WriteRequest::default()
        }
    }

    fn send_prepare(
        &self,
        index: usize,
    ) -> impl FnOnce() -> Result<WriteResponse, Status> + use<'work> {
        let write = &self.commit.writes[index];
        self.staged.touch(write.shard);
        let request = WriteRequest {
            step: CommitStep::Prepare.into(),
            transaction: Some(self.transaction.clone()),
            sequence_number: self.staged.sequence_number,
            request_id: if index == 0 {
                self.commit.request_id.clone()
            } else {
                String::new()
            },
            ..write.clone()
        };
        send(self.collections, request)
    }

    fn take_reply(
        &mut self,
        index: usize,
        reply: Result<WriteResponse, Status>,
    ) -> Result<(), Obstacle> {
        let mut response = reply.map_err(|status| {
            self.staged
                .note_failure(self.commit.writes[index].shard, &status);
            Obstacle::Failure(status.into())
        })?;
        match cause_of(&mut response) {
            None if response.version > 0 => Err(Obstacle::Repeat(Box::new(response))),
            None => {
                self.missing.append(&mut response.missing);
                Ok(())
            }
            Some(Cause::Blocker(blocker)) => Err(Obstacle::Blocker(blocker)),
            Some(Cause::Found(found)) => Err(Obstacle::Failure(Failure::Unmet(found))),
            Some(Cause::IsAborted(_) | Cause::IsLate(_)) => {
                Err(Obstacle::Failure(Failure::Conflict))
            }
        }
    }

    fn prepare_at_once(&mut self) -> Result<(), Obstacle> {
        let replies: Vec<_> = (0..self.commit.writes.len())
            .map(|it| self.send_prepare(it))
            .collect();
        let outcomes: Vec<_> = (0..)
            .zip(replies)
            .map(|(it, reply)| self.take_reply(it, reply()))
            .collect();
        outcomes.into_iter().collect()
    }

    fn prepare_in_order(&mut self, waiting: &mut Waiting) -> Result<(), Obstacle> {
        let failed = |status: Status| Obstacle::Failure(status.into());
        // A load may have taken so long that the shards would take its first number for a forgotten one.
        self.transaction.after = self.staged.renew().map_err(failed)?;
        let mut indexes: Vec<usize> = (0..self.commit.writes.len()).collect();
        indexes.sort_by_key(|&it| {
            self.commit.writes[it]
                .shard
                .map(|it| (it.collection, it.number))
        });
        for index in indexes {
            loop {
                let reply = self.send_prepare(index)();
                match self.take_reply(index, reply) {
                    Err(Obstacle::Blocker(blocker)) => {
                        waiting
                            .wait_for(self.collections, blocker)
                            .map_err(Obstacle::Failure)?;
                    }
                    outcome => break outcome?,
                }
            }
        }
        Ok(())
    }

    fn complete(mut self) -> Result<Committed, Failure> {
        let (collections, commit, id) = (self.collections, self.commit, self.transaction.id);
        tracing::debug!(id, "transaction prepared");
        // A refusal counts only if what it rests on is still so.
        let checked = commit.check.map_or(Ok(()), |check| check(id));
        let (missing, output) = (std::mem::take(&mut self.missing), commit.output.clone());
        let answer = Answer { missing, output }.encode_to_vec();
        let mut failure = Failure::Conflict;
        for attempts in 0..MOST_DECISIONS {
            let term = term_of(collections, &commit.writes[0]);
            let version = OpenVersion::take(collections, attempts);
            let validated = version.map_err(Failure::from).and_then(|version| {
                tracing::debug!(id, version = version.number, "transaction numbered");
                let validated = validation::validate(collections, commit, id, version.number);
                match validated.and_then(|()| Ok(checked.clone()?)) {
                    Ok(()) => Ok(version),
                    Err(failure) => {
                        version.end(false)?;
                        Err(failure)
                    }
                }
            });
            let version = match validated {
                Ok(version) => version,
                Err(cause) if attempts == 0 => return Err(cause),
                Err(cause) => {
                    failure = cause;
                    break;
                }
            };
            tracing::debug!(id, "transaction validated");
            let decision = WriteRequest {
                version: version.number,
                term,
                sequence_number: self.staged.last_number,
                request_id: commit.request_id.clone(),
                answer: answer.clone(),
                ..self.request(0, CommitStep::Decide)
            };
            let mut response = match send(collections, decision)() {
                Ok(response) => response,
                Err(status) => {
                    drop(version);
                    failure = status.into();
                    break;
                }
            };
            match cause_of(&mut response) {
                None => return self.finish(response, version),
                Some(Cause::IsLate(_)) => version.end(false)?,
                Some(_) => {
                    version.end(false)?;
                    break;
                }
            }
        }
        self.abort_unless_decided(failure, answer)
    }

    /// Once a decision has been sent, only the primary can tell whether the transaction is committed.
    fn abort_unless_decided(
        mut self,
        failure: Failure,
        answer: Vec<u8>,
    ) -> Result<Committed, Failure> {
        let aborted = match &failure {
            Failure::Error(status) if status.code() == Code::Unavailable => Err(status.clone()),
            _ => send(self.collections, self.request(0, CommitStep::Abort))(),
        };
        match aborted {
            Ok(response) if response.version == 0 => Err(failure),
            Ok(response) => {
                let version =
                    OpenVersion::take(self.collections, 0).inspect_err(|_| self.staged.forget())?;
                self.finish(WriteResponse { answer, ..response }, version)
            }
            Err(status) => {
                self.staged.forget();
                Err(status.into())
            }
        }
    }

    /// `open` is the decision's version or a later one.
    fn finish(
        mut self,
        decision: WriteResponse,
        open: OpenVersion<'_>,
    ) -> Result<Committed, Failure> {
        let (collections, id) = (self.collections, self.transaction.id);
        if decision.transaction != id {
            open.end(false)?;
            return Ok(Committed {
                is_repeat: true,
                ..Committed::of(decision)
            });
        }
        self.staged.forget();
        tracing::debug!(id, "transaction decided");
        let finish = |index| {
            let version = decision.version;
            send(
                collections,
                WriteRequest {
                    version,
                    ..self.request(index, CommitStep::Finish)
                },
            )
        };
        let replies: Vec<_> = (1..self.commit.writes.len()).map(finish).collect();
        let finished: Vec<_> = replies.into_iter().map(|reply| reply().is_ok()).collect();
        tracing::debug!(id, "transaction finished");
        let is_in_doubt = finished.contains(&false);
        if !is_in_doubt && !finished.is_empty() {
            let mut known = collections.known_shards.lock();
            known
                .entry(self.transaction.shards[0])
                .or_default()
                .forgotten
                .push(id);
        }
        open.end(is_in_doubt)?;
        Ok(Committed::of(decision))
    }
}
