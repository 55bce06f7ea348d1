//! The public API over a set of shards: collections, loading, planning, scatter and gather.
//!
//! It reaches shards only through the shard API, and knows nothing of how they store anything.

mod catalog;
mod collections;
mod documents;
mod load;
mod plan;
mod query;
mod service;

pub use plan::RULES;
pub use query::QueryLimits;
pub use service::Coordinator;
