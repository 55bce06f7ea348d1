//! What the planner is told about the database.

use std::sync::Arc;

use tamarack_specification::{Modules, Specification};
use tamarack_xquery::Result;
use tamarack_xquery::syntax::Module;

use crate::analysis::facts::Assumptions;

/// What a plan may depend on besides its query. The answers must stay the same throughout one
/// query, and each is asked for only if it is needed.
pub trait Environment {
    fn default_collection(&self) -> &str;

    fn collection_names(&self) -> Result<Vec<&str>>;

    /// The specification that is in force for a collection.
    fn specification(&self, collection: &str) -> Result<Option<Arc<Specification>>>;

    /// Whether any collection has a specification, so that stored text may have a conversion.
    fn has_specifications(&self) -> Result<bool>;

    /// Whether every shard knows the lookups and requests that release 0.1 lacks.
    fn shards_are_current(&self) -> Result<bool>;

    fn stored_modules(&self) -> Result<Modules>;
}

pub fn assumptions(environment: &dyn Environment) -> Result<Assumptions> {
    Ok(Assumptions {
        may_convert: environment.has_specifications()?,
        shards_are_current: environment.shards_are_current()?,
        literals: Vec::new(),
    })
}

pub fn modules_for(module: &Module, environment: &dyn Environment) -> Result<Modules> {
    Ok(match Modules::imports(module).next() {
        Some(_) => environment.stored_modules()?,
        None => Modules::default(),
    })
}
