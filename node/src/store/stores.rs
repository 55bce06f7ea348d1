//! What the stores of a process share: RocksDB's budgets, the bound on open databases, and the
//! permission to raise their format.

use std::collections::hash_map::Entry;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use rocksdb::Options;

use super::handle::Handle;
use super::options;

/// An open database takes about five files and some hundreds of kilobytes, however little it holds.
const MOST_OPEN: usize = 256;

pub struct Stores {
    pub(super) options: Options,
    pub(super) most_open: usize,
    /// The folders that have a store, whether or not its database is open.
    handles: Mutex<HashMap<PathBuf, Weak<Handle>>>,
    /// Counts the openings, which is all the order that choosing one to close needs.
    clock: AtomicU64,
    allows_format_two: AtomicBool,
}

impl Stores {
    pub fn new(block_cache_bytes: u64) -> Self {
        Self {
            options: options::for_stores(block_cache_bytes as usize),
            most_open: MOST_OPEN,
            handles: Mutex::default(),
            clock: AtomicU64::new(0),
            allows_format_two: AtomicBool::new(false),
        }
    }

    /// Lets stores be created in version 2, and raised to it. Says whether that is new.
    pub fn allow_format_two(&self) -> bool {
        !self.allows_format_two.swap(true, Ordering::SeqCst)
    }

    pub(super) fn allows_format_two(&self) -> bool {
        self.allows_format_two.load(Ordering::SeqCst)
    }

    /// Whether a store at or below the folder is in use, if only by a query's snapshot.
    pub fn has_any_in(&self, folder: &Path) -> bool {
        let handles = self.handles.lock();
        handles.keys().any(|path| path.starts_with(folder))
    }

    /// RocksDB's own lock cannot keep a second store out, as it is held only while open to write.
    pub(super) fn claim(self: &Arc<Self>, folder: &Path) -> io::Result<Claim> {
        let mut handles = self.handles.lock();
        let Entry::Vacant(entry) = handles.entry(folder.to_owned()) else {
            let cause = format!("{} is still in use", folder.display());
            return Err(io::Error::other(cause));
        };
        entry.insert(Weak::new());
        Ok(Claim {
            stores: Arc::clone(self),
            folder: folder.to_owned(),
        })
    }

    pub(super) fn now(&self) -> u64 {
        self.clock.load(Ordering::Relaxed)
    }

    /// To be called before a database is opened. Closes those beyond the bound that were used least
    /// recently, but none that is in use at this moment.
    pub(super) fn make_room(&self) {
        self.clock.fetch_add(1, Ordering::Relaxed);
        let handles: Vec<_> = self.handles.lock().values().cloned().collect();
        let with_last_use = |handle: Weak<Handle>| Some((handle.upgrade()?.last_use()?, handle));
        let mut open: Vec<_> = handles.into_iter().filter_map(with_last_use).collect();
        let surplus = (open.len() + 1).saturating_sub(self.most_open);
        open.sort_unstable_by_key(|(last_use, _)| *last_use);
        let oldest = open.iter().filter_map(|(_, handle)| handle.upgrade());
        let closed = oldest.filter(|handle| handle.try_close());
        closed.take(surplus).for_each(drop);
    }
}

/// The right to be the one store of a folder, until it is dropped.
pub(super) struct Claim {
    pub stores: Arc<Stores>,
    pub folder: PathBuf,
}

impl Claim {
    pub fn register(&self, handle: &Arc<Handle>) {
        let mut handles = self.stores.handles.lock();
        handles.insert(self.folder.clone(), Arc::downgrade(handle));
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.stores.handles.lock().remove(&self.folder);
    }
}
