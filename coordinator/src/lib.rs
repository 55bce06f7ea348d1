//! The public API over a set of shards: collections, loading, planning, scatter and gather.
//!
//! It reaches shards only through the shard API, and knows nothing of how they store anything.

#[allow(dead_code)]
mod catalog;
