//! Raft groups for any state machine: openraft, with its log in RocksDB and its messages over
//! tonic.
//!
//! A *member* is a process of a cluster. It runs *peers*, each of which belongs to one [`Group`]. A
//! peer's id is never used again: one that has lost its log has also lost the promises that it
//! made, and must rejoin under a new id. A shard's replica is a peer, and so is a coordinator's
//! copy of the catalog.
//!
//! What all members share is here too: their identities, heartbeats and connections.
//! This crate knows nothing of documents.

mod catch_up;
mod checkpoint;
mod directory;
mod driver;
mod forced_recovery;
mod group;
mod heartbeat;
mod host;
mod identity;
mod leader;
mod log;
mod machine;
mod network;
mod peer;
mod reconfiguration;
mod retirement;
#[cfg(test)]
mod tests;
mod wire;

pub use directory::{Directory, Lane, StreamSlot, describe_failure};
pub use forced_recovery::force_recovery;
pub use group::Group;
pub use heartbeat::{ClusterMember, keep_sending_heartbeats};
pub use host::Host;
pub use identity::{LocalMember, Settings, random};
pub use leader::{LEADER_TIMEOUT, Leader};
pub use log::Log;
pub use machine::{Command, Machine};
pub use peer::Peer;

/// Runs work that waits for the disk.
pub async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> std::io::Result<T> + Send + 'static,
) -> std::io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
