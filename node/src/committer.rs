//! Group commit: the small writes that wait for one shard become one segment and one sync.
//!
//! No write waits for company. A group is whatever arrived while the one before it was being
//! committed, and its outcome is that of its writes applied one by one in order of arrival.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use foldhash::HashSet;
use prost::Message;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_proto::shard::{Chunk, WriteRequest, WriteResponse};
use tamarack_proto::{Reply, SMALL_WRITE_BYTES};
use tonic::Status;

use crate::error::{NodeError, Result};
use crate::task::{Task, catching_panic};

/// Bounds the memory that a group takes, and how long its first write waits.
const GROUP_BYTES: usize = 1 << 20;

/// A larger write has little to gain from sharing a sync, and is better indexed on several cores.
pub fn is_small(request: &WriteRequest) -> bool {
    request.encoded_len() <= SMALL_WRITE_BYTES
}

/// Of one thread, which keeps a group's indexing from queueing behind a load's or a merge's.
pub fn small_write_pool() -> Result<ThreadPool> {
    let pool = ThreadPoolBuilder::new()
        .num_threads(1)
        .thread_name(|_| "commit".into());
    Ok(pool.build().map_err(std::io::Error::other)?)
}

struct Waiting {
    request: WriteRequest,
    reply: Sender<Result<WriteResponse, Status>>,
}

/// Commits one shard's small writes. Dropping it finishes those that wait.
pub struct Committer {
    running: Option<(Sender<Waiting>, Task<()>)>,
    _pool: Arc<ThreadPool>,
}

impl Committer {
    /// `apply` is to do as [`crate::write::apply`] does, on the pool that it is given.
    pub fn start(
        apply: impl Fn(Vec<WriteRequest>, &ThreadPool) -> Result<Vec<WriteResponse>> + Send + 'static,
    ) -> Result<Self> {
        let pool = Arc::new(small_write_pool()?);
        let ((queue, waiting), own) = (mpsc::channel(), Arc::clone(&pool));
        let task = Task::new(Some(&pool), move || {
            let mut left_over = None;
            while let Some(first) = left_over.take().or_else(|| waiting.recv().ok()) {
                let group;
                (group, left_over) = take_group(first, &waiting);
                commit(&group, &|requests| apply(requests, &own));
            }
            Ok(())
        });
        Ok(Self {
            running: Some((queue, task)),
            _pool: pool,
        })
    }

    pub fn submit(&self, request: WriteRequest) -> Reply<WriteResponse> {
        let (reply, outcome) = mpsc::channel();
        if let Some((queue, _)) = &self.running {
            // If the thread has died, the reply's sender is dropped, which is reported below.
            let _ = queue.send(Waiting { request, reply });
        }
        let died = |_| NodeError::Panic("the thread that commits has ended".to_owned());
        Box::new(move || outcome.recv().map_err(died)?)
    }
}

impl Drop for Committer {
    fn drop(&mut self) {
        if let Some((queue, task)) = self.running.take() {
            drop(queue);
            let _ = task.wait_for_pool();
        }
    }
}

/// Decides which writes in a row can be applied as one. A group's documents are all added before
/// anything is removed, so a write cannot join one whose removals might reach its documents.
#[derive(Default)]
pub struct Grouping {
    deleted: HashSet<String>,
    bytes: usize,
    trims: bool,
}

impl Grouping {
    /// The first write is always admitted.
    pub fn admit(&mut self, request: &WriteRequest) -> bool {
        let mut added = request.chunks.iter().flat_map(uris);
        if self.bytes >= GROUP_BYTES || added.any(|uri| self.trims || self.deleted.contains(uri)) {
            return false;
        }
        self.bytes += request.encoded_len();
        self.trims |= !(request.trims.is_empty() && request.retirements.is_empty());
        self.deleted.extend(request.deletions.iter().cloned());
        true
    }
}

/// A group, and the write that must begin the next.
fn take_group(first: Waiting, waiting: &Receiver<Waiting>) -> (Vec<Waiting>, Option<Waiting>) {
    let (mut group, mut grouping) = (Vec::new(), Grouping::default());
    for next in std::iter::once(first).chain(waiting.try_iter()) {
        if !grouping.admit(&next.request) {
            return (group, Some(next));
        }
        group.push(next);
    }
    (group, None)
}

/// Skips any that lie outside the chunk, for which the write will be refused.
fn uris(chunk: &Chunk) -> impl Iterator<Item = &str> {
    let mut start = 0;
    chunk.documents.iter().filter_map(move |document| {
        let end = document.uri_end as usize;
        chunk.uris.get(std::mem::replace(&mut start, end)..end)
    })
}

/// A reply that nobody waits for any more is dropped.
fn commit(group: &[Waiting], apply: &impl Fn(Vec<WriteRequest>) -> Result<Vec<WriteResponse>>) {
    let requests = group.iter().map(|write| write.request.clone()).collect();
    match catching_panic(|| apply(requests)) {
        Ok(responses) => {
            for (write, response) in group.iter().zip(responses) {
                let _ = write.reply.send(Ok(response));
            }
        }
        // One write may be to blame, and nothing was committed. That cannot be said when storage
        // fails, so then nothing is tried again.
        Err(
            NodeError::BadRequest(_)
            | NodeError::Refused(_)
            | NodeError::Read(_)
            | NodeError::Panic(_),
        ) if group.len() > 1 => {
            group.chunks(1).for_each(|alone| commit(alone, apply));
        }
        Err(error) => {
            let status = Status::from(error);
            for write in group {
                let _ = write.reply.send(Err(status.clone()));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_that_arrive_during_a_commit_share_the_next_and_wait_for_it() {
        let (began, groups) = mpsc::channel();
        let (finish, outcomes) = mpsc::channel();
        let committer = Committer::start(move |requests, _| {
            began.send(requests.len()).unwrap();
            outcomes.recv().unwrap()
        })
        .unwrap();
        let first = committer.submit(WriteRequest::default());
        assert_eq!(groups.recv(), Ok(1));
        let others = [(); 5].map(|()| committer.submit(WriteRequest::default()));
        finish.send(Ok(vec![WriteResponse::default()])).unwrap();
        let full = std::io::Error::other("the disk is full");
        finish.send(Err(full.into())).unwrap();
        drop(finish);

        assert!(first().is_ok());
        for reply in others {
            assert!(reply().unwrap_err().message().contains("the disk is full"));
        }
        assert_eq!(groups.try_iter().collect::<Vec<_>>(), [5]);
    }
}
