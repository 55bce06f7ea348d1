//! A storage node: shards on RocksDB, behind the shard API.
//!
//! A shard takes writes, merges its segments in the background, and answers filters and residuals
//! from snapshots. It knows nothing of other shards or of how a query was planned. A [`Node`] has
//! the only copy of each of its shards, and a [`ClusterNode`] has replicas, which Raft keeps alike.

mod budget;
mod cluster;
mod commit;
mod contents;
mod counted_terms;
mod declared;
mod disk;
mod edit;
mod effects;
mod error;
mod evaluate;
mod fence;
mod history;
mod indexing;
mod inspection;
mod lease;
mod lifetimes;
mod merge;
mod operand;
mod read_service;
mod receipts;
mod recovery;
mod resources;
mod service;
mod shard;
mod shards;
mod sink;
mod snapshot;
mod splices;
mod staging;
mod steps;
mod store;
mod task;
#[cfg(test)]
mod testing;
mod uploads;
mod verification;
mod write;
mod write_queue;

pub use cluster::ClusterNode;
pub use disk::Disk;
pub use error::NodeError;
pub use evaluate::evaluating_threads;
pub use merge::Tiers;
pub use resources::Settings;
pub use service::Node;
pub use tamarack_index::BuildSettings;
