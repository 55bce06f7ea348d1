//! The folder that `--db` names: telling it from any other folder, and locking it.
//!
//! ```text
//! DIR/tamarack.format   the version of the layout, and for a cluster's member, its kind
//! DIR/tamarack.lock     locked by the one process that has the folder open, and names it
//! ```
//!
//! The lock is the operating system's, so it goes with its process and is never stale.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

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

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Database,
    Coordinator,
    Node,
}

impl Kind {
    const ALL: [Kind; 3] = [Kind::Database, Kind::Coordinator, Kind::Node];

    fn marker(self) -> String {
        match self {
            Kind::Database => FORMAT.to_owned(),
            Kind::Coordinator => format!("{FORMAT} coordinator"),
            Kind::Node => format!("{FORMAT} node"),
        }
    }

    fn advice(self) -> &'static str {
        match self {
            Kind::Database => "this is a database of its own; serve it with `tamarack serve`",
            Kind::Coordinator => {
                "this is a coordinator's folder; start `tamarack coordinator`, and use --server"
            }
            Kind::Node => {
                "this is a node's folder; start `tamarack node`, and give --server a coordinator"
            }
        }
    }
}

/// The right to use a folder, until it is dropped.
pub struct FolderLock(File);

impl FolderLock {
    pub fn take(folder: &Path, kind: Kind, if_missing: IfMissing) -> Outcome<FolderLock> {
        let at_folder = |error: io::Error| Failure::at(folder, error);
        if !is_made(folder, kind)? && if_missing == IfMissing::Fail {
            let cause = "there is no database here; `tamarack load` creates one";
            return Err(Failure::at(folder, cause));
        }
        fs::create_dir_all(folder).map_err(at_folder)?;
        let lock = take_lock(folder)?;
        name_holder(&lock, None);
        // Another process may have made it since the first look.
        if !is_made(folder, kind)? {
            write_marker(folder, kind).map_err(at_folder)?;
        }
        Ok(FolderLock(lock))
    }

    /// Has anyone who finds the folder locked told where it is served.
    pub fn announce(&self, url: &str) {
        name_holder(&self.0, Some(url));
    }
}

/// False if one can be created here. Any other folder is an error, found without writing to it.
fn is_made(folder: &Path, kind: Kind) -> Outcome<bool> {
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
        return check_format(folder, kind).map(|()| true);
    }
    // What an interrupted creation leaves, and what a fresh file system comes with.
    let harmless = [LOCK, MARKER_DRAFT, "lost+found"];
    if names
        .iter()
        .all(|name| harmless.iter().any(|harmless| name == harmless))
    {
        return Ok(false);
    }
    if names.iter().any(|name| name == LOCK) {
        return Err(Failure::at(
            folder,
            format!(
                "the file {MARKER} is missing; write it again with the line \"{}\", if that is \
                 what this folder is",
                kind.marker()
            ),
        ));
    }
    let cause = "this folder holds other files and is not a database; give --db a new or empty one";
    Err(Failure::at(folder, cause))
}

fn check_format(folder: &Path, kind: Kind) -> Outcome {
    let marker = folder.join(MARKER);
    let format = fs::read(&marker).map_err(|error| Failure::at(&marker, error))?;
    let format: String = String::from_utf8_lossy(&format)
        .trim()
        .chars()
        .take(20)
        .collect();
    match Kind::ALL.into_iter().find(|it| it.marker() == format) {
        Some(found) if found == kind => return Ok(()),
        Some(other) => return Err(Failure::at(folder, other.advice())),
        None => {}
    }
    let cause = format!(
        "the database has format version {format:?}, and Tamarack {} reads only version {FORMAT}",
        env!("CARGO_PKG_VERSION")
    );
    Err(Failure::at(folder, cause))
}

fn write_marker(folder: &Path, kind: Kind) -> io::Result<()> {
    let mut temporary = File::create(folder.join(MARKER_DRAFT))?;
    writeln!(temporary, "{}", kind.marker())?;
    temporary.sync_all()?;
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

/// The name only improves a message, so a full disk does not keep the folder shut on its account.
fn name_holder(lock: &File, url: Option<&str>) {
    // The other arguments may be long or private.
    let command = std::env::args_os().nth(1).unwrap_or_default();
    let holder = format!(
        "process {} (tamarack {})",
        std::process::id(),
        command.display()
    );
    let text = format!("{holder}\n{}", url.unwrap_or_default());
    let written = lock.write_all_at(text.as_bytes(), 0);
    lock.set_len(written.map_or(0, |()| text.len() as u64)).ok();
}
