//! What the shards in a folder say of themselves, by which a catalog is checked or rebuilt.

use tamarack_proto::shard::{CreateRequest, ShardId, StoredShard};

use crate::declared::Declared;
use crate::error::{NodeError, Result};
use crate::service::Node;
use crate::shards::creation_of;

const SAMPLED_URIS: usize = 32;

impl Node {
    /// Those that have a folder, in order. None is opened.
    pub fn shard_ids(&self) -> Result<Vec<ShardId>> {
        let id = |name: &str| {
            let (collection, number) = name.split_once('-')?;
            Some(ShardId {
                collection: collection.parse().ok()?,
                number: number.parse().ok()?,
            })
        };
        let mut ids = Vec::new();
        for entry in self.shards.folder.read_dir()? {
            ids.extend(entry?.file_name().to_str().and_then(id));
        }
        ids.sort_by_key(|id| (id.collection, id.number));
        Ok(ids)
    }

    /// Tells how far the catalog had counted when it was opened. A shard that is further takes no
    /// write, which would lose to its older documents.
    pub fn expect_sequence_end(&self, end: u64) {
        self.shards.catalog_check.lock().sequence_end = Some(end);
    }

    /// Opens the shard.
    pub fn stored_shard(&self, id: ShardId) -> Result<StoredShard> {
        let shard = self.shards.get(Some(id))?;
        let (creation, snapshot) = (creation_of(&shard)?, shard.snapshot());
        let mut uris = Vec::new();
        for live in &snapshot.segments {
            if uris.len() < SAMPLED_URIS {
                live.stored.index.each_uri_with_prefix("", |uri, _| {
                    uris.push(uri.to_vec());
                    Ok(uris.len() < SAMPLED_URIS)
                })?;
            }
        }
        Ok(StoredShard {
            shard: Some(id),
            collection_name: creation.collection_name,
            shards: creation.shards,
            declared: Some(Declared::stored(&shard.store)?),
            sequence_end: snapshot.sequence_end()?,
            uris,
            documents: snapshot.documents(),
            version: shard.contents().ledger.latest,
        })
    }

    /// Takes a shard that is stale as it is now, and makes one that is missing anew, empty.
    pub fn accept_loss(&self, request: &CreateRequest) -> Result<()> {
        let folder = self.shards.folder_of(request.shard.unwrap_or_default());
        // Creating a database over files that lack their manifest would delete them.
        if !folder.join("CURRENT").exists() && folder.read_dir().is_ok_and(|it| it.count() > 0) {
            let cause = "has lost its file CURRENT; put it back, or move the folder away";
            return Err(NodeError::Stopped(format!("{} {cause}", folder.display())));
        }
        self.shards.resources.watermarks.forget(&folder);
        self.shards.create(request)
    }
}
