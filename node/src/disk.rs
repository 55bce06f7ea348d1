//! Keeping some of the disk free, for logs, merges and the deletions that make room again.

use std::io;
use std::path::{Path, PathBuf};

use tamarack_proto::NEARLY_FULL;
use tamarack_proto::shard::{DescribeResponse, WriteRequest};
use tonic::Status;

/// The default reserve is a twentieth of the disk, up to this.
const DEFAULT_RESERVE_BYTES: u64 = 256 << 20;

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

    /// A disk that cannot be measured is left to fail by itself.
    fn shortage(&self) -> Option<String> {
        let space = self.space().ok().filter(|it| it.free < it.reserve)?;
        Some(format!(
            "{NEARLY_FULL}: {} MiB are free, and documents are refused until {} MiB are",
            space.free >> 20,
            space.reserve.div_ceil(1 << 20)
        ))
    }

    pub(crate) fn admit(&self, write: &WriteRequest) -> Result<(), Status> {
        let shortage = write.chunks.first().and_then(|_| self.shortage());
        shortage.map_or(Ok(()), |cause| Err(Status::resource_exhausted(cause)))
    }

    pub(crate) fn annotate(&self, mut shard: DescribeResponse) -> DescribeResponse {
        if let Some(shortage) = self.shortage() {
            shard.fault = shortage;
        }
        shard
    }
}
