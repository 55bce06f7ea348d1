//! A log's RocksDB.
//!
//! ```text
//! 00 'f'                          the format version
//! 00 'v'                          the vote
//! 00 'c'                          the last entry known to be committed
//! 00 'p'                          the last entry that was purged
//! 00 'n'                          the count of synced writes
//! 01  index: 8 bytes, big-endian  an entry
//! ```

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::LazyLock;

use bytes::Bytes;
use prost::Message;
use rocksdb::{
    BlockBasedOptions, DB, DBCompressionType, DBRecoveryMode, LogLevel, Options, WriteBatch,
    WriteBufferManager, WriteOptions,
};
use tamarack_durable::{Watermark, WriteCount, files, integrity};
use tamarack_proto::raft as api;

use crate::wire::{self, Entry, LogId, Vote, malformed};

const VERSION_KEY: &[u8] = b"\0f";
const VOTE_KEY: &[u8] = b"\0v";
const COMMITTED_KEY: &[u8] = b"\0c";
const PURGED_KEY: &[u8] = b"\0p";
const COUNT_KEY: &[u8] = b"\0n";
const ENTRY: u8 = 1;
const FORMAT_VERSION: &[u8] = b"1";

/// Shared by all logs of a process. Entries are written once and soon removed, so they are neither
/// compressed nor cached.
static OPTIONS: LazyLock<Options> = LazyLock::new(|| {
    let mut tables = BlockBasedOptions::default();
    tables.disable_cache();
    // Or each log would reserve a write buffer's worth of disk. The option has no setter.
    let options = Options::default().get_options_from_string("allow_fallocate=false");
    let mut options = options.unwrap_or_default();
    options.set_block_based_table_factory(&tables);
    let budget = WriteBufferManager::new_write_buffer_manager(256 << 20, false);
    options.set_write_buffer_manager(&budget);
    options.set_write_buffer_size(64 << 20);
    options.set_arena_block_size(256 << 10);
    options.set_compression_type(DBCompressionType::None);
    options.set_wal_recovery_mode(DBRecoveryMode::TolerateCorruptedTailRecords);
    options.set_max_open_files(64);
    options.set_max_file_opening_threads(1);
    options.set_log_level(LogLevel::Warn);
    options.set_keep_log_file_num(2);
    options.set_stats_dump_period_sec(0);
    options.set_stats_persist_period_sec(0);
    options
});

pub enum Change {
    Append(Vec<Entry>),
    Vote(Vote),
    Committed(Option<LogId>),
    /// Removes the entries from this index on.
    Truncate {
        end: u64,
    },
    Purge(LogId),
}

fn entry_key(index: u64) -> [u8; 9] {
    let mut key = [ENTRY; 9];
    key[1..].copy_from_slice(&index.to_be_bytes());
    key
}

fn failure(error: rocksdb::Error) -> io::Error {
    let kind = integrity::kind_of(&error);
    io::Error::new(kind, format!("the log failed: {error}"))
}

fn decode_entry(bytes: &[u8]) -> io::Result<Entry> {
    wire::unpack_entry(api::Entry::decode(Bytes::copy_from_slice(bytes)).map_err(malformed)?)
}

pub struct LogStore {
    database: DB,
    writes: WriteCount,
}

impl LogStore {
    pub fn create(folder: &Path) -> io::Result<()> {
        let mut options = OPTIONS.clone();
        options.create_if_missing(true);
        let database = DB::open(&options, folder).map_err(failure)?;
        if database.get(VERSION_KEY).map_err(failure)?.is_none() {
            let mut synced = WriteOptions::default();
            synced.set_sync(true);
            (database.put_opt(VERSION_KEY, FORMAT_VERSION, &synced)).map_err(failure)?;
        }
        files::sync_entry(folder)
    }

