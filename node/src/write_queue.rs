//! Where the small writes of shards without replicas wait for [`GroupCommit`]. A replica's wait in
//! its Raft log instead.
//!
//! Shards that have writes take turns on a bounded number of threads. A turn commits all that the
//! shard has waiting, and a shard has one turn at a time, so its writes stay in order.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};

use foldhash::HashMap;
use parking_lot::{Condvar, Mutex};
use rayon::ThreadPool;
use tamarack_proto::Reply;
use tamarack_proto::shard::{ShardId, WriteRequest, WriteResponse};
use tonic::Status;

use crate::commit::{self, Entry, GroupCommit};
use crate::error::{NodeError, Result};
use crate::fence::Pass;
use crate::receipts::response_of;
use crate::shards::Shards;
use crate::task::catching_panic;

/// A commit mostly waits for its sync, so this does not depend on the number of cores.
const MOST_THREADS: usize = 16;

type Waiting = Entry<(SyncSender<Result<WriteResponse, Status>>, Option<Pass>)>;

struct Turn {
    shards: Arc<Shards>,
    id: Option<ShardId>,
}

#[derive(Default)]
struct State {
    /// A shard has an entry while it waits for a turn or has one.
    writes: HashMap<Option<ShardId>, Vec<Waiting>>,
    turns: VecDeque<Turn>,
    idle: Vec<Arc<ThreadPool>>,
    threads: usize,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    shard_finished: Condvar,
}

/// Dropping it finishes the writes that wait.
pub struct WriteQueue {
    shards: Arc<Shards>,
    shared: Arc<Shared>,
}

impl WriteQueue {
    pub fn new(shards: Arc<Shards>) -> Self {
        Self {
            shards,
            shared: Arc::default(),
        }
    }

    pub fn submit(
        &self,
        request: WriteRequest,
        pass: Option<Pass>,
    ) -> Result<Reply<WriteResponse>> {
        let (id, (caller, outcome)) = (request.shard, mpsc::sync_channel(1));
        let entry = Entry::standalone(request, (caller, pass));
        let mut state = self.shared.state.lock();
        if !state.writes.contains_key(&id) {
            if state.idle.is_empty() && state.threads < MOST_THREADS {
                state.idle.push(Arc::new(commit::small_write_pool()?));
                state.threads += 1;
            }
            let shards = Arc::clone(&self.shards);
            state.turns.push_back(Turn { shards, id });
            if let Some(pool) = state.idle.pop() {
                let (shared, own) = (Arc::clone(&self.shared), Arc::clone(&pool));
                pool.spawn(move || shared.take_turns(own));
            }
        }
        state.writes.entry(id).or_default().push(entry);
        let died = |_| NodeError::Panic("a commit has ended without an outcome".to_owned());
        Ok(Box::new(move || outcome.recv().map_err(died)?))
    }

    /// Gives a function that blocks until the shard has no write waiting or under way.
    pub fn finishing(&self, id: Option<ShardId>) -> impl FnOnce() + Send + use<> {
        let shared = Arc::clone(&self.shared);
        move || shared.wait_while(|state| state.writes.contains_key(&id))
    }
}

impl Drop for WriteQueue {
    fn drop(&mut self) {
        self.shared.wait_while(|state| !state.writes.is_empty());
    }
}

impl Shared {
    fn wait_while(&self, is_busy: impl FnMut(&mut State) -> bool) {
        let mut state = self.state.lock();
        self.shard_finished.wait_while(&mut state, is_busy);
    }

    /// Runs on the pool's one thread. A turn is dropped before its shard counts as finished, so
    /// this thread is never the one that closes the shards.
    fn take_turns(&self, pool: Arc<ThreadPool>) {
        let mut state = self.state.lock();
        while let Some(turn) = state.turns.pop_front() {
            let writes = std::mem::take(state.writes.entry(turn.id).or_default());
            drop(state);
            turn.commit(writes, &pool);
            state = self.state.lock();
            if state.writes.get(&turn.id).is_none_or(Vec::is_empty) {
                state.writes.remove(&turn.id);
                self.shard_finished.notify_all();
            } else {
                state.turns.push_back(turn);
            }
        }
        state.idle.push(pool);
    }
}

impl Turn {
    /// A reply that nobody waits for any more is dropped.
    fn commit(&self, writes: Vec<Waiting>, pool: &ThreadPool) {
        let shard = match catching_panic(|| self.shards.get_for_writing(self.id)) {
            Ok(shard) => shard,
            Err(error) => {
                let failure = Status::from(error);
                for write in writes {
                    let _ = write.caller.0.send(Err(failure.clone()));
                }
                return;
            }
        };
        let resources = &self.shards.resources;
        for (callers, outcomes) in GroupCommit::new(resources, &shard, pool, writes.into_iter()) {
            let replies = match outcomes {
                Ok(outcomes) => outcomes.into_iter().map(response_of).collect(),
                Err(error) => vec![Err(error.into()); callers.len()],
            };
            for ((caller, _pass), reply) in callers.into_iter().zip(replies) {
                let _ = caller.send(reply);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tamarack_proto::shard::CreateRequest;

    use super::*;
    use crate::resources::Resources;
    use crate::testing::{delete, put};

    #[test]
    fn many_shards_share_few_threads_and_each_keeps_its_order() {
        let folder = tempfile::tempdir().unwrap();
        let resources = Resources::for_test(folder.path());
        let shards = Arc::new(Shards::new(folder.path(), resources));
        let ids = (0..2 * MOST_THREADS as u64).map(|collection| {
            let shard = Some(ShardId {
                collection,
                number: 0,
            });
            let creation = CreateRequest {
                shard,
                ..CreateRequest::default()
            };
            shards.create(&creation).map(|()| shard).unwrap()
        });
        let ids: Vec<_> = ids.collect();
        let (queue, mut replies) = (WriteQueue::new(Arc::clone(&shards)), Vec::new());
        for write in [put(1), delete(2), put(3), delete(4), put(5)] {
            for &shard in &ids {
                let write = write.clone();
                replies.push(queue.submit(WriteRequest { shard, ..write }, None).unwrap());
            }
        }
        assert!(queue.shared.state.lock().threads <= MOST_THREADS);
        drop(queue);
        assert_eq!(Arc::strong_count(&shards), 1);
        for id in ids {
            let snapshot = shards.get(id).unwrap().snapshot();
            assert_eq!(snapshot.documents(), 1);
            assert_eq!(snapshot.sequence_end().unwrap(), 6);
        }
        assert!(replies.into_iter().all(|reply| reply().is_ok()));
    }
}
