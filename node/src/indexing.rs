//! What writes and merges share when they build segments: the settings, the memory and the disk.

use tamarack_index::BuildSettings;

use crate::budget::{Budget, Reservation};
use crate::disk::Disk;
use crate::error::Result;

pub struct Indexing {
    pub settings: BuildSettings,
    pub disk: Disk,
    /// What all builds together may take.
    pub memory_bytes: u64,
    memory: Budget,
    space: Budget,
}

impl Indexing {
    pub fn new(settings: BuildSettings, disk: Disk, memory_bytes: u64) -> Indexing {
        Indexing {
            settings,
            disk,
            memory_bytes,
            memory: Budget::default(),
            space: Budget::default(),
        }
    }

    /// Waits until this much is free. What needs more than there is gets all of it.
    pub fn reserve_memory(&self, bytes: u64) -> Option<Reservation<'_>> {
        let capacity = || self.memory_bytes;
        self.memory.reserve(bytes.min(capacity()), capacity)
    }

    /// Fails if the disk's reserve would not be left.
    pub fn reserve_space(&self, bytes: u64) -> Result<Reservation<'_>> {
        let reservation = self.space.reserve(bytes, || self.disk.room());
        reservation.ok_or_else(|| self.disk.refusal(bytes))
    }
}