    pub fn open(folder: &Path, watermark: Watermark) -> io::Result<LogStore> {
        if !folder.join("CURRENT").exists() || !integrity::has_write_ahead_log(folder)? {
            let message = format!("{} is missing, or lacks a file", watermark.part());
            return Err(io::Error::new(ErrorKind::InvalidData, message));
        }
        integrity::prepare_journals(folder)?;
        let database = DB::open_for_read_only(&OPTIONS, folder, false).map_err(failure)?;
        let version = database.get(VERSION_KEY).map_err(failure)?;
        if version.as_deref() != Some(FORMAT_VERSION) {
            let message = format!(
                "the log has format version {:?}, and this release reads version {}",
                String::from_utf8_lossy(&version.unwrap_or_default()),
                String::from_utf8_lossy(FORMAT_VERSION),
            );
            return Err(io::Error::new(ErrorKind::Unsupported, message));
        }
        let writes = WriteCount::open(&database, COUNT_KEY, watermark)?;
        drop(database);
        let database = DB::open(&OPTIONS, folder).map_err(failure)?;
        Ok(LogStore { database, writes })
    }

    fn get<M: Message + Default>(&self, key: &[u8]) -> io::Result<Option<M>> {
        let bytes = self.database.get(key).map_err(failure)?;
        let message = bytes.map(|bytes| M::decode(&bytes[..]));
        message.transpose().map_err(malformed)
    }

    pub fn vote(&self) -> io::Result<Option<Vote>> {
        Ok(self.get(VOTE_KEY)?.map(wire::unpack_vote))
    }

    pub fn committed(&self) -> io::Result<Option<LogId>> {
        Ok(self.get(COMMITTED_KEY)?.map(wire::unpack_id))
    }

    pub fn purged(&self) -> io::Result<Option<LogId>> {
        Ok(self.get(PURGED_KEY)?.map(wire::unpack_id))
    }

    pub fn each_entry(&self, mut visit: impl FnMut(Entry)) -> io::Result<()> {
        let mut entries = self.database.raw_iterator();
        entries.seek([ENTRY]);
        while let Some(bytes) = entries.value() {
            visit(decode_entry(bytes)?);
            entries.next();
        }
        entries.status().map_err(failure)
    }

    /// Leaves out those that have been removed meanwhile.
    pub fn entries(&self, range: Range<u64>) -> io::Result<Vec<Entry>> {
        let snapshot = self.database.snapshot();
        let mut entries = Vec::new();
        for index in range {
            if let Some(bytes) = snapshot.get_pinned(entry_key(index)).map_err(failure)? {
                entries.push(decode_entry(&bytes)?);
            }
        }
        Ok(entries)
    }

    /// All or nothing.
    pub fn write<'change>(
        &self,
        changes: impl Iterator<Item = &'change Change>,
        is_synced: bool,
    ) -> io::Result<()> {
        let mut batch = WriteBatch::default();
        for change in changes {
            match change {
                Change::Append(entries) => {
                    for entry in entries {
                        let key = entry_key(entry.log_id.index);
                        batch.put(key, wire::pack_entry(entry).encode_to_vec());
                    }
                }
                Change::Vote(vote) => batch.put(VOTE_KEY, wire::pack_vote(*vote).encode_to_vec()),
                Change::Committed(None) => batch.delete(COMMITTED_KEY),
                Change::Committed(Some(id)) => {
                    batch.put(COMMITTED_KEY, wire::pack_id(*id).encode_to_vec());
                }
                Change::Truncate { end } => {
                    batch.delete_range(entry_key(*end), entry_key(u64::MAX))
                }
                Change::Purge(last) => {
                    batch.put(PURGED_KEY, wire::pack_id(*last).encode_to_vec());
                    batch.delete_range(entry_key(0), entry_key(last.index + 1));
                }
            }
        }
        let written = match is_synced {
            true => self.writes.write_synced(&self.database, batch),
            false => self.database.write(batch),
        };
        written.map_err(failure)
    }

    pub fn check(&self, scratch: &Path) -> io::Result<()> {
        integrity::check_database(&self.database, scratch)
    }

    pub fn reclaim(&self, end: u64) -> io::Result<()> {
        self.database.flush().map_err(failure)?;
        self.database
            .compact_range(Some(entry_key(0)), Some(entry_key(end)));
        Ok(())
    }
}
