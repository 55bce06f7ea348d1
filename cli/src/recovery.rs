//! The command `recover` on a database's folder, of which a part is missing or stale.

use std::path::Path;
use std::sync::Arc;

use tamarack_coordinator::{Coordinator, LocalCatalog, Rebuilt};
use tamarack_durable::Watermarks;
use tamarack_node::{Node, NodeError, Settings};
use tamarack_proto::RECOVERY_ADVICE;
use tamarack_proto::shard::{CreateRequest, ShardId};

use crate::database::{CATALOG_FOLDER, SHARDS_FOLDER, stored_shards};
use crate::failure::{Failure, Outcome};
use crate::folder::{FolderLock, IfMissing, Kind};
use crate::memory::WRITER_CACHE_BYTES;
use crate::output::Output;
use crate::terminal::counted;

struct Recovery<'folder> {
    folder: &'folder Path,
    node: Node,
    accept_loss: bool,
    output: Output,
    has_found_any: bool,
}

pub fn recover(folder: &Path, accept_loss: bool) -> Outcome {
    let _lock = FolderLock::take(folder, Kind::Database, IfMissing::Fail)?;
    let watermarks = Watermarks::open(folder).map_err(|error| Failure::at(folder, error))?;
    let settings = Settings {
        cache_bytes: WRITER_CACHE_BYTES,
        ..Settings::default()
    };
    let node = Node::open_with(&folder.join(SHARDS_FOLDER), settings, watermarks.clone());
    let mut recovery = Recovery {
        folder,
        node: node.map_err(|error| Failure::at(folder, error))?,
        accept_loss,
        output: Output::new(),
        has_found_any: false,
    };
    let catalog = recovery.examine(&watermarks)?;
    if !recovery.has_found_any {
        let cause = "this database is not a cluster, and no part of it is missing or stale";
        return Err(Failure::at(folder, cause));
    }
    if !accept_loss {
        let advice = "nothing was changed; if there is no better copy, add --accept-loss";
        return Err(Failure::Fault(advice.to_owned()));
    }
    catalog.store(&watermarks)?;
    // Opening it tells the shards their specifications.
    let catalog = LocalCatalog::open(&folder.join(CATALOG_FOLDER), &watermarks, &[])?;
    drop(Coordinator::of_catalog(catalog, Arc::new(recovery.node)));
    Ok(())
}

impl Recovery<'_> {
    fn fault(&self, error: NodeError) -> Failure {
        Failure::at(self.folder, error)
    }

    fn report(&mut self, cause: &str, outcome: &str) -> Outcome {
        self.has_found_any = true;
        let verb = if self.accept_loss { "is" } else { "would be" };
        self.output.line(&format!("{cause}; it {verb} {outcome}"))?;
        self.output.flush()
    }

    /// Gives the catalog that the database can go on with.
    fn examine(&mut self, watermarks: &Arc<Watermarks>) -> Outcome<Rebuilt> {
        let present = self.node.shard_ids().map_err(|it| self.fault(it))?;
        for &id in &present {
            self.examine_shard(creation(id, "", 0), "used as it is")?;
        }
        let shards = stored_shards(&self.node, true).map_err(|it| self.fault(it))?;
        let catalog = Rebuilt::from_shards(&self.folder.join(CATALOG_FOLDER), watermarks, &shards)?;
        if let Some(fault) = &catalog.fault {
            self.report(fault, "rebuilt from the shards")?;
        }
        for entry in catalog.collections() {
            let ids = (0..entry.shards).map(|number| entry.shard_id(number));
            for id in ids.filter(|id| !present.contains(id)) {
                self.examine_shard(creation(id, &entry.name, entry.shards), "made anew, empty")?;
            }
        }
        for entry in catalog.collections().iter().filter(|_| self.has_found_any) {
            let own = shards
                .iter()
                .filter(|it| it.shard.is_some_and(|id| id.collection == entry.id));
            let documents = counted(own.map(|it| it.documents).sum(), "document");
            let line = format!(
                "the collection {:?} has {documents} in shards that open",
                entry.name
            );
            self.output.line(&line)?;
        }
        self.output.flush()?;
        Ok(catalog)
    }

    fn examine_shard(&mut self, request: CreateRequest, outcome: &str) -> Outcome {
        match self.node.stored_shard(request.shard.unwrap_or_default()) {
            Ok(_) => Ok(()),
            Err(NodeError::Incomplete(cause)) => {
                let cause = cause.trim_end_matches(RECOVERY_ADVICE);
                self.report(cause.trim_end_matches("; "), outcome)?;
                match self.accept_loss {
                    true => self.node.accept_loss(&request).map_err(|it| self.fault(it)),
                    false => Ok(()),
                }
            }
            Err(damage) => {
                let ShardId { collection, number } = request.shard.unwrap_or_default();
                Err(Failure::Fault(format!(
                    "{SHARDS_FOLDER}/{collection}-{number} cannot be read: {damage}; restore a \
                     backup, or move that folder away to go on without its documents"
                )))
            }
        }
    }
}

fn creation(id: ShardId, collection_name: &str, shards: u32) -> CreateRequest {
    CreateRequest {
        shard: Some(id),
        collection_name: collection_name.to_owned(),
        shards,
    }
}
