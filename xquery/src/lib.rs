//! The `xquery` crate.

pub mod error;
pub mod fulltext;
pub mod functions;
pub mod regex;
pub mod serialize;
pub mod syntax;
pub mod value;
