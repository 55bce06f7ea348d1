//! Where the small writes of a shard without replicas wait for [`GroupCommit`]. A replica's wait in
//! its Raft log instead.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use rayon::ThreadPool;
use tamarack_proto::Reply;
use tamarack_proto::shard::{ShardId, WriteRequest, WriteResponse};
use tonic::Status;

use crate::commit::{self, Entry, GroupCommit};
use crate::error::{NodeError, Result};
use crate::receipts::response_of;
use crate::shards::Shards;
use crate::task::Task;

type Waiting = Entry<Sender<Result<WriteResponse, Status>>>;

/// Dropping it finishes the writes that wait.
pub struct WriteQueue {
    running: Option<(Sender<Waiting>, Task<()>)>,
    _pool: Arc<ThreadPool>,
}

impl WriteQueue {
    pub fn start(shards: Arc<Shards>, id: Option<ShardId>) -> Result<Self> {
        let pool = Arc::new(commit::small_write_pool()?);
        let ((queue, waiting), small_writes) = (mpsc::channel(), Arc::clone(&pool));
        let task = Task::new(Some(&pool), move || {
            drain(&shards, id, &small_writes, &waiting);
            Ok(())
        });
        Ok(Self {
            running: Some((queue, task)),
            _pool: pool,
        })
    }

    pub fn submit(&self, request: WriteRequest) -> Reply<WriteResponse> {
        let (caller, outcome) = mpsc::channel();
        if let Some((queue, _)) = &self.running {
            // If the thread has died, the reply's sender is dropped, which is reported below.
            let _ = queue.send(Entry::standalone(request, caller));
        }
        let died = |_| NodeError::Panic("the thread that commits has ended".to_owned());
        Box::new(move || outcome.recv().map_err(died)?)
    }
}

impl Drop for WriteQueue {
    fn drop(&mut self) {
        if let Some((queue, task)) = self.running.take() {
            drop(queue);
            let _ = task.wait_for_pool();
        }
    }
}

/// A reply that nobody waits for any more is dropped.
fn drain(shards: &Shards, id: Option<ShardId>, pool: &ThreadPool, waiting: &Receiver<Waiting>) {
    for first in waiting {
        let shard = match shards.get_for_writing(id) {
            Ok(shard) => shard,
            Err(error) => {
                let _ = first.caller.send(Err(error.into()));
                continue;
            }
        };
        let entries = std::iter::once(first).chain(waiting.try_iter());
        for (callers, outcomes) in GroupCommit::new(&shards.resources, &shard, pool, entries) {
            let replies = match outcomes {
                Ok(outcomes) => outcomes.into_iter().map(response_of).collect(),
                Err(error) => vec![Err(error.into()); callers.len()],
            };
            for (caller, reply) in callers.into_iter().zip(replies) {
                let _ = caller.send(reply);
            }
        }
    }
}
