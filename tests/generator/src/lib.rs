//! Evidence that an index never changes an answer: random documents, writes and queries, answered
//! with and without indexes, on one shard and on several. Reads of the past and the feed of changes
//! are compared with a plain model.
//!
//! A run is a series of *trials*. Each makes a pair of databases, takes them through several
//! *states*, and asks many queries in each state. A trial depends only on the seed and its number,
//! apart from the moments at which background merges finish.
//!
//! This crate sees the engine only through the public API.

mod comparison;
mod database;
mod derivation;
mod failure;
mod grammar;
mod history;
mod past;
mod query;
mod report;
mod shrinking;
mod trial;

pub use report::Report;
pub use trial::{Options, run};
