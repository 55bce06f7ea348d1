//! The `xquery` crate.

pub mod error;
pub mod functions;
pub mod value;
