//! A store's version, which says in what format new segments are written.
//!
//! A store of version 1 has nothing that release 0.1 cannot read or safely ignore. One of version 2
//! has segments of either format.

use std::sync::atomic::Ordering;

use rocksdb::{DB, WriteBatch};

use super::Store;
use super::keys::VERSION_KEY;
use crate::error::{NodeError, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    One,
    Two,
}

impl Format {
    pub(super) fn version(self) -> &'static [u8] {
        match self {
            Format::One => b"1",
            Format::Two => b"2",
        }
    }

    pub(super) fn of(database: &DB) -> Result<Format> {
        let version = database.get(VERSION_KEY)?.unwrap_or_default();
        let mut known = [Format::One, Format::Two].into_iter();
        let format = known.find(|format| format.version() == version);
        format.ok_or_else(|| NodeError::UnknownFormat {
            found: format!("{:?}", String::from_utf8_lossy(&version)),
            known: "1 and 2",
        })
    }
}

impl Store {
    /// The format in which new segments must be written.
    pub fn format(&self) -> Format {
        match self.is_format_two.load(Ordering::Acquire) {
            true => Format::Two,
            false => Format::One,
        }
    }

    /// False only for a replica whose cluster may still have a member of an older release.
    pub fn may_raise_format(&self) -> bool {
        self.format() == Format::Two || self.handle.claim.stores.allows_format_two()
    }

    /// Makes it a store of version 2, synced. Does nothing if it is one, or may not be raised.
    pub fn raise_format(&self) -> Result<()> {
        if self.format() == Format::One && self.may_raise_format() {
            let mut batch = WriteBatch::default();
            batch.put(VERSION_KEY, Format::Two.version());
            self.handle.write_synced(batch)?;
            self.is_format_two.store(true, Ordering::Release);
        }
        Ok(())
    }
}
