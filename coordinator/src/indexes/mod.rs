//! Index specifications and stored modules: changing them, reporting on them and suggesting them.
//!
//! Every function here may block.

pub mod advice;
pub mod change;
mod check;
pub mod modules;
pub mod report;
pub mod resumption;
