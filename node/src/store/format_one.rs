//! The records of format 1, which are written all at once and found by a [`RecordKey`].

use std::sync::Arc;

use rayon::prelude::*;
use rocksdb::{SstFileWriter, WriteBatch};
use tamarack_document::ReadError;
use tamarack_index::{RecordKey, RecordStorage, Records};

use super::keys::{self, RECORD, format_one_record};
use super::{INGESTED_BYTES, SegmentId, Store};
use crate::error::Result;

/// A large segment is cut into files of about this size, which are compressed side by side.
const FILE_BYTES: usize = 24 << 20;

/// Of about one size, and none empty.
fn into_files(records: Records) -> Vec<Records> {
    let total: usize = records.iter().map(|(_, bytes)| bytes.len()).sum();
    let target = total / total.div_ceil(FILE_BYTES).max(1);
    let mut files = Vec::new();
    let (mut file, mut file_bytes) = (Records::new(), 0);
    for record in records {
        if file_bytes > target {
            files.push(std::mem::take(&mut file));
            file_bytes = 0;
        }
        file_bytes += record.1.len();
        file.push(record);
    }
    files.push(file);
    files
}

impl Store {
    /// Writes a segment's records, which are durable once a later [`Self::commit`] is.
    pub fn put_records(&self, segment: SegmentId, records: Records) -> Result<()> {
        if records.iter().map(|(_, bytes)| bytes.len()).sum::<usize>() < INGESTED_BYTES {
            let mut batch = WriteBatch::default();
            for (key, bytes) in records {
                batch.put(format_one_record(segment, key), bytes);
            }
            return self.handle.write(|database| database.write(batch));
        }
        let (contents, mut files) = (into_files(records), self.staged_files()?);
        for number in 0..contents.len() {
            files.add(&format!("{segment}-{number}.sst"));
        }
        let contents = contents.into_par_iter().zip(files.paths());
        contents.try_for_each(|(records, path)| {
            let mut writer = SstFileWriter::create(&self.handle.claim.stores.options);
            writer.open(path)?;
            for (key, bytes) in records {
                writer.put(format_one_record(segment, key), bytes)?;
            }
            writer.finish()
        })?;
        self.ingest(files)
    }

    /// The fingerprints of the fields that a segment has records of.
    pub fn fields(&self, segment: SegmentId) -> Result<Vec<u64>> {
        let first = format_one_record(segment, RecordKey::Field(0));
        let database = self.handle.for_reading()?;
        let (mut fields, mut entries) = (Vec::new(), keys::cursor(&database, RECORD));
        entries.seek(first);
        while let Some((_, fingerprint)) = entries
            .key()
            .and_then(<[u8]>::split_last_chunk)
            .filter(|(kind, _)| **kind == first[..10])
        {
            fields.push(u64::from_be_bytes(*fingerprint));
            entries.next();
        }
        entries.status()?;
        Ok(fields)
    }

    /// With no record, removes the field. Either is durable once a later [`Self::commit`] is.
    pub fn set_field(
        &self,
        segment: SegmentId,
        fingerprint: u64,
        record: Option<Vec<u8>>,
    ) -> Result<()> {
        let key = format_one_record(segment, RecordKey::Field(fingerprint));
        self.handle.write(|database| match record {
            Some(record) => database.put(key, record),
            None => database.delete(key),
        })
    }
}

pub struct SegmentStorage {
    pub store: Arc<Store>,
    pub segment: SegmentId,
}

impl RecordStorage for SegmentStorage {
    fn get(&self, key: RecordKey) -> Result<Vec<u8>, ReadError> {
        self.find(key)?.ok_or_else(super::missing_record)
    }

    fn find(&self, key: RecordKey) -> Result<Option<Vec<u8>>, ReadError> {
        let key = format_one_record(self.segment, key);
        self.store.read(|database| database.get(key))
    }
}
