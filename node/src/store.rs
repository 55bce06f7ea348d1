//! One shard's RocksDB.
//!
//! ```text
//! 01  segment: 8 bytes, big-endian  the segment's own key     one of its records
//! 02  segment: 8 bytes, big-endian                            its dead documents, as roaring
//! 03                                                          the format version
//! 04  any key                                                 a note: declarations, claims, receipts
//! 05                                                          the count of commits
//! ```
//!
//! A segment is part of the shard exactly when it has an `02` entry. Its records are written first,
//! and one synced batch of `02` entries then makes a whole write or merge happen. Records that a
//! crash leaves without such an entry are removed at the next start.
//!
//! Opening a RocksDB for writing changes its files. So it is first opened for reading, and checked.
//! On a full disk it stays so until a write finds room.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::{MappedRwLockReadGuard, RwLock, RwLockReadGuard};
use rayon::prelude::*;
use roaring::RoaringBitmap;
use rocksdb::checkpoint::Checkpoint;
use rocksdb::{
    BlockBasedOptions, DB, DBCompressionType, DBRecoveryMode, IngestExternalFileOptions, LogLevel,
    Options, SstFileWriter, WriteBatch, WriteBufferManager, WriteOptions,
};
use tamarack_document::ReadError;
use tamarack_durable::{Watermark, WriteCount, integrity};
use tamarack_index::{RecordKey, RecordStorage, Records};

use crate::error::{NodeError, Result};

pub type SegmentId = u64;
/// Keys, each with its new value or with none to remove it.
pub type Notes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

const RECORD: u8 = 1;
const LIVE: u8 = 2;
const VERSION_KEY: &[u8] = &[3];
const NOTE: u8 = 4;
const COUNT_KEY: &[u8] = &[5];
const FORMAT_VERSION: &str = "1";

/// From this size a segment goes in as a file of its own, past the log and the memtable.
const INGESTED_BYTES: usize = 1 << 20;
/// A large segment is cut into files of about this size, which are compressed side by side.
const FILE_BYTES: usize = 24 << 20;
const STAGING_FOLDER: &str = "staging";

/// RocksDB's settings, with the block cache and write budget that all shards share. Decoded data
/// has its own, larger cache, so this one serves mostly index blocks and small records.
pub fn shared_options() -> Options {
    let mut tables = BlockBasedOptions::default();
    tables.set_block_cache(&rocksdb::Cache::new_lru_cache(32 << 20));
    tables.set_block_size(16 << 10);
    // Or each open shard would reserve 20 MB of disk. The option has no setter.
    let options = Options::default().get_options_from_string("allow_fallocate=false");
    let mut options = options.unwrap_or_default();
    options.set_block_based_table_factory(&tables);
    options.set_write_buffer_manager(&WriteBufferManager::new_write_buffer_manager(
        128 << 20,
        false,
    ));
    options.set_write_buffer_size(16 << 20);
    options.set_compression_type(DBCompressionType::Lz4);
    // The default would take a damaged record for the end of the log, and drop the writes after it.
    options.set_wal_recovery_mode(DBRecoveryMode::TolerateCorruptedTailRecords);
    options.set_max_open_files(256);
    options.set_max_file_opening_threads(1);
    options.set_log_level(LogLevel::Warn);
    options.set_keep_log_file_num(2);
    options.set_stats_dump_period_sec(0);
    options.set_stats_persist_period_sec(0);
    options
}

fn prefix(kind: u8, segment: SegmentId) -> [u8; 9] {
    let mut key = [kind; 9];
    key[1..].copy_from_slice(&segment.to_be_bytes());
    key
}

fn record_key(segment: SegmentId, key: RecordKey) -> [u8; 18] {
    let mut bytes = [0; 18];
    bytes[..9].copy_from_slice(&prefix(RECORD, segment));
    bytes[9..].copy_from_slice(&key.to_bytes());
    bytes
}

fn note_key(key: &[u8]) -> Vec<u8> {
    [&[NOTE], key].concat()
}

fn batch_of(notes: Notes) -> WriteBatch {
    let mut batch = WriteBatch::default();
    for (key, value) in notes {
        match value {
            Some(value) => batch.put(note_key(&key), value),
            None => batch.delete(note_key(&key)),
        }
    }
    batch
}

fn segment_of(kind: u8, key: &[u8]) -> Option<SegmentId> {
    let id = key.strip_prefix(&[kind])?.first_chunk()?;
    Some(SegmentId::from_be_bytes(*id))
}

/// Runs of about one size, none empty.
fn into_parts(records: Records) -> Vec<Records> {
    let total: usize = records.iter().map(|(_, bytes)| bytes.len()).sum();
    let target = total / total.div_ceil(FILE_BYTES).max(1);
    let mut parts = Vec::new();
    let (mut part, mut part_bytes) = (Records::new(), 0);
    for record in records {
        if part_bytes > target {
            parts.push(std::mem::take(&mut part));
            part_bytes = 0;
        }
        part_bytes += record.1.len();
        part.push(record);
    }
    parts.push(part);
    parts
}

