//! XQuery 3.1 with full-text search and updates: parser, printer, values, functions and evaluator.
//!
//! A query is [parsed](parse) into a [`syntax`] tree, which a planner may rewrite; the tree is
//! [compiled](compile) into a [`Program`]; and an [`Evaluation`] runs the program, pushing its
//! items to the caller. Documents come through the [`Host`] trait: this crate knows no storage,
//! index or network, and does no I/O.
//!
//! Each module uses only those after it: `evaluator`, `compiler`, `program`, `functions`, `update`,
//! `search`, `fulltext`, `serialize`, `regex`, `syntax`, `tuples`, `value`, `limits`, and last `error`,
//! `uri` and `normalization`.

mod compiler;
pub mod error;
mod evaluator;
pub mod fulltext;
pub mod functions;
mod limits;
mod normalization;
mod program;
pub mod regex;
pub mod search;
pub mod serialize;
pub mod syntax;
pub mod tuples;
mod update;
pub mod uri;
pub mod value;

pub use compiler::{CompileOptions, ModuleResolver, ModuleSource, compile, compile_with};
pub use error::{Code, Error, Result};
pub use evaluator::{Deferred, Evaluation, Flow, Host, NoDocuments, Options, PlannedOutcome, Sink};
pub use limits::{
    DEFAULT_MEMORY_LIMIT, MeteredAllocator, fit_stacks_within, has_deep_stack, memory_for_buffers,
    memory_in_use, note_freed_elsewhere, set_memory_ceiling, stack_size,
};
pub use program::{Program, VariableSlot};
pub use syntax::parse;
pub use update::{Change, Updates};
