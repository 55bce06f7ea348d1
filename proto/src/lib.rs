//! The public API, the shard API and the messages of a cluster, generated from the `.proto` files beside this crate.
//!
//! This is the only place where `coordinator` and `node` meet. It holds no engine logic.

mod catalog;
mod query_error;
mod service;
mod transport;

pub use query_error::{detailed_status, fact_of};
pub use service::{Pages, Reply, ShardService};
pub use transport::{MOST_MESSAGE_BYTES, RemoteShards, ShardServer};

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

    impl Place {
        /// Sorts as document order does.
        pub fn order(self) -> (u64, u64, u32) {
            (self.source, self.record, self.node)
        }
    }
}

/// The catalog, and what the members of a cluster tell one another.
pub mod cluster {
    tonic::include_proto!("tamarack.cluster.v1");

    pub use crate::catalog::member_name;
}

/// Raft's messages.
pub mod raft {
    tonic::include_proto!("tamarack.raft.v1");
}
