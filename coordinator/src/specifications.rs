//! Reading the index specifications and stored modules that the catalog holds as text.

use std::sync::Arc;

use tamarack_proto::shard::{Module, SpecificationText};
use tamarack_specification::{Modules, Specification};
use tonic::Status;

pub fn modules_of(modules: &[Module]) -> Modules {
    modules.iter().map(Module::as_pair).collect()
}

/// Of a source that the catalog holds, and that was therefore read once before.
pub fn read(source: &SpecificationText) -> Result<Arc<Specification>, Status> {
    Specification::read(&source.text, &modules_of(&source.modules)).map_err(|mistake| {
        Status::failed_precondition(format!(
            "the stored index specification cannot be read: {mistake}"
        ))
    })
}

pub fn on_deep_stack<T: Send>(
    work: impl FnOnce() -> Result<T, Status> + Send,
) -> Result<T, Status> {
    tamarack_specification::on_deep_stack(work)
        .map_err(|error| Status::resource_exhausted(error.message()))?
}
