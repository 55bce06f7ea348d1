//! Table files that are written beside a store and then moved into it, past the log and the
//! memtable.

use std::path::{Path, PathBuf};

use rocksdb::IngestExternalFileOptions;

use super::Store;
use crate::error::Result;

pub const STAGING_FOLDER: &str = "staging";

/// Dropping them removes those that were not ingested.
pub struct StagedFiles {
    folder: PathBuf,
    paths: Vec<PathBuf>,
}

impl StagedFiles {
    /// Gives the path at which to write one more.
    pub fn add(&mut self, name: &str) -> PathBuf {
        let path = self.folder.join(name);
        self.paths.push(path.clone());
        path
    }

    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }
}

impl Drop for StagedFiles {
    fn drop(&mut self) {
        for path in &self.paths {
            // What a failure leaves is removed at the next start.
            let _ = std::fs::remove_file(path);
        }
    }
}

pub fn clear(store_folder: &Path) -> std::io::Result<()> {
    let folder = store_folder.join(STAGING_FOLDER);
    match folder.exists() {
        true => std::fs::remove_dir_all(folder),
        false => Ok(()),
    }
}

impl Store {
    pub(super) fn staged_files(&self) -> Result<StagedFiles> {
        let folder = self.handle.folder().join(STAGING_FOLDER);
        // Without its parents, so that the folder of a removed shard does not come back.
        match std::fs::create_dir(&folder) {
            Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(error.into()),
            _ => Ok(StagedFiles {
                folder,
                paths: Vec::new(),
            }),
        }
    }

    /// All or none of them, and synced.
    pub(super) fn ingest(&self, files: StagedFiles) -> Result<()> {
        let mut options = IngestExternalFileOptions::default();
        options.set_move_files(true);
        let paths = files.paths().to_vec();
        (self.handle).write(|database| database.ingest_external_file_opts(&options, paths))
    }
}
