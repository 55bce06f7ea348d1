//! The call `Compact`. Shards take turns, as each needs room on disk for its new segments.

use tamarack_proto::shard::CompactRequest;
use tamarack_proto::v1::CompactResponse;
use tonic::Status;

use crate::collections::Collections;
use crate::commit;

/// Blocks until every shard has been tried, and then reports the first failure.
pub fn compact(
    collections: &Collections,
    name: &str,
    forgets_history: bool,
) -> Result<CompactResponse, Status> {
    collections.catalog.refresh()?;
    let collection = collections.find(name)?;
    commit::require_versions(collections, "compacting")?;
    for number in 0..collection.shards {
        // A segment with staged documents is not merged. On a full disk, the others still are.
        let settled = commit::settle_all(collections, collection.shard_id(number));
        settled.or_else(|status| if forgets_history { Err(status) } else { Ok(()) })?;
    }
    let version = collections.catalog.sync(0)?.1.version;
    let (mut total, mut failure) = (CompactResponse::default(), None);
    for number in 0..collection.shards {
        let shard = collection.shard_id(number);
        let request = CompactRequest {
            shard: Some(shard),
            replica: 0,
            version,
            forgets_history,
            // Replicas that can take no write, as on a full disk, still compact what they have.
            mark: (collections.catalog.is_shared())
                .then(|| collections.mark(shard).ok())
                .flatten(),
        };
        match collections.shards.compact(request)() {
            Ok(compacted) => {
                total.disk_bytes_before += compacted.disk_bytes_before;
                total.disk_bytes_after += compacted.disk_bytes_after;
            }
            Err(status) => {
                let (name, cause) = (&collection.name, status.message());
                let message = format!("shard {number} of the collection {name:?}: {cause}");
                failure.get_or_insert(Status::new(status.code(), message));
            }
        }
    }
    failure.map_or(Ok(total), Err)
}
