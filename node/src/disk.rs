//! Keeping some of the disk free, for logs, merges and the deletions that make room again.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tamarack_proto::shard::{DescribeResponse, WriteRequest};
use tamarack_proto::{NEARLY_FULL, nearly_full};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{NodeError, Result};

/// The default reserve is a twentieth of the disk, up to this.
const DEFAULT_RESERVE_BYTES: u64 = 256 << 20;
/// A merge may use the reserve but for a quarter of it, up to this, which is left to the logs.
const LOGS_RESERVE_BYTES: u64 = 64 << 20;

#[derive(Clone)]
pub struct Disk {
    folder: PathBuf,
    reserve_bytes: Option<u64>,
}

/// In bytes.
pub struct Space {
    pub free: u64,
    pub total: u64,
    pub reserve: u64,
}

impl Disk {
    pub fn new(folder: &Path, reserve_bytes: Option<u64>) -> Disk {
        Disk {
            folder: folder.to_owned(),
            reserve_bytes,
        }
    }

    pub fn space(&self) -> io::Result<Space> {
        let state = rustix::fs::statvfs(&self.folder)?;
        let total = state.f_blocks.saturating_mul(state.f_frsize);
        Ok(Space {
            free: state.f_bavail.saturating_mul(state.f_frsize),
            total,
            reserve: (self.reserve_bytes).unwrap_or(DEFAULT_RESERVE_BYTES.min(total / 20)),
        })
    }

    /// Equal for the folders of one file system of one machine, where the system tells machines
    /// apart.
    pub(crate) fn id(&self) -> Option<u64> {
        let machine = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
        let device = self.folder.metadata().ok()?.dev();
        Some(xxh3_64(format!("{machine}{device}").as_bytes()))
    }

    /// What is free beyond the reserve. A disk that cannot be measured is left to fail by itself.
    pub(crate) fn room(&self) -> u64 {
        let space = self.space();
        space.map_or(u64::MAX, |space| space.free.saturating_sub(space.reserve))
    }

    pub(crate) fn refusal(&self, needed: u64) -> NodeError {
        NodeError::NoRoom(self.space().map_or(NEARLY_FULL.to_owned(), |space| {
            nearly_full(space.free, space.reserve.saturating_add(needed))
        }))
    }

    /// Refuses documents once the reserve has been reached.
    pub(crate) fn admit(&self, write: &WriteRequest) -> Result<()> {
        match write.stored_bytes() > 0 && self.room() == 0 {
            true => Err(self.refusal(0)),
            false => Ok(()),
        }
    }

    pub(crate) fn admit_merge(&self, bytes: u64) -> Result<()> {
        let Ok(Space { free, reserve, .. }) = self.space() else {
            return Ok(());
        };
        let needed = bytes + LOGS_RESERVE_BYTES.min(reserve / 4);
        match free < needed {
            true => Err(NodeError::NoRoom(format!(
                "{NEARLY_FULL}: {} MiB are free, and a merge waits until {} MiB are",
                free >> 20,
                needed.div_ceil(1 << 20)
            ))),
            false => Ok(()),
        }
    }

    pub(crate) fn annotate(&self, mut shard: DescribeResponse) -> DescribeResponse {
        if self.room() == 0 {
            shard.fault = self.refusal(0).to_string();
        }
        shard
    }
}
