//! Reading and removing the parts of format 2. A part is a head and records numbered from 0.
//!
//! A small part's records are ordinary keys. A large part's are a *run* of ingested files. A part
//! exists exactly when its head does, which is written last and removed first.

use std::sync::Arc;

use rocksdb::WriteBatch;
use tamarack_document::ReadError;
use tamarack_index::format_1::OldKey;
use tamarack_index::{Part, RecordId, RecordStorage};

use super::keys::{self, HEAD, RECORD, RUN};
use super::{SegmentId, Store};
use crate::error::Result;

/// Where a large part's records are.
#[derive(Clone, Copy)]
pub(super) struct Run {
    /// No two runs of a store share one, so a part that is written again overlaps no older file.
    pub id: u64,
    pub records: u64,
}

impl Run {
    pub fn encode(self) -> Vec<u8> {
        [self.id, self.records].map(u64::to_be_bytes).concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<Run> {
        let (id, records) = bytes.split_first_chunk()?;
        Some(Run {
            id: u64::from_be_bytes(*id),
            records: u64::from_be_bytes(records.try_into().ok()?),
        })
    }
}

impl Store {
    pub fn head(&self, segment: SegmentId, part: Part) -> Result<Option<Vec<u8>>, ReadError> {
        self.read(|database| database.get(keys::of_part(segment, HEAD, part)))
    }

    pub fn record(
        &self,
        segment: SegmentId,
        part: Part,
        number: u64,
    ) -> Result<Vec<u8>, ReadError> {
        let run = self.runs.read().get(&(segment, part)).copied();
        let get = |key: &[u8]| self.read(|database| database.get(key));
        let found = match run {
            Some(run) => get(&keys::ingested_record(segment, run.id, number))?,
            None => get(&keys::small_record(segment, part, number))?,
        };
        found.ok_or_else(super::missing_record)
    }

    /// The fingerprints of a segment's field parts, in ascending order.
    pub fn field_parts(&self, segment: SegmentId) -> Result<Vec<u64>> {
        let database = self.handle.for_reading()?;
        let (mut fields, mut entries) = (Vec::new(), keys::cursor(&database, RECORD));
        entries.seek(keys::of_part(segment, HEAD, Part::Field(0)));
        while let Some(Part::Field(fingerprint)) =
            (entries.key()).and_then(|key| keys::part_in(segment, HEAD, key))
        {
            fields.push(fingerprint);
            entries.next();
        }
        entries.status()?;
        Ok(fields)
    }

    /// Durable once a later [`Self::commit`] is. Whoever still has the part's head finds no records.
    pub fn remove_part(&self, segment: SegmentId, part: Part) -> Result<()> {
        let _changing = self.changing_parts.lock();
        self.remove_part_locked(segment, part)
    }

    pub(super) fn remove_part_locked(&self, segment: SegmentId, part: Part) -> Result<()> {
        if self.head(segment, part)?.is_none() {
            return Ok(());
        }
        let mut batch = WriteBatch::default();
        batch.delete(keys::of_part(segment, HEAD, part));
        let Some(run) = self.runs.read().get(&(segment, part)).copied() else {
            let [first, end] = [0, u64::MAX].map(|it| keys::small_record(segment, part, it));
            batch.delete_range(first, end);
            return self.handle.write(|database| database.write(batch));
        };
        batch.delete(keys::of_part(segment, RUN, part));
        // Deleting files is durable at once, so the head's removal must be too.
        self.handle.write_synced(batch)?;
        self.runs.write().remove(&(segment, part));
        self.remove_run(segment, run.id)
    }

    pub(super) fn remove_run(&self, segment: SegmentId, run: u64) -> Result<()> {
        let [first, last] = [0, u64::MAX].map(|it| keys::ingested_record(segment, run, it));
        (self.handle).write(|database| database.delete_file_in_range(first, last))
    }
}

/// One segment's records, as its index reads them.
pub struct SegmentStorage {
    pub store: Arc<Store>,
    pub segment: SegmentId,
}

impl RecordStorage for SegmentStorage {
    fn head(&self, part: Part) -> Result<Option<Vec<u8>>, ReadError> {
        self.store.head(self.segment, part)
    }

    fn record(&self, part: Part, id: RecordId) -> Result<Vec<u8>, ReadError> {
        self.store.record(self.segment, part, id.into())
    }

    fn old_record(&self, key: OldKey) -> Result<Option<Vec<u8>>, ReadError> {
        let key = keys::format_one_record(self.segment, key);
        self.store.read(|database| database.get(key))
    }
}
