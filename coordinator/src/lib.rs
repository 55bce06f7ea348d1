//! The public API over a set of shards: collections, loading, planning, scatter and gather,
//! and a cluster's metadata and healing.
//!
//! It reaches shards only through the shard API, and knows nothing of how they store anything.

// The layout of a future that reaches into openraft is deeper than the compiler's default allows.
#![recursion_limit = "256"]

mod admin;
mod catalog;
mod cluster;
mod collections;
mod declared;
mod documents;
mod flight;
mod load;
mod query;
mod restore;
mod service;
mod verify;
mod write;

pub use catalog::{LocalCatalog, Rebuilt};
pub use cluster::Cluster;
pub use query::{QueryLimits, Supervision};
pub use service::Coordinator;
