//! Writing the records of format 1, which is done all at once.

use rayon::prelude::*;
use rocksdb::{SstFileWriter, WriteBatch};
use tamarack_index::format_1::OldKey;

use super::keys::format_one_record;
use super::{INGESTED_BYTES, SegmentId, Store};
use crate::error::Result;

/// A large segment is cut into files of about this size, which are compressed side by side.
const FILE_BYTES: usize = 24 << 20;

/// In the order of their keys.
type Records = Vec<(OldKey, Vec<u8>)>;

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
}
