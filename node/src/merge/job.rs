//! One merge, from its inputs to the commit that replaces them.
//!
//! The result is written beside the inputs, which stay live until that commit. So a failure or a
//! crash at any point leaves the shard as it was.

use std::sync::Arc;

use metrics::counter;
use tamarack_index::Runs;

use super::claims::Claim;
use crate::error::{NodeError, Result};
use crate::indexing::Indexing;
use crate::snapshot::{LiveSegment, StoredSegment};
use crate::staging::{INDEXING_MEMORY_FACTOR, Staging};

/// What a merge that indexes nothing is taken to need, at most.
const STREAMING_BYTES: u64 = 64 << 20;

/// Replaces the claimed segments with one, and gives that unless all its documents have died.
pub fn merge(
    claim: &Claim,
    staging: &Staging<'_>,
    indexing: &Indexing,
) -> Result<Option<Arc<StoredSegment>>> {
    let (shard, inputs) = (&claim.shard, &claim.segments);
    let stored_bytes = |live: &LiveSegment| {
        let segment = &live.stored.index;
        let share = live.live_bytes() as f64 / segment.bytes() as f64;
        (segment.stored_bytes() as f64 * share) as u64
    };
    indexing
        .disk
        .admit_merge(inputs.iter().map(stored_bytes).sum())?;
    shard.store.raise_format()?;
    let bytes: u64 = inputs.iter().map(LiveSegment::live_bytes).sum();
    let needs_indexing = inputs
        .iter()
        .any(|it| it.stored.is_outdated(&staging.rules));
    let memory = indexing.reserve_memory(match needs_indexing {
        true => INDEXING_MEMORY_FACTOR * bytes.min(indexing.settings.window_bytes as u64),
        false => bytes.min(STREAMING_BYTES).min(indexing.memory_bytes / 16),
    });
    let sources: Vec<_> = (inputs.iter().map(|it| (&it.stored.index, &*it.dead))).collect();
    let runs = Runs::of(&sources)?;
    let staged = match needs_indexing {
        true => staging.index_in_windows(|indexer| indexer.add_stored_documents(&runs))?,
        false => staging.merge(&runs)?,
    };
    drop(memory);
    shard.edit(|edit| {
        // Writes went on meanwhile, and may have killed documents or whole segments.
        let current = edit.current;
        let find =
            |input: &LiveSegment| Some(&current.segments[current.position_of(input.stored.id)?]);
        let died: Vec<_> = (inputs
            .iter()
            .map(|it| find(it).map(|now| &*now.dead - &*it.dead)))
        .collect();
        edit.add(Arc::clone(&staged), runs.renumber(&died));
        inputs
            .iter()
            .filter_map(find)
            .for_each(|now| edit.retire(now));
        Ok(())
    })?;
    counter!("tamarack_merges_total").increment(1);
    counter!("tamarack_merged_bytes_total").increment(bytes);
    Ok(shard.snapshot().position_of(staged.id).map(|_| staged))
}

/// Fails once the job is to stop, or would take the room that the logs need.
pub fn check(claim: &Claim, indexing: &Indexing, is_stopping: bool) -> Result<()> {
    if is_stopping || claim.shard.claims.is_closed() {
        return Err(NodeError::Stopped("the shard is being closed".to_owned()));
    }
    indexing.disk.admit_merge(0)
}
