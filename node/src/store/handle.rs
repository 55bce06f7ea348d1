//! A store's RocksDB, which is closed, open for reading, or open for writing, as it is needed.
//!
//! Opening for writing syncs several times, and deletes the files that a stale manifest does not
//! know. So a database is always first opened for reading and checked, and stays so until a write.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{MappedRwLockReadGuard, Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};
use rocksdb::{DB, WriteBatch};
use tamarack_durable::{Watermark, WriteCount, integrity};

use super::inventory::Inventory;
use super::keys::COUNT_KEY;
use super::stores::Claim;
use crate::error::{NodeError, Result};

/// A log of this size is replayed about as quickly as a table file is opened. A longer one is
/// flushed when its database is closed.
const SHORT_LOG_BYTES: u64 = 64 << 10;
const CLOSED: u64 = u64::MAX;

struct Opened {
    database: DB,
    is_writable: bool,
}

/// A thread must not hold two at once, as a change of mode may be waiting between them.
pub type Database<'handle> = MappedRwLockReadGuard<'handle, DB>;

pub struct Handle {
    opened: RwLock<Option<Opened>>,
    /// Held while it is opened, and by whoever needs the folder to stay as it is. True once the
    /// folder is being removed.
    opening: Mutex<bool>,
    /// By the clock of [`super::Stores`], or [`CLOSED`].
    last_use: AtomicU64,
    /// Set by a failed write, which the log may have all the same: opening the database again could
    /// apply it behind the shard's back. Set also when the folder is removed.
    must_stay_open: AtomicBool,
    commits: WriteCount,
    /// The folder, as messages name it.
    name: String,
    /// Last, so that the folder is free only once the database has closed.
    pub claim: Claim,
}

fn open_for_reading(claim: &Claim, name: &str) -> Result<DB> {
    let folder = &claim.folder;
    if !folder.join("CURRENT").exists() {
        return Err(NodeError::missing(match folder.exists() {
            true => format!("{name}/CURRENT"),
            false => name.to_owned(),
        }));
    }
    integrity::prepare_journals(folder)?;
    claim.stores.make_room();
    let options = &claim.stores.options;
    Ok(DB::open_for_read_only(options, folder, false)?)
}

fn stale_as_incomplete(error: io::Error) -> NodeError {
    match error.kind() {
        ErrorKind::InvalidData => NodeError::Incomplete(error.to_string()),
        _ => error.into(),
    }
}

fn database_of(
    opened: RwLockReadGuard<'_, Option<Opened>>,
    to_write: bool,
) -> Option<Database<'_>> {
    let database = RwLockReadGuard::try_map(opened, |opened| {
        let suitable = opened.as_ref().filter(|it| it.is_writable || !to_write);
        suitable.map(|it| &it.database)
    });
    database.ok()
}

impl Handle {
    /// Changes nothing in the folder but a torn end of a journal.
    pub fn open(claim: Claim, watermark: Watermark) -> Result<(Arc<Self>, Inventory)> {
        let name = watermark.part().to_owned();
        let database = open_for_reading(&claim, &name)?;
        let commits = WriteCount::open(&database, COUNT_KEY, watermark);
        let commits = commits.map_err(stale_as_incomplete)?;
        let inventory = Inventory::take(&database, &name)?;
        let handle = Arc::new(Self {
            opened: RwLock::new(Some(Opened {
                database,
                is_writable: false,
            })),
            opening: Mutex::new(false),
            last_use: AtomicU64::new(claim.stores.now()),
            must_stay_open: AtomicBool::new(false),
            commits,
            name,
            claim,
        });
        handle.claim.register(&handle);
        Ok((handle, inventory))
    }

    pub fn folder(&self) -> &Path {
        &self.claim.folder
    }

