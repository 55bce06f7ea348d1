//! Declared indexes and stored modules: changing them, heeding them in writes, and reporting on them.
//!
//! Every function here may block.

mod advice;
mod change;
mod check;
mod inspector;
mod modules;
mod report;
mod service;
mod write;

use std::sync::Arc;

use tamarack_proto::shard::{Module, Source};
use tamarack_specification::{Modules, Specification};
use tonic::Status;

pub use change::{Resumer, declare_if_new, is_changing, resume};
pub use report::warnings;
pub use write::{Claiming, Documents, Refused, store};

pub fn modules_of(modules: &[Module]) -> Modules {
    modules.iter().map(Module::as_pair).collect()
}

/// Of a source that the catalog holds, and that was therefore read once before.
pub fn read(source: &Source) -> Result<Arc<Specification>, Status> {
    Specification::read(&source.text, &modules_of(&source.modules)).map_err(|mistake| {
        Status::failed_precondition(format!(
            "the stored index specification cannot be read: {mistake}"
        ))
    })
}

fn on_deep_stack<T: Send>(work: impl FnOnce() -> Result<T, Status> + Send) -> Result<T, Status> {
    tamarack_specification::on_deep_stack(work)
        .map_err(|error| Status::resource_exhausted(error.message()))?
}
