//! A database in one folder, with its engine in this process.
//!
//! ```text
//! DIR/coordinator/   collections
//! DIR/shards/        documents and indexes
//! ```

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use tamarack_coordinator::Coordinator;
use tamarack_document::reader::Limits;
use tamarack_node::{Node, Settings};

use crate::failure::{Failure, Outcome};
use crate::folder::{Claim, IfMissing, Kind};

pub struct Database {
    pub coordinator: Coordinator,
    /// Last, so that it is released after the engine has closed.
    pub claim: Claim,
}

impl Database {
    pub fn open(
        folder: &Path,
        if_missing: IfMissing,
        limits: Limits,
        settings: Settings,
    ) -> Outcome<Database> {
        let claim = Claim::take(folder, Kind::Database, if_missing)?;
        let node = Node::open_with(&folder.join("shards"), settings)
            .map_err(|error| cannot_open(folder, error))?;
        let coordinator = Coordinator::open(&folder.join("coordinator"), Arc::new(node))
            .map_err(|status| cannot_open(folder, status.message()))?;
        Ok(Database {
            coordinator: coordinator.with_limits(limits),
            claim,
        })
    }
}

pub fn node_settings(cache_bytes: u64) -> Settings {
    Settings {
        cache_bytes,
        ..Settings::default()
    }
}

pub fn cannot_open(folder: &Path, cause: impl Display) -> Failure {
    Failure::at(folder, format!("cannot open it: {cause}"))
}
