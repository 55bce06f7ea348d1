//! The public API, the shard API and the messages of a cluster, generated from the `.proto` files
//! in `tamarack/`, and the shard API's transport.
//!
//! `coordinator` and `node` call each other only through this crate. What both ends must do alike
//! with a message is here too, such as adding up paths or framing a dump. It knows nothing of the
//! engine.

mod catalog;
mod declared;
pub mod dump;
mod paths;
mod query_error;
mod service;
mod transport;

pub use declared::Refusal;
pub use paths::PathTree;
pub use query_error::{detailed_status, fact_of};
pub use service::{Pages, Reply, ShardService};
pub use transport::{Credentials, Link, MOST_MESSAGE_BYTES, RemoteShards, ShardServer};

/// How the fault of a shard begins that can be read, and will take documents again given room.
pub const NEARLY_FULL: &str = "the disk is nearly full";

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

    pub(crate) use crate::shard as v1;

    impl Place {
        /// Sorts as document order does.
        pub fn order(self) -> (u64, u64, u32) {
            (self.source, self.record, self.node)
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
