//! Bringing a file that has just been written back into the operating system's cache.
//!
//! RocksDB's writer of table files drops them from that cache, and cannot be told not to from Rust.
//! The next query or merge would wait for the disk. But asking for a whole file at once fills the
//! disk's queue, and lookups then wait behind it. So a large part is read back at the pace at which
//! it is written. All this is only advice, and a failure is none of the write's.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// Linux shortens a request to the device's read-ahead, which by default is this.
const STEP_BYTES: u64 = 128 << 10;
/// How many steps may be under way when no writing sets the pace.
const STEPS_AT_ONCE: u64 = 16;

pub struct ReadBack {
    file: File,
    bytes: u64,
    /// How much has been asked for, and how much should have been.
    asked: u64,
    due: u64,
}

impl ReadBack {
    /// `None` on a system where RocksDB drops nothing.
    pub fn of(path: &Path, bytes: u64) -> Option<Self> {
        Some(Self {
            file: File::open(path)
                .ok()
                .filter(|_| cfg!(target_os = "linux"))?,
            bytes,
            asked: 0,
            due: 0,
        })
    }

    pub fn advance(&mut self, bytes: u64) {
        self.due = self.bytes.min(self.due + bytes);
        while self.asked < self.due {
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fadvise(
                &self.file,
                self.asked,
                std::num::NonZero::new(STEP_BYTES),
                rustix::fs::Advice::WillNeed,
            );
            self.asked += STEP_BYTES;
        }
    }

    /// Asks for the rest: a little at a time, waiting for each, or else all at once.
    pub fn finish(mut self, is_paced: bool) {
        while self.due < self.bytes {
            self.advance(STEPS_AT_ONCE * STEP_BYTES);
            if is_paced {
                let _ = self.file.read_at(&mut [0], self.due - 1);
            }
        }
    }
}
