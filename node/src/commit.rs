//! Group commit: the small writes that wait for one shard become one segment and one sync.
//!
//! A write is never delayed to fill a group. The outcomes are those of the writes applied one by
//! one, however they are grouped, which is what keeps a shard's replicas alike. A write that has
//! an id is applied once.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::sync::Arc;

use foldhash::HashSet;
use prost::Message;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tamarack_proto::SMALL_WRITE_BYTES;
use tamarack_proto::shard::{Chunk, WriteOutcome, WriteRequest, WriteResponse};

use crate::error::{NodeError, Result};
use crate::receipts::{REMEMBERED_WRITES, Receipts, WriteId, refusal};
use crate::resources::Resources;
use crate::shard::Shard;
use crate::store::Notes;
use crate::task::catching_panic;

/// Bounds the memory that a group takes, and how long its first write waits.
const GROUP_BYTES: usize = 1 << 20;

/// A larger write has little to gain from sharing a sync, and is better indexed on several cores.
pub fn is_small(request: &WriteRequest) -> bool {
    request.encoded_len() <= SMALL_WRITE_BYTES && request.uploaded.is_none()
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
    pub request: Option<WriteRequest>,
    pub id: Option<WriteId>,
    /// Committed even if the write is refused or repeated.
    pub notes: Notes,
    pub caller: Caller,
}

impl<Caller> Entry<Caller> {
    /// For a shard without replicas. Only a client repeats a write to it, so only a client's id
    /// is worth a receipt.
    pub fn standalone(request: WriteRequest, caller: Caller) -> Self {
        Self {
            id: (!request.request_id.is_empty()).then(|| WriteId::of(&request)),
            request: Some(request),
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
            let request = entry.request.as_ref();
            request.is_none_or(|request| grouping.admit(request))
        };
        std::iter::from_fn(|| self.entries.next_if(&mut joins)).collect()
    }

    /// Takes the request out of an entry that is alone, so that the shard can free its chunks
    /// while it indexes them.
    fn commit(&self, group: &mut [Entry<Caller>]) -> Result<Vec<WriteOutcome>> {
        let mut outcomes = recall(self.shard, group)?;
        let is_alone = group.len() == 1;
        let (mut requests, mut applied, mut notes) = (Vec::new(), Vec::new(), Notes::new());
        for (entry, outcome) in group.iter_mut().zip(&mut outcomes) {
            notes.extend(entry.notes.clone());
            if outcome.is_none() && entry.request.is_some() {
                requests.extend(match is_alone {
                    true => entry.request.take(),
                    false => entry.request.clone(),
                });
                applied.push((entry.id.as_ref(), outcome));
            }
        }
        if !(requests.is_empty() && notes.is_empty()) {
            let pool = match requests.iter().all(is_small) {
                true => self.small_writes,
                false => &self.resources.writers,
            };
            let shard = self.shard;
            let with_receipts = |responses: &[WriteResponse]| {
                let ids = applied.iter().map(|(id, _)| *id);
                notes.extend(receipts_for(shard, ids.zip(responses))?);
                Ok(notes)
            };
            let responses = self.resources.write(shard, requests, pool, with_receipts)?;
            for ((_, outcome), response) in applied.into_iter().zip(responses) {
                *outcome = Some(success(response));
            }
        }
        Ok(outcomes
            .into_iter()
            .map(Option::unwrap_or_default)
            .collect())
    }

    fn commit_alone(&self, entry: &mut Entry<Caller>) -> Result<Vec<WriteOutcome>> {
        let outcome = match self.commit(std::slice::from_mut(entry)) {
            Err(NodeError::Repeated(outcome)) => outcome,
            Err(error @ (NodeError::BadRequest(_) | NodeError::Refused(_))) => {
                refusal(&error.into())
            }
            outcomes => return outcomes,
        };
        // Only its notes are left.
        entry.id = None;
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
                Err(
                    NodeError::BadRequest(_)
                    | NodeError::Refused(_)
                    | NodeError::Repeated(_)
                    | NodeError::Read(_)
                    | NodeError::Panic(_),
                ) => {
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

fn success(response: WriteResponse) -> WriteOutcome {
    WriteOutcome {
        response: Some(response),
        ..WriteOutcome::default()
    }
}

/// The outcome of each entry that is not to be applied again.
fn recall<Caller>(shard: &Shard, group: &[Entry<Caller>]) -> Result<Vec<Option<WriteOutcome>>> {
    let mut receipts = Receipts::new(&shard.store, REMEMBERED_WRITES);
    let claims = group.iter().map(|entry| match &entry.id {
        Some(id) => receipts.claim(id),
        None => Ok(None),
    });
    claims.collect()
}

/// Called within the edit, and so it is the check that counts: a write may be in a group twice,
/// and a large one is indexed side by side with others.
fn receipts_for<'write>(
    shard: &Shard,
    writes: impl Iterator<Item = (Option<&'write WriteId>, &'write WriteResponse)>,
) -> Result<Notes> {
    let mut receipts = Receipts::new(&shard.store, REMEMBERED_WRITES);
    for (id, response) in writes {
        let Some(id) = id else { continue };
        if let Some(outcome) = receipts.claim(id)? {
            return Err(NodeError::Repeated(outcome));
        }
        receipts.record(id, &success(response.clone()));
    }
    Ok(receipts.into_notes())
}

/// Decides which writes in a row can be applied as one. A group's documents are all added before
/// anything is removed, so a write cannot join one whose removals might reach its documents.
#[derive(Default)]
struct Grouping {
    deleted: HashSet<String>,
    bytes: usize,
    trims: bool,
}

impl Grouping {
    /// The first write is always admitted.
    fn admit(&mut self, request: &WriteRequest) -> bool {
        if request.uploaded.is_some() {
            // Its document is a segment of its own.
            return std::mem::replace(&mut self.bytes, GROUP_BYTES) == 0;
        }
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
    use crate::testing::{delete, put};

    #[test]
    fn writes_share_a_commit_unless_the_order_or_a_refusal_forbids_it() {
        let folder = tempfile::tempdir().unwrap();
        let (resources, path) = (Resources::for_test(folder.path()), folder.path().join("0"));
        resources.create(&path, Notes::new()).unwrap();
        let shard = resources.open(&path).unwrap();
        let mut bad = put(6);
        bad.chunks[0].rows.clear();
        let writes = [put(1), put(2), delete(3), delete(4), put(5), bad, put(7)];
        let entries = writes.map(|write| Entry::standalone(write.clone(), write.sequence_number));
        let commit = GroupCommit::new(&resources, &shard, &resources.writers, entries.into_iter());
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