fn synced() -> WriteOptions {
    let mut options = WriteOptions::default();
    options.set_sync(true);
    options
}

struct Opened {
    database: DB,
    is_read_only: bool,
}

pub struct Store {
    opened: RwLock<Opened>,
    commits: WriteCount,
    options: Options,
    folder: PathBuf,
    staging: PathBuf,
    /// The first damage that a read has met.
    pub damage: OnceLock<String>,
}

type Database<'store> = MappedRwLockReadGuard<'store, DB>;

impl Store {
    /// The shard begins with these notes.
    pub fn create(folder: &Path, options: &Options, notes: Notes) -> Result<()> {
        let mut options = options.clone();
        options.create_if_missing(true);
        let database = DB::open(&options, folder)?;
        if database.get(VERSION_KEY)?.is_none() {
            let mut batch = batch_of(notes);
            batch.put(VERSION_KEY, FORMAT_VERSION);
            database.write_opt(batch, &synced())?;
        }
        if let Some(parent) = folder.parent() {
            File::open(parent)?.sync_all()?;
        }
        Ok(())
    }

    pub fn open(folder: &Path, options: &Options, watermark: Watermark) -> Result<Self> {
        if !folder.join("CURRENT").exists() {
            return Err(NodeError::missing(match folder.exists() {
                true => format!("{}/CURRENT", watermark.part()),
                false => watermark.part().to_owned(),
            }));
        }
        integrity::prepare_journals(folder)?;
        let staging = folder.join(STAGING_FOLDER);
        if staging.exists() {
            std::fs::remove_dir_all(&staging)?;
        }
        let database = DB::open_for_read_only(options, folder, false)?;
        let part = watermark.part().to_owned();
        let commits = WriteCount::open(&database, COUNT_KEY, watermark);
        let commits = commits.map_err(|error| match error.kind() {
            ErrorKind::InvalidData => NodeError::Incomplete(error.to_string()),
            _ => error.into(),
        })?;
        let version = database.get(VERSION_KEY)?.unwrap_or_default();
        if version != FORMAT_VERSION.as_bytes() {
            return Err(NodeError::UnknownFormat {
                found: format!("{:?}", String::from_utf8_lossy(&version)),
                known: FORMAT_VERSION,
            });
        }
        let store = Self {
            opened: RwLock::new(Opened {
                database,
                is_read_only: true,
            }),
            commits,
            options: options.clone(),
            folder: folder.to_owned(),
            staging,
            damage: OnceLock::new(),
        };
        store.check_has_records(&part)?;
        match store.make_writable() {
            Err(error) if error.kind() != ErrorKind::StorageFull => Err(error),
            _ => Ok(store),
        }
    }

    /// A large segment is known only to the manifest, and that it is live only to the log.
    fn check_has_records(&self, part: &str) -> Result<()> {
        for (segment, _) in self.live_segments()? {
            let header = record_key(segment, RecordKey::Header);
            if self.for_reading().get_pinned(header)?.is_none() {
                let cause = format!("{part} lacks its segment {segment}: its MANIFEST is stale");
                return Err(ReadError::damaged(&cause).into());
            }
        }
        Ok(())
    }

    pub fn is_read_only(&self) -> bool {
        self.opened.read_recursive().is_read_only
    }

