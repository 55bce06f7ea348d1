//! The shard API over gRPC: [`ShardServer`] puts any [`crate::ShardService`] on a socket, and
//! [`RemoteShards`] is that service at the other end.

mod client;
mod link;
mod server;

pub use client::RemoteShards;
pub use link::{Credentials, Link};
pub use server::ShardServer;

/// A write carries whole documents, whose size the coordinator has limited already.
pub const MOST_MESSAGE_BYTES: usize = u32::MAX as usize;
