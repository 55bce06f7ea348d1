//! The public API over a set of shards: collections, writes, queries, and a cluster's metadata and
//! healing.
//!
//! It reaches shards only through the shard API, and knows nothing of how they store anything. Each
//! module uses only those in the rows below it:
//!
//! ```text
//! service
//! load   restore   query
//! write   indexes
//! inspector
//! commit   epochs
//! cluster
//! collections   specifications
//! catalog   blocking
//! ```

// The layout of a future that reaches into openraft is deeper than the compiler's default allows.
#![recursion_limit = "256"]

mod blocking;
mod catalog;
mod cluster;
mod collections;
mod commit;
mod compaction;
mod epochs;
mod indexes;
mod inspector;
mod load;
mod query;
mod restore;
mod service;
mod specifications;
mod write;

pub use catalog::{LocalCatalog, Rebuilt};
pub use cluster::Cluster;
pub use query::{QueryLimits, RunningLimits};
pub use service::{Coordinator, ReadOnly};
