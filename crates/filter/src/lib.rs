//! What the planner asks of a shard: filters, residuals and their columns, as protobuf messages.
//!
//! They are part of the shard API. They have a crate of their own so that the planner can build
//! them without knowing the network, the catalog or a lease.

include!(concat!(env!("OUT_DIR"), "/tamarack.shard.v1.rs"));
