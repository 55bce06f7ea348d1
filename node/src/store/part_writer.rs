//! Writing a part as a stream, in bounded memory.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use rocksdb::{SstFileWriter, WriteBatch};

use super::keys::{self, HEAD, RUN};
use super::parts::Run;
use super::read_back::ReadBack;
use super::staging::StagedFiles;
use super::{Format, INGESTED_BYTES, Part, SegmentId, Store, options};
use crate::error::{NodeError, Result};

/// RocksDB reads a file's whole index when it opens the file, which at this size is some 200 KB.
const FILE_BYTES: u64 = 128 << 20;
/// About what a record takes in a write batch, besides its bytes.
const KEY_BYTES: usize = 32;

/// Dropping it unfinished leaves nothing.
pub struct PartWriter {
    store: Arc<Store>,
    segment: SegmentId,
    part: Part,
    records: u64,
    /// The records so far, for as long as the part is small.
    held: Vec<Vec<u8>>,
    held_bytes: usize,
    run: Option<RunWriter>,
    pub(super) file_bytes: u64,
    has_failed: bool,
}

impl Store {
    /// Finishing it replaces the part, if the segment has it already.
    pub fn part_writer(self: &Arc<Self>, segment: SegmentId, part: Part) -> PartWriter {
        PartWriter {
            store: Arc::clone(self),
            segment,
            part,
            records: 0,
            held: Vec::new(),
            held_bytes: 0,
            run: None,
            file_bytes: FILE_BYTES,
            has_failed: false,
        }
    }
}

impl PartWriter {
    /// Gives the record's number.
    pub fn append(&mut self, bytes: &[u8]) -> Result<u64> {
        self.check_is_usable()?;
        self.add(bytes).inspect_err(|_| self.has_failed = true)?;
        self.records += 1;
        Ok(self.records - 1)
    }

    fn add(&mut self, bytes: &[u8]) -> Result<()> {
        if let Some(run) = &mut self.run {
            return run.add(self.records, bytes);
        }
        self.held_bytes += KEY_BYTES + bytes.len();
        if self.held_bytes < INGESTED_BYTES {
            self.held.push(bytes.to_vec());
            return Ok(());
        }
        let run = self.run.insert(RunWriter {
            segment: self.segment,
            id: self.store.next_run.fetch_add(1, Ordering::Relaxed),
            file_bytes: self.file_bytes,
            file: None,
            read_back: None,
            files: self.store.staged_files()?,
        });
        for (number, held) in (0..).zip(std::mem::take(&mut self.held)) {
            run.add(number, &held)?;
        }
        run.add(self.records, bytes)
    }

    fn check_is_usable(&self) -> Result<()> {
        let cause = if self.has_failed {
            "a part was continued after a record of it had failed"
        } else if self.part == Part::Main && self.store.format() == Format::One {
            "a segment of format 2 was written to a shard of version 1"
        } else {
            return Ok(());
        };
        Err(NodeError::Panic(cause.to_owned()))
    }

    /// Makes the part visible, whole. It is durable once a later [`Store::commit`] is.
    pub fn finish(self, head: &[u8]) -> Result<()> {
        self.check_is_usable()?;
        let (store, segment, part) = (&self.store, self.segment, self.part);
        let mut batch = WriteBatch::default();
        batch.put(keys::of_part(segment, HEAD, part), head);
        for (number, bytes) in (0..).zip(self.held) {
            batch.put(keys::small_record(segment, part, number), bytes);
        }
        let mut run = None;
        if let Some(mut writer) = self.run {
            writer.finish_file()?;
            let is_large = writer.files.paths().len() > 1;
            (writer.read_back.into_iter()).for_each(|last| last.finish(is_large));
            store.ingest(writer.files)?;
            let (id, records) = (writer.id, self.records);
            let run = run.insert(Run { id, records });
            batch.put(keys::of_part(segment, RUN, part), run.encode());
        }
        let _changing = store.changing_parts.lock();
        store.remove_part_locked(segment, part)?;
        if let Some(run) = run {
            store.runs.write().insert((segment, part), run);
        }
        // If this fails, the log may have the head all the same. So the run's files stay, until
        // the segment is removed or the next start finds them to be orphans.
        let written = store.handle.write(|database| database.write(batch));
        if written.is_err() {
            store.runs.write().remove(&(segment, part));
        }
        written
    }
}

struct RunWriter {
    segment: SegmentId,
    id: u64,
    file_bytes: u64,
    /// The last of the files, unless it is finished.
    file: Option<SstFileWriter<'static>>,
    files: StagedFiles,
    /// Of the latest file that is finished.
    read_back: Option<ReadBack>,
}

impl RunWriter {
    fn add(&mut self, number: u64, bytes: &[u8]) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let file = SstFileWriter::create(&options::FOR_RUNS);
                file.open(self.files.add(&format!("run-{}-{number}.sst", self.id)))?;
                none.insert(file)
            }
        };
        file.put(keys::ingested_record(self.segment, self.id, number), bytes)?;
        (self.read_back.iter_mut()).for_each(|earlier| earlier.advance(bytes.len() as u64));
        if file.file_size() >= self.file_bytes {
            self.finish_file()?;
        }
        Ok(())
    }

    fn finish_file(&mut self) -> Result<()> {
        if let Some((mut file, path)) = self.file.take().zip(self.files.paths().last()) {
            file.finish()?;
            (self.read_back.take().into_iter()).for_each(|earlier| earlier.finish(true));
            self.read_back = ReadBack::of(path, file.file_size());
        }
        Ok(())
    }
}
