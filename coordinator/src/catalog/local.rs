//! The catalog of a database that is no cluster: one file, replaced as a whole.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use parking_lot::{Mutex, RwLock};
use tamarack_durable::{Watermark, Watermarks, files};
use tamarack_proto::shard::{Declared, ShardId, StoredShard, TransactionState};
use tamarack_proto::{NEARLY_FULL, RECOVERY_ADVICE};
use tonic::Status;

use super::{Catalog, Command, Oracle, ReadPoint, SEQUENCE_BLOCK, State};

pub(super) const FILE_NAME: &str = "catalog";

pub struct LocalCatalog {
    folder: PathBuf,
    /// For its version.
    watermark: Watermark,
    state: RwLock<Arc<State>>,
    /// Held while a change is written.
    changing: Mutex<()>,
    unused_numbers: Mutex<Range<u64>>,
    oracle: Oracle,
    /// Held while versions are reserved.
    reserving: Mutex<()>,
    running: Mutex<HashSet<u64>>,
}

/// The next process would otherwise begin with versions that are ahead of the clock.
impl Drop for LocalCatalog {
    fn drop(&mut self) {
        let last = self.oracle.last();
        if last < self.state().version_end {
            self.apply(Command::reserve_versions(last)).ok();
        }
    }
}

pub(super) fn unreadable(error: io::Error) -> Status {
    match error.kind() {
        ErrorKind::InvalidData => Status::data_loss(format!("{error}; {RECOVERY_ADVICE}")),
        ErrorKind::Unsupported => Status::failed_precondition(error.to_string()),
        _ => Status::internal(format!("cannot read the catalog: {error}")),
    }
}

fn unwritable(error: io::Error) -> Status {
    let message = format!("cannot write the catalog: {error}");
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            Status::resource_exhausted(format!("{NEARLY_FULL}: {message}"))
        }
        _ => Status::internal(message),
    }
}

pub(super) fn write(folder: &Path, state: &State) -> Result<(), Status> {
    files::create_folder(folder)
        .and_then(|()| files::write(&folder.join(FILE_NAME), state))
        .map_err(unwritable)
}

/// Whether a shard has something that the catalog would know of, were it up to date.
fn is_ahead(stored: &StoredShard, state: &State) -> bool {
    let id = stored.shard.unwrap_or_default().collection;
    let listed = state.collections.iter().find(|entry| entry.id == id);
    let epoch = |declared: &Option<Declared>| declared.as_ref().map_or(0, |it| it.epoch);
    id > state.last_id
        || stored.sequence_end > state.sequence_end
        || stored.version > state.version_end
        || listed.is_some_and(|entry| epoch(&stored.declared) > epoch(&entry.declared))
}

/// Nothing if the database is new. A file that is missing or stale gives
/// [`ErrorKind::InvalidData`], as a damaged one does.
pub(super) fn read(
    folder: &Path,
    watermark: &Watermark,
    shards: &[StoredShard],
) -> io::Result<Option<State>> {
    let refuse = |cause: String| {
        let message = format!("{} {cause}", watermark.part());
        Err(io::Error::new(ErrorKind::InvalidData, message))
    };
    let Some(state) = files::read::<State>(&folder.join(FILE_NAME))? else {
        return match shards.is_empty() && !watermark.is_set() {
            true => Ok(None),
            false => refuse("is missing".to_owned()),
        };
    };
    watermark.check(state.version)?;
    if let Some(ahead) = shards.iter().find(|stored| is_ahead(stored, &state)) {
        let ShardId { collection, number } = ahead.shard.unwrap_or_default();
        return refuse(format!(
            "is stale: the shard {collection}-{number} has changed since"
        ));
    }
    Ok(Some(state))
}

impl LocalCatalog {
    /// `shards` are all that the database has, with as much as is known of each. A catalog that is
    /// missing or older than they are is refused: it would hide documents, and give new ones places
    /// in document order that lose to the old.
    pub fn open(
        folder: &Path,
        watermarks: &Arc<Watermarks>,
        shards: &[StoredShard],
    ) -> Result<LocalCatalog, Status> {
        let watermark = watermarks.of(&folder.join(FILE_NAME));
        let state = read(folder, &watermark, shards).map_err(unreadable)?;
        if let Some(state) = state.as_ref().filter(|_| !watermark.is_set()) {
            watermark.raise(state.version);
        }
        let (oracle, end) = (
            Oracle::default(),
            state.as_ref().map_or(0, |it| it.version_end),
        );
        oracle.extend(end, end);
        Ok(LocalCatalog {
            oracle,
            reserving: Mutex::default(),
            running: Mutex::default(),
            folder: folder.to_owned(),
            watermark,
            state: RwLock::new(Arc::new(state.unwrap_or_default())),
            changing: Mutex::default(),
            unused_numbers: Mutex::new(0..0),
        })
    }

    /// No sequence number from here on has been given out.
    pub fn sequence_end(&self) -> u64 {
        self.state.read().sequence_end
    }
}

impl Catalog for LocalCatalog {
    fn state(&self) -> Arc<State> {
        Arc::clone(&self.state.read())
    }