    fn for_reading(&self) -> Database<'_> {
        RwLockReadGuard::map(self.opened.read_recursive(), |opened| &opened.database)
    }

    fn make_writable(&self) -> Result<()> {
        if self.is_read_only() {
            let mut opened = self.opened.write();
            if opened.is_read_only {
                opened.database = DB::open(&self.options, &self.folder)?;
                opened.is_read_only = false;
            }
        }
        Ok(())
    }

    fn for_writing(&self) -> Result<Database<'_>> {
        self.make_writable()?;
        let database = self.for_reading();
        self.commits.begin(&database)?;
        Ok(database)
    }

    /// The shard's segments, each with its dead documents.
    pub fn live_segments(&self) -> Result<Vec<(SegmentId, RoaringBitmap)>> {
        let mut segments = Vec::new();
        let database = self.for_reading();
        let mut entries = database.raw_iterator();
        entries.seek([LIVE]);
        while let Some((key, value)) = entries.item() {
            let Some(segment) = segment_of(LIVE, key) else {
                break;
            };
            let dead = RoaringBitmap::deserialize_from(value)
                .map_err(|_| ReadError::damaged("a list of dead documents is malformed"))?;
            segments.push((segment, dead));
            entries.next();
        }
        entries.status()?;
        Ok(segments)
    }

    /// Every segment that has records, whether or not it is live.
    pub fn written_segments(&self) -> Result<Vec<SegmentId>> {
        let mut segments = Vec::new();
        let database = self.for_reading();
        let mut entries = database.raw_iterator();
        entries.seek([RECORD]);
        while let Some(segment) = entries.key().and_then(|key| segment_of(RECORD, key)) {
            segments.push(segment);
            entries.seek(prefix(RECORD, segment + 1));
        }
        entries.status()?;
        Ok(segments)
    }

    /// Writes a segment's records, which are durable once a later [`Self::commit`] is.
    pub fn put_records(&self, segment: SegmentId, records: Records) -> Result<()> {
        if records.iter().map(|(_, bytes)| bytes.len()).sum::<usize>() < INGESTED_BYTES {
            let mut batch = WriteBatch::default();
            for (key, bytes) in records {
                batch.put(record_key(segment, key), bytes);
            }
            return Ok(self.for_writing()?.write(batch)?);
        }
        std::fs::create_dir_all(&self.staging)?;
        let parts = into_parts(records);
        let name = |part| self.staging.join(format!("{segment}-{part}.sst"));
        let files: Vec<_> = (0..parts.len()).map(name).collect();
        let ingested = self.ingest(&files, segment, parts);
        if ingested.is_err() {
            // The first failure is the one to report, and the next start clears the folder anyway.
            for file in files {
                let _ = std::fs::remove_file(file);
            }
        }
        ingested
    }

    fn ingest(&self, files: &[PathBuf], segment: SegmentId, parts: Vec<Records>) -> Result<()> {
        parts
            .into_par_iter()
            .zip(files)
            .try_for_each(|(records, file)| {
                let mut writer = SstFileWriter::create(&self.options);
                writer.open(file)?;
                for (key, bytes) in records {
                    writer.put(record_key(segment, key), bytes)?;
                }
                writer.finish()
            })?;
        let mut options = IngestExternalFileOptions::default();
        options.set_move_files(true);
        let database = self.for_writing()?;
        Ok(database.ingest_external_file_opts(&options, files.to_vec())?)
    }

    /// Sets segments' dead documents, and takes out those given none. All or nothing, and synced.
    pub fn commit<'dead>(
        &self,
        changes: impl Iterator<Item = (SegmentId, Option<&'dead RoaringBitmap>)>,
        notes: Notes,
    ) -> Result<()> {
        let mut batch = batch_of(notes);
        for (segment, dead) in changes {
            let Some(dead) = dead else {
                batch.delete(prefix(LIVE, segment));
                continue;
            };
            let mut bytes = Vec::with_capacity(dead.serialized_size());
            dead.serialize_into(&mut bytes)?;
            batch.put(prefix(LIVE, segment), bytes);
        }
        Ok(self.commits.write_synced(&*self.for_writing()?, batch)?)
    }

    /// The fingerprints of the fields that a segment has records of.
    pub fn fields(&self, segment: SegmentId) -> Result<Vec<u64>> {
        let (first, mut fields) = (record_key(segment, RecordKey::Field(0)), Vec::new());
        let database = self.for_reading();
        let mut entries = database.raw_iterator();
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
        let key = record_key(segment, RecordKey::Field(fingerprint));
        match record {
            Some(record) => Ok(self.for_writing()?.put(key, record)?),
            None => Ok(self.for_writing()?.delete(key)?),
        }
    }

    pub fn note(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.for_reading().get(note_key(key))?)
    }

    /// Makes a folder that is a shard of its own, sharing the files that never change.
    pub fn checkpoint(&self, folder: &Path) -> Result<()> {
        let database = self.for_writing()?;
        Ok(Checkpoint::new(&*database)?.create_checkpoint(folder)?)
    }

    pub fn check(&self) -> io::Result<()> {
        let opened = self.opened.read_recursive();
        match opened.is_read_only {
            true => integrity::check_folder(&self.folder),
            false => integrity::check_database(&opened.database, &self.staging),
        }
    }

    fn read_failure(&self, error: rocksdb::Error) -> ReadError {
        let cause = format!("storage failed: {error}");
        if error.kind() == rocksdb::ErrorKind::Corruption {
            metrics::counter!("tamarack_damaged_reads_total").increment(1);
            self.damage.get_or_init(|| cause.clone());
        }
        ReadError::new(cause)
    }

    pub fn remove_records(&self, segment: SegmentId) -> Result<()> {
        let (start, end) = (prefix(RECORD, segment), prefix(RECORD, segment + 1));
        let database = self.for_writing()?;
        database.delete_file_in_range(start, end)?;
        let mut batch = WriteBatch::default();
        batch.delete_range(start, end);
        Ok(database.write(batch)?)
    }

    pub fn disk_bytes(&self) -> Result<u64> {
        let mut total = 0;
        for entry in std::fs::read_dir(&self.folder)? {
            // A compaction may remove a file at any moment.
            total += entry?.metadata().map_or(0, |metadata| metadata.len());
        }
        Ok(total)
    }
}

pub struct SegmentStorage {
    pub store: Arc<Store>,
    pub segment: SegmentId,
}

impl RecordStorage for SegmentStorage {
    fn get(&self, key: RecordKey) -> Result<Vec<u8>, ReadError> {
        let missing = || ReadError::damaged("a segment lacks one of its records");
        self.find(key)?.ok_or_else(missing)
    }

    fn find(&self, key: RecordKey) -> Result<Option<Vec<u8>>, ReadError> {
        let found = self.store.for_reading().get(record_key(self.segment, key));
        found.map_err(|error| self.store.read_failure(error))
    }
}
