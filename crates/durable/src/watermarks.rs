//! Noticing that one part of a folder has been replaced by an older copy, or has lost a file.
//!
//! Each part that changes, such as a catalog, a shard or a log, counts its changes along with them.
//! One file at the top of the folder has a *watermark* for each: a count that the part is known to
//! have reached on disk. A part that opens with a lower count is stale.
//!
//! A watermark is a lower bound, so the file may lag, or be lost, with no harm to the data. It is
//! saved with each part's first change after it is opened, then once a second, and at the end.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use prost::Message;

use crate::files;

const FILE_NAME: &str = "watermarks";
const SAVING_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Message, PartialEq)]
struct Counts {
    /// By the part's path below the folder.
    #[prost(btree_map = "string, uint64", tag = "1")]
    by_part: BTreeMap<String, u64>,
}

#[derive(Default)]
struct Shared {
    /// Without one, nothing is saved.
    folder: Option<PathBuf>,
    counts: Mutex<Counts>,
    /// What the file has, if there is one. Held while it is written.
    saved: Mutex<Option<Counts>>,
}

impl Shared {
    /// A failure, as on a full disk, is left for the next attempt.
    fn save(&self) {
        let mut saved = self.saved.lock();
        let counts = self.counts.lock().clone();
        if let Some(folder) = &self.folder
            && saved.as_ref().unwrap_or(&Counts::default()) != &counts
            && files::write(&folder.join(FILE_NAME), &counts).is_ok()
        {
            *saved = Some(counts);
        }
    }
}

/// Those of one folder. The default keeps them in memory only.
#[derive(Default)]
pub struct Watermarks {
    shared: Arc<Shared>,
    saver: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Watermarks {
    /// A damaged file counts as none.
    pub fn open(folder: &Path) -> io::Result<Arc<Watermarks>> {
        let saved = match files::read::<Counts>(&folder.join(FILE_NAME)) {
            Err(error) if error.kind() == ErrorKind::InvalidData => None,
            saved => saved?,
        };
        let shared = Arc::new(Shared {
            folder: Some(folder.to_owned()),
            counts: Mutex::new(saved.clone().unwrap_or_default()),
            saved: Mutex::new(saved),
        });
        let ((stop, stopped), own) = (mpsc::channel(), Arc::clone(&shared));
        let keep_saving = move || {
            while stopped.recv_timeout(SAVING_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                own.save();
            }
            own.save();
        };
        let thread = std::thread::Builder::new().name("watermarks".to_owned());
        let saver = Some((stop, thread.spawn(keep_saving)?));
        Ok(Arc::new(Watermarks { shared, saver }))
    }

    /// Whether no part has one, as in a new folder or one of release 0.1.
    pub fn is_empty(&self) -> bool {
        self.shared.counts.lock().by_part.is_empty()
    }

    /// That of the part at this path.
    pub fn of(self: &Arc<Self>, path: &Path) -> Watermark {
        Watermark {
            part: self.name_of(path).to_string_lossy().into_owned(),
            all: Arc::clone(self),
            has_saved: AtomicBool::new(false),
        }
    }

    /// Drops those of the parts at or below a path.
    pub fn forget(&self, path: &Path) {
        let (name, mut counts) = (self.name_of(path), self.shared.counts.lock());
        (counts.by_part).retain(|part, _| !Path::new(part).starts_with(name));
    }

    fn name_of<'path>(&self, path: &'path Path) -> &'path Path {
        let folder = self.shared.folder.as_ref();
        let below = folder.and_then(|folder| path.strip_prefix(folder).ok());
        below.unwrap_or(path)
    }
}

impl Drop for Watermarks {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.saver.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}

pub struct Watermark {
    all: Arc<Watermarks>,
    part: String,
    has_saved: AtomicBool,
}

impl Watermark {
    /// The part's path below the folder.
    pub fn part(&self) -> &str {
        &self.part
    }

    pub fn is_set(&self) -> bool {
        (self.all.shared.counts.lock().by_part).contains_key(&self.part)
    }

    /// A stale part gives [`ErrorKind::InvalidData`].
    pub fn check(&self, count: u64) -> io::Result<()> {
        let counts = self.all.shared.counts.lock();
        if (counts.by_part.get(&self.part)).is_some_and(|&reached| count < reached) {
            let cause = "is stale: it is an older copy, or has lost its latest changes";
            let message = format!("{} {cause}", self.part);
            return Err(io::Error::new(ErrorKind::InvalidData, message));
        }
        Ok(())
    }

    /// The part must have synced this count.
    pub fn raise(&self, count: u64) {
        let mut counts = self.all.shared.counts.lock();
        let reached = counts.by_part.entry(self.part.clone()).or_default();
        *reached = count.max(*reached);
        drop(counts);
        if !self.has_saved.swap(true, Ordering::Relaxed) {
            self.all.shared.save();
        }
    }
}

/// Counts the synced writes of a RocksDB, for its watermark.
///
/// The watermark stays one write behind, since a disk that loses power may tear the last record of
/// a log and that must not keep the database shut. To notice all the same that a log with a single
/// write has gone, a step of the count is written ahead of the first write.
pub struct WriteCount {
    key: &'static [u8],
    /// Held during a write.
    count: Mutex<u64>,
    has_begun: AtomicBool,
    watermark: Watermark,
}

fn stored_count(database: &rocksdb::DB, key: &[u8]) -> io::Result<u64> {
    let stored = database.get(key).map_err(crate::integrity::to_io_error)?;
    let stored = stored.and_then(|bytes| bytes.try_into().ok());
    Ok(stored.map_or(0, u64::from_be_bytes))
}

impl WriteCount {
    /// Fails if the database is stale. It is to be open for reading only: opening it for writing
    /// deletes every file that a stale manifest or log does not know of.
    pub fn open(
        database: &rocksdb::DB,
        key: &'static [u8],
        watermark: Watermark,
    ) -> io::Result<WriteCount> {
        let count = stored_count(database, key)?;
        watermark.check(count)?;
        Ok(WriteCount {
            key,
            count: Mutex::new(count),
            has_begun: AtomicBool::new(false),
            watermark,
        })
    }

    /// Fails if the database, which has been closed and opened again, has become stale meanwhile.
    pub fn check(&self, database: &rocksdb::DB) -> io::Result<()> {
        self.watermark.check(stored_count(database, self.key)?)
    }

    /// To be called before anything is written that a later synced write will make durable.
    pub fn begin(&self, database: &rocksdb::DB) -> Result<(), rocksdb::Error> {
        if !self.has_begun.load(Ordering::Acquire) {
            let mut count = self.count.lock();
            database.put(self.key, (*count + 1).to_be_bytes())?;
            *count += 1;
            self.has_begun.store(true, Ordering::Release);
        }
        Ok(())
    }

    pub fn write_synced(
        &self,
        database: &rocksdb::DB,
        mut batch: rocksdb::WriteBatch,
    ) -> Result<(), rocksdb::Error> {
        self.begin(database)?;
        let mut count = self.count.lock();
        batch.put(self.key, (*count + 1).to_be_bytes());
        let mut options = rocksdb::WriteOptions::default();
        options.set_sync(true);
        database.write_opt(batch, &options)?;
        self.watermark.raise(*count);
        *count += 1;
        Ok(())
    }
}
