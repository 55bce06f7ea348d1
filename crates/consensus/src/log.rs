//! One peer's Raft log.
//!
//! openraft's core must never wait for a large entry to reach the disk, or it would miss its
//! heartbeats. So changes are queued for a thread, which syncs all that are waiting at once, and
//! entries are served from memory until they are written.

mod disk;
mod writer;

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::path::Path;
use std::sync::Arc;

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogIdOptionExt, LogState, RaftLogReader};
use parking_lot::Mutex;
use tamarack_durable::Watermarks;
use tokio::sync::oneshot;

use crate::on_disk;
use crate::wire::{Entry, LogId, Types, Vote, payload_bytes};
use disk::{Change, LogStore};
use writer::{SyncWaiter, Writer};

/// The most that is read or sent at once, unless it is a single entry.
const BATCH_BYTES: u64 = 4 << 20;
/// What an entry counts beside its payload, so that a limit in bytes also bounds their number.
const ENTRY_WEIGHT: u64 = 512;
/// The latest entries stay in memory up to this weight, as they are about to be sent and applied.
const RECENT_BYTES: u64 = 256 << 10;

/// The log as it will be once the queued changes are written.
#[derive(Default)]
struct Contents {
    vote: Option<Vote>,
    committed: Option<LogId>,
    purged: Option<LogId>,
    /// Each entry's id, with the sum of the weights up to and with it.
    ids: VecDeque<(LogId, u64)>,
    purged_weight: u64,
    /// All that are not written yet, and a few that are.
    recent: BTreeMap<u64, Entry>,
}

impl Contents {
    fn push(&mut self, entry: &Entry) {
        let weight = self.weight_before(u64::MAX) + payload_bytes(entry) as u64 + ENTRY_WEIGHT;
        self.ids.push_back((entry.log_id, weight));
    }

    fn count_before(&self, index: u64) -> usize {
        self.ids.partition_point(|(id, _)| id.index < index)
    }

    fn weight_before(&self, index: u64) -> u64 {
        let last = self.count_before(index).checked_sub(1);
        last.map_or(self.purged_weight, |last| self.ids[last].1)
    }

    /// The part of a range that the log has.
    fn clamp(&self, range: impl RangeBounds<u64>) -> Range<u64> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        match self.ids.front().zip(self.ids.back()) {
            Some((first, last)) => start.max(first.0.index)..end.min(last.0.index + 1),
            None => 0..0,
        }
    }

    /// Where a batch that begins at `start` ends.
    fn batch_end(&self, start: u64) -> u64 {
        let limit = self.weight_before(start) + BATCH_BYTES;
        let beyond = self.ids.partition_point(|&(_, weight)| weight <= limit);
        let end = self.ids.get(beyond).map_or(u64::MAX, |(id, _)| id.index);
        end.max(start + 1)
    }

    /// The first of the latest entries that weigh at most `bytes` together.
    fn start_of_last(&self, bytes: u64) -> u64 {
        let older = self.weight_before(u64::MAX).saturating_sub(bytes);
        if older <= self.purged_weight {
            return 0;
        }
        let last_older = self.ids.partition_point(|&(_, weight)| weight < older);
        self.ids[last_older].0.index + 1
    }

    fn written(&mut self, last: LogId) {
        let end = self.start_of_last(RECENT_BYTES).min(last.index + 1);
        self.recent = self.recent.split_off(&end);
    }
}

#[derive(Clone)]
pub struct Log {
    contents: Arc<Mutex<Contents>>,
    writer: Arc<Writer>,
    disk: Arc<LogStore>,
}

impl Log {
    pub(crate) fn check(&self, scratch: &Path) -> io::Result<()> {
        self.disk.check(scratch)
    }

    /// Blocks. Makes an empty log, unless there is one.
    pub fn create(folder: &Path) -> io::Result<()> {
        LogStore::create(folder)
    }

    /// Blocks. A log that is missing is an error: a peer must not forget that it had one.
    pub(crate) fn open(folder: &Path, watermarks: &Arc<Watermarks>) -> io::Result<Log> {
        let disk = Arc::new(LogStore::open(folder, watermarks.of(folder))?);
        let mut contents = Contents {
            vote: disk.vote()?,
            committed: disk.committed()?,
            purged: disk.purged()?,
            ..Contents::default()
        };
        disk.each_entry(|entry| contents.push(&entry))?;
        let contents = Arc::new(Mutex::new(contents));
        let writer = Arc::new(Writer::start(Arc::clone(&disk), Arc::clone(&contents))?);
        Ok(Log {
            contents,
            writer,
            disk,
        })
    }

