//! The files to which a query spills what does not fit in its memory.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::rc::Rc;
use std::sync::Arc;

use tamarack_xquery::tuples::{Scratch, ScratchFile};
use tamarack_xquery::{Error, Result};

use crate::catalog::Catalog;

/// A query's files may together be so many times as large as its memory limit.
const SHARE_OF_MEMORY: u64 = 32;

pub struct ScratchSpace {
    catalog: Arc<dyn Catalog>,
    most_bytes: u64,
    used_bytes: Rc<Cell<u64>>,
}

impl ScratchSpace {
    pub fn new(catalog: Arc<dyn Catalog>, memory_limit: usize) -> Self {
        Self {
            catalog,
            most_bytes: (memory_limit as u64).saturating_mul(SHARE_OF_MEMORY),
            used_bytes: Rc::default(),
        }
    }
}

fn unusable(error: io::Error) -> Error {
    Error::limit(format!(
        "the query needs more than its memory, and cannot spill to disk: {error}"
    ))
}

impl Scratch for ScratchSpace {
    fn file(&self) -> Result<Box<dyn ScratchFile>> {
        Ok(Box::new(SpillFile {
            file: self.catalog.temporary_file().map_err(unusable)?,
            length: 0,
            most_bytes: self.most_bytes,
            used_bytes: Rc::clone(&self.used_bytes),
        }))
    }
}

struct SpillFile {
    file: File,
    length: u64,
    most_bytes: u64,
    used_bytes: Rc<Cell<u64>>,
}

impl ScratchFile for SpillFile {
    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.length += bytes.len() as u64;
        self.used_bytes.update(|used| used + bytes.len() as u64);
        if self.used_bytes.get() > self.most_bytes {
            return Err(Error::limit(format!(
                "the query needs more than its {} MiB of disk, which is {SHARE_OF_MEMORY} times its memory",
                self.most_bytes >> 20
            )));
        }
        self.file.write_all(bytes).map_err(unusable)
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.file.read_exact_at(bytes, offset).map_err(unusable)
    }
}

impl Drop for SpillFile {
    fn drop(&mut self) {
        self.used_bytes.update(|used| used - self.length);
    }
}
