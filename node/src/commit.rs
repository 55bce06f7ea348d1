//! Group commit: the small writes that wait for one shard become one segment and one sync.
//!
//! A write is never delayed to fill a group. The outcomes are those of the writes applied one by
//! one, however they are grouped, which is what keeps a shard's replicas alike.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::sync::Arc;

use foldhash::HashSet;
use prost::Message;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_proto::SMALL_WRITE_BYTES;
use tamarack_proto::shard::{Chunk, CommitStep, WriteOutcome, WriteRequest};

use crate::error::{NodeError, Result};
use crate::receipts::{WriteId, refusal};
use crate::resources::Resources;
use crate::shard::Shard;
use crate::store::Notes;
use crate::task::catching_panic;
use crate::write::Write;

/// Bounds the memory that a group takes, and how long its first write waits.
const GROUP_BYTES: usize = 1 << 20;

/// A larger write has little to gain from sharing a sync, and is better indexed on several cores.
pub fn is_small(request: &WriteRequest) -> bool {
    request.encoded_len() <= SMALL_WRITE_BYTES && !request.has_large_document()
}

/// Of one thread, which keeps a group's indexing from queueing behind a load's or a merge's.
pub fn small_write_pool() -> Result<ThreadPool> {
    let pool = ThreadPoolBuilder::new()
        .num_threads(1)
        .thread_name(|_| "commit".into());
    Ok(pool.build().map_err(std::io::Error::other)?)
}

/// One thing to commit. `caller` is handed back with its outcome.
pub struct Entry<Caller> {
    pub write: Option<Write>,
    /// Committed even if the write is refused or repeated.
    pub notes: Notes,
    pub caller: Caller,
}

impl<Caller> Entry<Caller> {
    /// For a shard without replicas.
    pub fn standalone(request: WriteRequest, caller: Caller) -> Self {
        let id = WriteId::of(&request, false);
        Self {
            write: Some(Write {
                request,
                id,
                term: 0,
            }),
            notes: Notes::new(),
            caller,
        }
    }
}

/// Each step commits one group of the entries, and gives its callers and their outcomes. A refusal
/// is an outcome. An error is the shard's own failure, after which the group may be stored or not.
pub struct GroupCommit<'shard, Entries: Iterator> {
    resources: &'shard Resources,
    shard: &'shard Arc<Shard>,
    small_writes: &'shard ThreadPool,
    entries: Peekable<Entries>,
    /// What is left of a group that failed as a whole.
    one_by_one: VecDeque<Entries::Item>,
}

impl<'shard, Caller, Entries: Iterator<Item = Entry<Caller>>> GroupCommit<'shard, Entries> {
    pub fn new(
        resources: &'shard Resources,
        shard: &'shard Arc<Shard>,
        small_writes: &'shard ThreadPool,
        entries: Entries,
    ) -> Self {
        Self {
            resources,
            shard,
            small_writes,
            entries: entries.peekable(),
            one_by_one: VecDeque::new(),
        }
    }

    fn take_group(&mut self) -> Vec<Entry<Caller>> {
        if let Some(entry) = self.one_by_one.pop_front() {
            return vec![entry];
        }
        let mut grouping = Grouping::default();
        let mut joins = |entry: &Entry<Caller>| {
            (entry.write.as_ref()).is_none_or(|write| grouping.admit(&write.request))
        };
        std::iter::from_fn(|| self.entries.next_if(&mut joins)).collect()
    }

    /// Takes the request out of an entry that is alone, so that the shard can free its chunks
    /// while it indexes them.
    fn commit(&self, group: &mut [Entry<Caller>]) -> Result<Vec<WriteOutcome>> {
        let (is_alone, mut writes, mut notes) = (group.len() == 1, Vec::new(), Notes::new());
        let has_write: Vec<bool> = group.iter().map(|entry| entry.write.is_some()).collect();
        for entry in group {
            notes.extend(entry.notes.clone());
            writes.extend(if is_alone {
                entry.write.take()
            } else {
                entry.write.clone()
            });
        }
        let pool = match writes.iter().all(|write| is_small(&write.request)) {
            true => self.small_writes,
            false => &self.resources.writers,
        };
        let mut outcomes = self
            .resources
            .write(self.shard, writes, pool, notes)?
            .into_iter();
        let outcome = |has_write: bool| has_write.then(|| outcomes.next()).flatten();
        Ok(has_write
            .into_iter()
            .map(outcome)
            .map(Option::unwrap_or_default)
            .collect())
    }

