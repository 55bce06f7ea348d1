//! Merging segments in the background, so that a shard has few however it was written, and dead
//! documents give their space back.
//!
//! `policy` says what to merge, `job` does one merge, and `scheduler` says when and on which thread.
//! The same jobs rewrite segments of an earlier format, and update segments to what has been
//! declared.
//!
//! Dead documents that the history still covers go to *past segments*, which have no live document.
//! Queries of the present never look at those. They are merged among themselves until they expire.

mod claims;
mod compaction;
mod job;
mod policy;
mod scheduler;

pub use claims::Claims;
pub use compaction::compact;
pub use policy::Tiers;
pub use scheduler::Merger;
