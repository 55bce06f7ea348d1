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

/// The largest that HTTP/2 allows. What a stream has received and nobody has read counts against
/// its connection's window, so a smaller one would let a few such streams stop all the others.
/// Memory is bounded by the streams' own windows.
pub const CONNECTION_WINDOW_BYTES: u32 = i32::MAX as u32;
/// Large enough that a sender seldom waits for the receiver's permission to send more.
pub const STREAM_WINDOW_BYTES: u32 = 8 << 20;
pub const FRAME_BYTES: u32 = 1 << 20;

/// The innermost error, which in a network stack is the one that says what happened.
pub fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
