//! A storage node: shards on RocksDB, behind the shard API.
//!
//! A shard takes writes, merges its segments in the background, and answers filters and residuals
//! from snapshots. It knows nothing of other shards or of how a query was planned.

mod committer;
mod error;
mod evaluate;
mod lease;
mod merge;
mod service;
mod shard;
mod store;
mod task;
mod write;

pub use error::NodeError;
pub use service::{Node, Settings};
