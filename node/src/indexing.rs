//! What writes and merges share when they build segments: the settings, the memory and the disk.

use tamarack_index::BuildSettings;

use crate::budget::{Budget, Reservation};
use crate::disk::Disk;
use crate::error::Result;
use crate::merge::Tiers;
use crate::staging::INDEXING_MEMORY_FACTOR;
use crate::store::Store;

pub struct Indexing {
    pub settings: BuildSettings,
    pub tiers: Tiers,
    pub disk: Disk,
    /// What all builds together may take.
    pub memory_bytes: u64,
    memory: Budget,
    space: Budget,
}

impl Indexing {
    pub fn new(
        mut settings: BuildSettings,
        tiers: Tiers,
        disk: Disk,
        memory_bytes: u64,
    ) -> Indexing {
        let fitting = usize::try_from(memory_bytes / INDEXING_MEMORY_FACTOR).unwrap_or(usize::MAX);
        settings.window_bytes = settings.window_bytes.min(fitting).max(1);
        Indexing {
            settings,
            tiers,
            disk,
            memory_bytes,
            memory: Budget::default(),
            space: Budget::default(),
        }
    }

    /// Tiers whose merges fit the disk. Those that give format 1 must also fit the memory.
    pub fn tiers_that_fit(&self, store: &Store) -> Tiers {
        let most_bytes = match store.may_raise_format() {
            true => self.disk.room() / 2,
            false => self.settings.window_bytes as u64,
        };
        Tiers {
            most_bytes: most_bytes.min(self.tiers.most_bytes),
            ..self.tiers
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