    fn commit_alone(&self, entry: &mut Entry<Caller>) -> Result<Vec<WriteOutcome>> {
        let outcome = match self.commit(std::slice::from_mut(entry)) {
            Err(error @ NodeError::BadRequest(_)) => refusal(&error.into()),
            outcomes => return outcomes,
        };
        // Only its notes are left.
        self.commit(std::slice::from_mut(entry))?;
        Ok(vec![outcome])
    }
}

impl<Caller, Entries: Iterator<Item = Entry<Caller>>> Iterator for GroupCommit<'_, Entries> {
    type Item = (Vec<Caller>, Result<Vec<WriteOutcome>>);

    fn next(&mut self) -> Option<Self::Item> {
        let mut group = self.take_group();
        let outcomes = match &mut group[..] {
            [] => return None,
            [entry] => catching_panic(|| self.commit_alone(entry)),
            several => match catching_panic(|| self.commit(several)) {
                // One write may be the cause, and nothing was committed. That cannot be said when
                // storage fails, so then nothing is tried again.
                Err(NodeError::BadRequest(_) | NodeError::Read(_) | NodeError::Panic(_)) => {
                    self.one_by_one.extend(group);
                    return self.next();
                }
                outcomes => outcomes,
            },
        };
        let callers = group.into_iter().map(|entry| entry.caller);
        Some((callers.collect(), outcomes))
    }
}

/// Decides which writes in a row can share a segment.
#[derive(Default)]
struct Grouping {
    /// Of the documents without a version. Their segment may have format 1, which holds a URI once.
    uris: HashSet<String>,
    bytes: usize,
}

impl Grouping {
    /// The first write is always admitted.
    fn admit(&mut self, request: &WriteRequest) -> bool {
        if request.has_large_document() {
            return std::mem::replace(&mut self.bytes, GROUP_BYTES) == 0;
        }
        let has_no_version = request.step() == CommitStep::Unspecified;
        let added = || {
            request
                .chunks
                .iter()
                .filter(|_| has_no_version)
                .flat_map(uris)
        };
        if self.bytes >= GROUP_BYTES || added().any(|uri| self.uris.contains(uri)) {
            return false;
        }
        self.bytes += request.encoded_len();
        if self.bytes < GROUP_BYTES {
            self.uris.extend(added().map(str::to_owned));
        }
        true
    }
}

/// Skips any that lie outside the chunk, for which the write will be refused.
fn uris(chunk: &Chunk) -> impl Iterator<Item = &str> {
    let mut start = 0;
    chunk.documents.iter().filter_map(move |document| {
        let end = document.uri_end as usize;
        chunk.uris.get(std::mem::replace(&mut start, end)..end)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{delete, put, with_version};

    #[test]
    fn writes_share_a_commit_unless_one_is_malformed() {
        let folder = tempfile::tempdir().unwrap();
        let (resources, path) = (Resources::for_test(folder.path()), folder.path().join("0"));
        resources.create(&path, Notes::new()).unwrap();
        let shard = resources.open(&path).unwrap();
        let mut bad = put(6);
        bad.chunks[0].rows.clear();
        let writes = [put(1), put(2), delete(3), delete(4), put(5), bad, put(7)].map(with_version);
        let entries = writes.map(|write| Entry::standalone(write.clone(), write.sequence_number));
        let mut entries = entries.into_iter();
        let commit = |entries: Vec<_>| {
            GroupCommit::new(&resources, &shard, &resources.writers, entries.into_iter())
        };
        let commit = commit(entries.by_ref().take(4).collect()).chain(commit(entries.collect()));
        let describe = |(callers, outcomes): (_, Result<Vec<WriteOutcome>>)| {
            (callers, outcomes.unwrap()[0].response.is_some())
        };
        let groups: Vec<_> = commit.map(describe).collect();
        let expected = [
            (vec![1, 2, 3, 4], true),
            (vec![5], true),
            (vec![6], false),
            (vec![7], true),
        ];
        assert_eq!(groups, expected);
    }
}
