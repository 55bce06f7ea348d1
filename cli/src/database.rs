//! A database in one folder, with its engine in this process.
//!
//! ```text
//! DIR/coordinator/   collections
//! DIR/shards/        documents and indexes
//! DIR/watermarks     how far each of those has come
//! ```

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use tamarack_coordinator::{Coordinator, LocalCatalog};
use tamarack_document::reader::Limits;
use tamarack_durable::Watermarks;
use tamarack_node::{Node, NodeError, Settings};
use tamarack_proto::shard::StoredShard;

use crate::failure::{Failure, Outcome};
use crate::folder::{FolderLock, IfMissing, Kind};
use crate::memory;

pub const CATALOG_FOLDER: &str = "coordinator";
pub const SHARDS_FOLDER: &str = "shards";

pub struct Database {
    pub coordinator: Coordinator,
    /// Last, so that it is released after the engine has closed.
    pub lock: FolderLock,
}

impl Database {
    pub fn open(
        folder: &Path,
        if_missing: IfMissing,
        limits: Limits,
        settings: Settings,
    ) -> Outcome<Database> {
        let lock = FolderLock::take(folder, Kind::Database, if_missing)?;
        let watermarks = Watermarks::open(folder).map_err(|error| cannot_open(folder, error))?;
        let node = Node::open_with(&folder.join(SHARDS_FOLDER), settings, watermarks.clone())
            .map_err(|error| cannot_open(folder, error))?;
        // Without watermarks, only the shards' contents can tell that the catalog is stale.
        let shards = stored_shards(&node, watermarks.is_empty())
            .map_err(|error| cannot_open(folder, error))?;
        let catalog = LocalCatalog::open(&folder.join(CATALOG_FOLDER), &watermarks, &shards)
            .map_err(|status| cannot_open(folder, status.message()))?;
        node.expect_sequence_end(catalog.sequence_end());
        Ok(Database {
            coordinator: Coordinator::of_catalog(catalog, Arc::new(node)).with_limits(limits),
            lock,
        })
    }
}

/// A shard that is not read, or cannot be, gives only its id.
pub fn stored_shards(node: &Node, are_read: bool) -> Result<Vec<StoredShard>, NodeError> {
    let describe = |id| {
        let read = are_read.then(|| node.stored_shard(id).ok()).flatten();
        read.unwrap_or_else(|| StoredShard {
            shard: Some(id),
            ..StoredShard::default()
        })
    };
    Ok(node.shard_ids()?.into_iter().map(describe).collect())
}

pub fn node_settings(memory_limit: u64, cache_bytes: u64) -> Settings {
    Settings {
        cache_bytes,
        indexing_bytes: memory::indexing_share(memory_limit, cache_bytes),
        ..Settings::default()
    }
}

pub fn within_memory(limits: Limits, memory_limit: u64) -> Limits {
    Limits {
        memory_bytes: memory::reading_share(memory_limit),
        ..limits
    }
}

pub fn cannot_open(folder: &Path, cause: impl Display) -> Failure {
    Failure::at(folder, format!("cannot open it: {cause}"))
}