    pub fn for_reading(&self) -> Result<Database<'_>> {
        self.database(false)
    }

    /// Whatever `work` writes is durable once a later [`Self::write_synced`] is.
    pub fn write<T>(&self, work: impl FnOnce(&DB) -> Result<T, rocksdb::Error>) -> Result<T> {
        let database = self.database(true)?;
        let outcome = self.commits.begin(&database).and_then(|()| work(&database));
        if outcome.is_err() {
            self.must_stay_open.store(true, Ordering::Relaxed);
        }
        Ok(outcome?)
    }

    pub fn write_synced(&self, batch: WriteBatch) -> Result<()> {
        self.write(|database| self.commits.write_synced(database, batch))
    }

    fn database(&self, to_write: bool) -> Result<Database<'_>> {
        let database = match database_of(self.opened.read(), to_write) {
            Some(database) => database,
            None => self.reopen(to_write)?,
        };
        let now = self.claim.stores.now();
        if self.last_use.load(Ordering::Relaxed) != now {
            self.last_use.store(now, Ordering::Relaxed);
        }
        Ok(database)
    }

    fn reopen(&self, to_write: bool) -> Result<Database<'_>> {
        let is_removed = self.opening.lock();
        if let Some(database) = database_of(self.opened.read(), to_write) {
            return Ok(database);
        }
        let missing = || NodeError::missing(&self.name);
        if *is_removed {
            return Err(missing());
        }
        let mut opened = self.opened.write();
        // Files may have been lost or replaced since they were last checked.
        let database = open_for_reading(&self.claim, &self.name)?;
        (self.commits.check(&database)).map_err(stale_as_incomplete)?;
        Inventory::take(&database, &self.name)?;
        *opened = Some(Opened {
            database,
            is_writable: false,
        });
        let stores = &self.claim.stores;
        self.last_use.store(stores.now(), Ordering::Relaxed);
        if to_write {
            *opened = Some(Opened {
                database: DB::open(&stores.options, self.folder())?,
                is_writable: true,
            });
        }
        database_of(RwLockWriteGuard::downgrade(opened), to_write).ok_or_else(missing)
    }

    /// None if it is closed.
    pub fn last_use(&self) -> Option<u64> {
        Some(self.last_use.load(Ordering::Relaxed)).filter(|&last_use| last_use != CLOSED)
    }

    /// Never waits for a user of the database. Says whether it is closed now.
    pub fn try_close(&self) -> bool {
        let Some(mut opened) = self.opened.try_write() else {
            return false;
        };
        if self.must_stay_open.load(Ordering::Relaxed) {
            return false;
        }
        self.last_use.store(CLOSED, Ordering::Relaxed);
        if let Some(opened) = opened
            .take()
            .filter(|it| it.is_writable && self.has_long_log())
        {
            // A failure leaves the log to be replayed.
            let _ = opened.database.flush();
        }
        true
    }

    fn has_long_log(&self) -> bool {
        integrity::write_ahead_log_bytes(self.folder()).is_ok_and(|bytes| bytes > SHORT_LOG_BYTES)
    }

    /// Keeps the database open for the queries that still read it, and never opens it again.
    pub fn prepare_for_removal(&self) {
        self.must_stay_open.store(true, Ordering::Relaxed);
        // A shard that cannot be read can still be removed.
        let _ = self.for_reading();
        *self.opening.lock() = true;
    }

    /// Reads every file from the disk.
    pub fn check(&self, scratch: &Path) -> io::Result<()> {
        // Only a database that is open for writing can be copied, so that writes go on meanwhile.
        match self.database(true) {
            Ok(database) => return integrity::check_database(&database, scratch),
            Err(error) if error.kind() == ErrorKind::StorageFull => {}
            Err(error) => return Err(error.into()),
        }
        let _unchanged = self.opening.lock();
        match database_of(self.opened.read(), true) {
            Some(database) => integrity::check_database(&database, scratch),
            None => integrity::check_folder(self.folder()),
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // A crash leaves a long log, which every start would replay if only queries followed.
        if !*self.must_stay_open.get_mut() && self.has_long_log() {
            let _ = self.database(true);
        }
        self.try_close();
    }
}
