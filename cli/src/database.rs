//! A database's folder: telling it from any other folder, locking it, and starting the engine.
//!
//! ```text
//! DIR/tamarack.format   the version of this layout; its presence makes the folder a database
//! DIR/tamarack.lock     locked by the one process that has the database open, and names it
//! DIR/coordinator/      collections
//! DIR/shards/           documents and indexes
//! ```
//!
//! The lock is the operating system's, so it goes with its process and is never stale.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Seek, Write};
use std::path::Path;
use std::sync::Arc;

use tamarack_coordinator::Coordinator;
use tamarack_document::reader::Limits;
use tamarack_node::{Node, Settings};

use crate::failure::{Failure, Outcome};

const MARKER: &str = "tamarack.format";
const MARKER_DRAFT: &str = "tamarack.format.new";
const LOCK: &str = "tamarack.lock";
const FORMAT: &str = "1";

#[derive(Clone, Copy, PartialEq)]
pub enum IfMissing {
    Create,
    Fail,
}

pub struct Database {
    pub coordinator: Coordinator,
    /// Last, so that it is released after the engine has closed.
    lock: File,
}

impl Database {
    pub fn open(
        folder: &Path,
        if_missing: IfMissing,
        limits: Limits,
        cache_bytes: u64,
    ) -> Outcome<Database> {
        let at_folder = |error: io::Error| Failure::at(folder, error);
        let exists = is_database(folder)?;
        if !exists && if_missing == IfMissing::Fail {
            let cause = "there is no database here; `tamarack load` creates one";
            return Err(Failure::at(folder, cause));
        }
        fs::create_dir_all(folder).map_err(at_folder)?;
        let lock = take_lock(folder)?;
        name_holder(&lock, None).map_err(at_folder)?;
        if !exists {
            write_marker(folder).map_err(at_folder)?;
        }
        let cannot_open = |cause: String| Failure::at(folder, format!("cannot open it: {cause}"));
        let node = Node::open_with(
            &folder.join("shards"),
            Settings {
                cache_bytes,
                ..Settings::default()
            },
        )
        .map_err(|error| cannot_open(error.to_string()))?;
        let coordinator = Coordinator::open(&folder.join("coordinator"), Arc::new(node))
            .map_err(|status| cannot_open(status.message().to_owned()))?;
        Ok(Database {
            coordinator: coordinator.with_limits(limits),
            lock,
        })
    }

    /// Has anyone who finds the database locked told where it is served.
    pub fn announce(&self, url: &str) -> io::Result<()> {
        name_holder(&self.lock, Some(url))
    }
}

/// False if one can be created here. Any other folder is an error, found without writing to it.
fn is_database(folder: &Path) -> Outcome<bool> {
    let names = fs::read_dir(folder).and_then(|entries| {
        entries
            .map(|entry| Ok(entry?.file_name()))
            .collect::<io::Result<Vec<_>>>()
    });
    let names = match names {
        Ok(names) => names,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
        Err(error) => return Err(Failure::at(folder, format!("not a database: {error}"))),
    };
    if names.iter().any(|name| name == MARKER) {
        return check_format(folder).map(|()| true);
    }
    // What an interrupted creation leaves, and what a fresh file system comes with.
    let harmless = [LOCK, MARKER_DRAFT, "lost+found"];
    if names
        .iter()
        .all(|name| harmless.iter().any(|harmless| name == harmless))
    {
        return Ok(false);
    }
    let cause = "this folder holds other files and is not a database; give --db a new or empty one";
    Err(Failure::at(folder, cause))
}

fn check_format(folder: &Path) -> Outcome {
    let marker = folder.join(MARKER);
    let format = fs::read(&marker).map_err(|error| Failure::at(&marker, error))?;
    let format: String = String::from_utf8_lossy(&format)
        .trim()
        .chars()
        .take(20)
        .collect();
    if format == FORMAT {
        return Ok(());
    }
    let cause = format!(
        "the database has format version {format:?}, and Tamarack {} reads only version {FORMAT}",
        env!("CARGO_PKG_VERSION")
    );
    Err(Failure::at(folder, cause))
}

fn write_marker(folder: &Path) -> io::Result<()> {
    let mut draft = File::create(folder.join(MARKER_DRAFT))?;
    writeln!(draft, "{FORMAT}")?;
    draft.sync_all()?;
    fs::rename(folder.join(MARKER_DRAFT), folder.join(MARKER))?;
    File::open(folder)?.sync_all()?;
    // The folder's own entry must outlast a power cut too. Its parent need not be readable.
    File::open(folder.join("..")).map_or(Ok(()), |parent| parent.sync_all())
}

fn take_lock(folder: &Path) -> Outcome<File> {
    let path = folder.join(LOCK);
    let lock = File::options()
        .create(true)
        .write(true)
        .truncate(false)
        .open(&path);
    let lock = lock.map_err(|error| Failure::at(&path, error))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::Error(error)) => Err(Failure::at(&path, error)),
        Err(TryLockError::WouldBlock) => {
            let holder = fs::read_to_string(&path).unwrap_or_default();
            let mut lines = holder.lines();
            let holder = lines.next().unwrap_or("another process");
            let advice = match lines.next() {
                Some(url) => format!("reach it with --server {url}"),
                None => "wait for it, or share the database with `tamarack serve`".to_owned(),
            };
            Err(Failure::at(
                folder,
                format!("the database is in use by {holder}; {advice}"),
            ))
        }
    }
}

fn name_holder(mut lock: &File, url: Option<&str>) -> io::Result<()> {
    // The other arguments may be long or private.
    let command = std::env::args_os().nth(1).unwrap_or_default();
    let holder = format!(
        "process {} (tamarack {})",
        std::process::id(),
        command.display()
    );
    lock.set_len(0)?;
    lock.rewind()?;
    lock.write_all(format!("{holder}\n{}", url.unwrap_or_default()).as_bytes())
}
