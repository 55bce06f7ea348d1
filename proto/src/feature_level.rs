//! Feature levels, which let a cluster be upgraded one member at a time.
//!
//! A cluster's level is in its catalog. It rises once every member runs a release that knows a
//! higher one, and from then on older releases are kept out. Whatever an older member could not
//! read, or would apply differently, is a [`Feature`], and is neither written nor sent before that.
//! A field that an older member may safely ignore needs none.

use crate::cluster::{Catalog, Member};

/// The highest level that this release knows.
pub const FEATURE_LEVEL: u32 = 3;
/// That of release 0.1, which leaves the field unset.
const FIRST_LEVEL: u32 = 1;

#[derive(Clone, Copy, Debug)]
pub enum Feature {
    /// [`crate::shard::Trim::by_uri`].
    TrimByUri,
    /// Shards of version 2, whose checkpoints go to other members.
    Segments,
    /// What filters and residuals have gained, such as [`crate::shard::Column::uri`],
    /// [`crate::shard::Search`] and [`crate::shard::Grouping`].
    Lookups,
    /// [`crate::shard::UploadPiece`], and the writes that end an upload.
    Pieces,
    /// `inline` in a specification.
    InlineElements,
    /// Versions, and all that rests on them: [`crate::shard::CommitStep`], [`crate::shard::View`] and
    /// [`crate::ShardService::compact`].
    Commits,
}

impl Feature {
    fn level(self) -> u32 {
        match self {
            Feature::TrimByUri => 2,
            Feature::Segments
            | Feature::Lookups
            | Feature::Pieces
            | Feature::InlineElements
            | Feature::Commits => 3,
        }
    }
}

impl Catalog {
    pub fn level(&self) -> u32 {
        self.feature_level.max(FIRST_LEVEL)
    }

    pub fn allows(&self, feature: Feature) -> bool {
        self.level() >= feature.level()
    }
}

impl Member {
    pub fn level(&self) -> u32 {
        self.feature_level.max(FIRST_LEVEL)
    }
}
