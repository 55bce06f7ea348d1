//! The public API, the shard API and the messages of a cluster, generated from the `.proto` files
//! in `tamarack/`, and the shard API's transport.
//!
//! `coordinator` and `node` call each other only through this crate. What both ends must do alike
//! with a message is here too, such as adding up paths or framing a dump. It knows nothing of the
//! engine.

mod catalog;
mod declared;
pub mod dump;
mod feature_level;
mod interrupt;
mod paths;
mod query_error;
mod service;
mod threads;
mod transport;
mod uris;
pub mod versions;

pub use declared::Refusal;
pub use feature_level::{FEATURE_LEVEL, Feature};
pub use interrupt::{Interrupt, uninterrupted, wait_for};
pub use paths::PathTree;
pub use query_error::{detailed_status, fact_of};
pub use service::{Capacity, Pages, Reply, ShardService, has_lost_replica, with_lost_replica};
pub use threads::Threads;
pub use transport::{
    CONNECTION_WINDOW_BYTES, Credentials, FRAME_BYTES, Link, MOST_MESSAGE_BYTES, RemoteShards,
    STREAM_WINDOW_BYTES, ShardServer, root_cause,
};
pub use uris::{MOST_SHARDS, file_of_record, is_of_file, record_number, shard_of};

/// How the fault of a shard begins that can be read, and will take documents again given room.
pub const NEARLY_FULL: &str = "the disk is nearly full";

/// What to do about a database folder of which a part is missing or stale.
pub const RECOVERY_ADVICE: &str = "put the right one back, or restore a backup; \
    `tamarack recover --db DIR` tells what can be saved without either";

/// Why documents are refused.
pub fn nearly_full(free_bytes: u64, needed_bytes: u64) -> String {
    format!(
        "{NEARLY_FULL}: {} MiB are free, and documents are refused until {} MiB are",
        free_bytes >> 20,
        needed_bytes.div_ceil(1 << 20)
    )
}

/// A segment seldom takes more than so many times the size of the write that brings its documents.
pub const SEGMENT_DISK_FACTOR: u64 = 4;

/// Indexing takes about this many times the size of a write's documents in memory.
pub const WRITE_MEMORY_FACTOR: u64 = 16;

/// A write of up to this size shares a commit with others, and reserves neither memory nor disk.
pub const SMALL_WRITE_BYTES: usize = 64 << 10;

/// Describes the services that only a cluster's members may call.
pub const INTERNAL_DESCRIPTOR_SET: &[u8] =
    include_bytes!(concat!(env!("OUT_DIR"), "/internal.bin"));

/// The public API.
pub mod v1 {
    tonic::include_proto!("tamarack.v1");

    /// For gRPC reflection.
    pub const FILE_DESCRIPTOR_SET: &[u8] =
        include_bytes!(concat!(env!("OUT_DIR"), "/tamarack.v1.bin"));
}

/// What a coordinator asks of a storage node.
pub mod shard {
    tonic::include_proto!("tamarack.shard.v1");

    pub use tamarack_filter::*;

    pub(crate) use crate::shard as v1;

    impl WriteRequest {
        /// The encoded size of the documents that applying it indexes.
        pub fn indexed_bytes(&self) -> u64 {
            let chunks: usize = self.chunks.iter().map(prost::Message::encoded_len).sum();
            let uploaded = self.uploaded.as_ref().map_or(0, |document| document.bytes);
            let spliced = self.spliced.as_ref().map_or(0, |document| document.bytes);
            uploaded.max(spliced).saturating_add(chunks as u64)
        }

        /// Whether it stores one document that it does not carry. That gets a segment of its own.
        pub fn has_large_document(&self) -> bool {
            self.uploaded.is_some() || self.spliced.is_some()
        }

        /// The encoded size of the documents and pieces that applying it stores.
        pub fn stored_bytes(&self) -> u64 {
            let piece = self.piece.as_ref().map_or(0, |piece| piece.data.len());
            self.indexed_bytes().saturating_add(piece as u64)
        }
    }

    impl WriteResponse {
        pub fn of_conflict(cause: conflict::Cause) -> Self {
            Self {
                conflict: Some(Conflict { cause: Some(cause) }),
                ..Self::default()
            }
        }
    }

    impl Change {
        /// Sorts as the feed of changes does.
        pub fn key(&self) -> (u64, bool, u64, u64) {
            (self.version, self.is_put, self.sequence_number, self.record)
        }
    }

    impl ColumnPage {
        /// Makes an entry of the bytes added since the last, as a value of a group.
        pub fn end_value_of(&mut self, group: u32) {
            self.codes.push(self.ends.len() as u32);
            self.ends.push(self.entries.len() as u32);
            self.groups.push(group);
        }
    }

    impl Place {
        /// Sorts as document order does.
        pub fn order(self) -> (u64, u64, u32) {
            (self.sequence_number, self.record, self.node)
        }
    }
}

pub use cluster_package::v1 as cluster;

/// Generated code reaches another package through two levels of modules.
mod cluster_package {
    /// The catalog, and what the members of a cluster tell one another.
    pub mod v1 {
        tonic::include_proto!("tamarack.cluster.v1");

        pub use crate::catalog::member_name;
    }
}

/// Raft's messages.
pub mod raft {
    tonic::include_proto!("tamarack.raft.v1");
}
