//! The catalog as a Raft state machine. Its one command replaces the whole catalog, provided that
//! it is still the one that the proposer changed.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;
use prost::Message;
use tamarack_consensus::{Command, Machine};
use tamarack_durable::files;
use tamarack_proto::cluster::ProposeRequest;

use crate::catalog::State;

pub const FILE_NAME: &str = "state";

#[derive(Message)]
struct Stored {
    #[prost(bytes, tag = "1")]
    progress: Vec<u8>,
    #[prost(message, required, tag = "2")]
    catalog: State,
}

pub struct CatalogMachine {
    folder: PathBuf,
    /// The progress and the catalog, as they are on disk.
    current: RwLock<(Vec<u8>, Arc<State>)>,
}

fn read(folder: &Path) -> io::Result<Stored> {
    let cause = "the file state, which has the catalog, is missing; put it back, or start this \
                 coordinator with an empty folder";
    let missing = || io::Error::new(ErrorKind::InvalidData, cause);
    files::read(&folder.join(FILE_NAME))?.ok_or_else(missing)
}

impl CatalogMachine {
    pub fn create(folder: &Path) -> io::Result<()> {
        files::write(&folder.join(FILE_NAME), &Stored::default())
    }

    pub fn open(folder: &Path) -> io::Result<CatalogMachine> {
        let Stored { progress, catalog } = read(folder)?;
        Ok(CatalogMachine {
            folder: folder.to_owned(),
            current: RwLock::new((progress, Arc::new(catalog))),
        })
    }

    pub fn catalog(&self) -> Arc<State> {
        Arc::clone(&self.current.read().1)
    }

    fn copy(&self) -> Stored {
        let (progress, catalog) = self.current.read().clone();
        let catalog = State::clone(&catalog);
        Stored { progress, catalog }
    }

    fn store(&self, stored: Stored) -> io::Result<()> {
        files::write(&self.folder.join(FILE_NAME), &stored)?;
        *self.current.write() = (stored.progress, Arc::new(stored.catalog));
        Ok(())
    }
}

impl Machine for CatalogMachine {
    fn progress(&self) -> io::Result<Vec<u8>> {
        Ok(self.current.read().0.clone())
    }

    fn apply(&self, commands: Vec<Command>) -> io::Result<Vec<Bytes>> {
        let answers = vec![Bytes::new(); commands.len()];
        let mut stored = self.copy();
        for Command { data, progress, .. } in commands {
            let proposal = ProposeRequest::decode(data)?;
            if let Some(catalog) = proposal.catalog
                && proposal.version == stored.catalog.version
            {
                stored.catalog = catalog;
            }
            stored.progress = progress;
        }
        self.store(stored).map(|()| answers)
    }

    fn checkpoint(&self, folder: &Path) -> io::Result<Vec<u8>> {
        let stored = self.copy();
        std::fs::create_dir(folder)?;
        files::write(&folder.join(FILE_NAME), &stored)?;
        Ok(stored.progress)
    }

    fn install(&self, folder: &Path) -> io::Result<()> {
        self.store(read(folder)?)
    }
}
