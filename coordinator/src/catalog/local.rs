//! The catalog of a database that is no cluster: one file, replaced as a whole.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use tamarack_consensus::durable;
use tonic::Status;

use super::{Catalog, Command, SOURCE_BLOCK, State};

const FILE_NAME: &str = "catalog";

pub(crate) struct LocalCatalog {
    folder: PathBuf,
    state: RwLock<Arc<State>>,
    /// Held while a change is written.
    changing: Mutex<()>,
    unused_sources: Mutex<Range<u64>>,
}

fn unreadable(error: io::Error) -> Status {
    match error.kind() {
        ErrorKind::InvalidData => Status::data_loss(error.to_string()),
        ErrorKind::Unsupported => Status::failed_precondition(error.to_string()),
        _ => Status::internal(format!("cannot read the catalog: {error}")),
    }
}

impl LocalCatalog {
    /// With no file, the catalog is empty.
    pub fn open(folder: &Path) -> Result<LocalCatalog, Status> {
        let state = durable::read(&folder.join(FILE_NAME)).map_err(unreadable)?;
        Ok(LocalCatalog {
            folder: folder.to_owned(),
            state: RwLock::new(Arc::new(state.unwrap_or_default())),
            changing: Mutex::default(),
            unused_sources: Mutex::new(0..0),
        })
    }
}

impl Catalog for LocalCatalog {
    fn state(&self) -> Arc<State> {
        Arc::clone(&self.state.read())
    }

    fn is_shared(&self) -> bool {
        false
    }

    fn check_files(&self) -> io::Result<()> {
        durable::read::<State>(&self.folder.join(FILE_NAME)).map(drop)
    }

    fn refresh(&self) -> Result<(), Status> {
        Ok(())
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
        durable::create_folder(&self.folder)
            .and_then(|()| durable::write(&self.folder.join(FILE_NAME), &next))
            .map_err(|error| Status::internal(format!("cannot write the catalog: {error}")))?;
        let next = Arc::new(next);
        *self.state.write() = Arc::clone(&next);
        Ok(next)
    }

    fn take_sources(&self, count: u64) -> Result<Range<u64>, Status> {
        let mut unused = self.unused_sources.lock();
        if unused.end - unused.start < count {
            let count = count.max(SOURCE_BLOCK);
            let end = self.apply(Command::ReserveSources { count })?.sources_end;
            *unused = end - count..end;
        }
        unused.start += count;
        Ok(unused.start - count..unused.start)
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    fn create(catalog: &dyn Catalog, name: &str) -> Result<Arc<State>, Status> {
        let name = name.to_owned();
        let id = catalog
            .apply(Command::Prepare {
                name,
                shards: 2,
                replicas: 0,
            })?
            .last_id;
        catalog.apply(Command::Publish { id })
    }

    #[test]
    fn collections_and_sources_outlast_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        let catalog = LocalCatalog::open(folder.path()).unwrap();
        create(&catalog, "default").unwrap();
        let first = catalog.take_sources(3).unwrap();
        let large = catalog.take_sources(2 * SOURCE_BLOCK).unwrap();
        assert!(first.end <= large.start);

        let catalog = LocalCatalog::open(folder.path()).unwrap();
        assert_eq!(catalog.get("").unwrap().shards, 2);
        assert!(large.end <= catalog.take_sources(1).unwrap().start);
    }

    #[test]
    fn an_id_is_never_used_again() {
        let folder = tempfile::tempdir().unwrap();
        let catalog = LocalCatalog::open(folder.path()).unwrap();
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
        create(&LocalCatalog::open(folder.path()).unwrap(), "a").unwrap();
        let path = folder.path().join("catalog");
        let bytes = std::fs::read(&path).unwrap();
        let refusal = |bytes: &[u8]| {
            std::fs::write(&path, bytes).unwrap();
            LocalCatalog::open(folder.path()).err().unwrap()
        };
        for length in 0..bytes.len() {
            assert_eq!(refusal(&bytes[..length]).code(), Code::DataLoss);
        }
        let newer = refusal(&[&[9], &bytes[1..]].concat());
        assert!(newer.message().contains("format version 9"), "{newer}");
    }
}