    pub(crate) fn purged(&self) -> Option<LogId> {
        self.contents.lock().purged
    }

    /// The index from which on the entries weigh at most `bytes`.
    pub(crate) fn start_of_last(&self, bytes: u64) -> u64 {
        self.contents.lock().start_of_last(bytes)
    }

    pub(crate) fn weight_of(&self, range: Range<u64>) -> u64 {
        let contents = self.contents.lock();
        (contents.weight_before(range.end)).saturating_sub(contents.weight_before(range.start))
    }

    /// The weight of all that has been purged since the log was opened.
    pub(crate) fn purged_weight(&self) -> u64 {
        self.contents.lock().purged_weight
    }

    /// Gives the disk space of purged entries back.
    pub(crate) async fn reclaim(&self) -> io::Result<()> {
        let (disk, end) = (Arc::clone(&self.disk), self.contents.lock().purged);
        on_disk(move || disk.reclaim(end.next_index())).await
    }

    async fn write(&self, change: Change) -> io::Result<()> {
        let (done, outcome) = oneshot::channel();
        self.writer.queue(change, SyncWaiter::Reply(done));
        outcome.await.map_err(io::Error::other)?
    }
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> io::Result<Vec<Entry>> {
        let (range, recent) = {
            let contents = self.contents.lock();
            let range = contents.clamp(range);
            if range.is_empty() {
                return Ok(Vec::new());
            }
            let recent = contents.recent.range(range.clone());
            let recent: Vec<_> = recent.map(|(_, entry)| entry.clone()).collect();
            (range, recent)
        };
        let older = range.start..range.end - recent.len() as u64;
        if older.is_empty() {
            return Ok(recent);
        }
        let disk = Arc::clone(&self.disk);
        let mut entries = on_disk(move || disk.entries(older)).await?;
        entries.extend(recent);
        Ok(entries)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        let end = end.min(self.contents.lock().batch_end(start));
        self.try_get_log_entries(start..end).await
    }

    async fn entries_stream<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> impl Stream<Item = io::Result<Entry>> + Send {
        let range = self.contents.lock().clamp(range);
        let batches = stream::try_unfold((self.clone(), range), async |(mut log, range)| {
            let entries = log.limited_get_log_entries(range.start, range.end).await?;
            let rest = entries.last().map(|last| last.log_id.index + 1..range.end);
            io::Result::Ok(rest.map(|rest| (stream::iter(entries).map(Ok), (log, rest))))
        });
        batches.try_flatten()
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.contents.lock().vote)
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Log;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let contents = self.contents.lock();
        Ok(LogState {
            last_purged_log_id: contents.purged,
            last_log_id: contents.ids.back().map(|&(id, _)| id).or(contents.purged),
        })
    }

    async fn get_log_reader(&mut self) -> Log {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        self.write(Change::Vote(*vote)).await?;
        self.contents.lock().vote = Some(*vote);
        Ok(())
    }

    /// Not synced: a peer that loses it learns it again from the leader.
    async fn save_committed(&mut self, committed: Option<LogId>) -> io::Result<()> {
        self.contents.lock().committed = committed;
        self.writer
            .queue(Change::Committed(committed), SyncWaiter::Nobody);
        Ok(())
    }

    async fn read_committed(&mut self) -> io::Result<Option<LogId>> {
        Ok(self.contents.lock().committed)
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        let entries: Vec<Entry> = entries.into_iter().collect();
        let mut contents = self.contents.lock();
        for entry in &entries {
            contents.push(entry);
            contents.recent.insert(entry.log_id.index, entry.clone());
        }
        self.writer
            .queue(Change::Append(entries), SyncWaiter::Raft(callback));
        Ok(())
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let end = last.next_index();
        {
            let contents = &mut *self.contents.lock();
            contents.ids.truncate(contents.count_before(end));
            contents.recent.split_off(&end);
        }
        self.write(Change::Truncate { end }).await
    }

    /// Not waited for: the state machine has the entries, and later changes stay behind this one.
    async fn purge(&mut self, last: LogId) -> io::Result<()> {
        let contents = &mut *self.contents.lock();
        let end = last.index + 1;
        contents.purged_weight = contents.weight_before(end);
        contents.ids.drain(..contents.count_before(end));
        contents.recent = contents.recent.split_off(&end);
        contents.purged = Some(last);
        self.writer.queue(Change::Purge(last), SyncWaiter::Nobody);
        Ok(())
    }
}
