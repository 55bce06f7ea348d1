//! The `xquery` crate.