    fn folder(&self) -> &Path {
        &self.folder
    }

    fn is_shared(&self) -> bool {
        false
    }

    fn check_files(&self) -> io::Result<()> {
        let _changing = self.changing.lock();
        read(&self.folder, &self.watermark, &[]).map(drop)
    }

    fn apply(&self, command: Command) -> Result<Arc<State>, Status> {
        if let Command::Prepare {
            replicas: replicas @ 2..,
            ..
        } = command
        {
            return Err(Status::failed_precondition(format!(
                "{replicas} replicas need a cluster; this database keeps one copy of each shard"
            )));
        }
        let _changing = self.changing.lock();
        let mut next = State::clone(&self.state());
        command.apply_to(&mut next)?;
        next.version += 1;
        write(&self.folder, &next)?;
        self.watermark.raise(next.version);
        let next = Arc::new(next);
        *self.state.write() = Arc::clone(&next);
        Ok(next)
    }

    fn begin_commit(&self, _time: Duration) -> Result<u64, Status> {
        loop {
            if let Some(version) = self.oracle.begin(None, false) {
                return Ok(version);
            }
            let _reserving = self.reserving.lock();
            if let Some(version) = self.oracle.begin(None, false) {
                return Ok(version);
            }
            let earlier_end = self.state().version_end;
            let end = Oracle::next_end(earlier_end);
            match self.apply(Command::reserve_versions(end)) {
                Ok(_) => self.oracle.extend(earlier_end, end),
                // On a full disk, documents can still be deleted.
                Err(status) => return self.oracle.begin(None, true).ok_or(status),
            }
        }
    }

    fn end_commit(&self, version: u64, is_in_doubt: bool) -> Result<(), Status> {
        if let Some(visible) = self.oracle.end(version, is_in_doubt) {
            visible.recv().ok();
        }
        Ok(())
    }

    fn member(&self) -> u64 {
        0
    }

    fn running(&self) -> &Mutex<HashSet<u64>> {
        &self.running
    }

    fn is_abandoned(&self, state: &TransactionState) -> bool {
        (state.transaction.as_ref()).is_some_and(|it| !self.running.lock().contains(&it.id))
    }

    fn sync(&self, count: u64) -> Result<(Range<u64>, ReadPoint), Status> {
        if count == 0 {
            return Ok((0..0, self.oracle.read_point()));
        }
        let mut unused = self.unused_numbers.lock();
        if unused.end - unused.start < count {
            let count = count.max(SEQUENCE_BLOCK);
            let end = self
                .apply(Command::ReserveSequenceNumbers { count })?
                .sequence_end;
            *unused = end - count..end;
        }
        unused.start += count;
        Ok((unused.start - count..unused.start, self.oracle.read_point()))
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    fn open(folder: &Path) -> Result<LocalCatalog, Status> {
        LocalCatalog::open(folder, &Arc::default(), &[])
    }

    fn create(catalog: &dyn Catalog, name: &str) -> Result<Arc<State>, Status> {
        let name = name.to_owned();
        let id = catalog
            .apply(Command::Prepare {
                name,
                shards: 2,
                replicas: 0,
            })?
            .last_id;
        catalog.apply(Command::Publish { id, version: 0 })
    }

    #[test]
    fn collections_and_sequence_numbers_outlast_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        let catalog = open(folder.path()).unwrap();
        create(&catalog, "default").unwrap();
        let first = catalog.take_sequence_numbers(3).unwrap();
        let large = catalog.take_sequence_numbers(2 * SEQUENCE_BLOCK).unwrap();
        assert!(first.end <= large.start);

        let catalog = open(folder.path()).unwrap();
        assert_eq!(catalog.get("").unwrap().shards, 2);
        assert!(large.end <= catalog.take_sequence_numbers(1).unwrap().start);
    }

    #[test]
    fn an_id_is_never_used_again() {
        let folder = tempfile::tempdir().unwrap();
        let catalog = open(folder.path()).unwrap();
        let id = create(&catalog, "a").unwrap().last_id;
        let refusal = create(&catalog, "a").unwrap_err();
        assert_eq!(refusal.code(), Code::AlreadyExists);
        catalog.apply(Command::Withdraw { id }).unwrap();
        assert!(catalog.get("a").is_none());
        assert_eq!(catalog.state().unlisted.len(), 1);
        catalog.apply(Command::Forget { id }).unwrap();
        create(&catalog, "a").unwrap();
        assert!(catalog.get("a").unwrap().id > id);
    }

    #[test]
    fn a_damaged_or_newer_file_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        create(&open(folder.path()).unwrap(), "a").unwrap();
        let path = folder.path().join("catalog");
        let bytes = std::fs::read(&path).unwrap();
        let refusal = |bytes: &[u8]| {
            std::fs::write(&path, bytes).unwrap();
            open(folder.path()).err().unwrap()
        };
        for length in 0..bytes.len() {
            assert_eq!(refusal(&bytes[..length]).code(), Code::DataLoss);
        }
        let newer = refusal(&[&[9], &bytes[1..]].concat());
        assert!(newer.message().contains("format version 9"), "{newer}");
    }
}
