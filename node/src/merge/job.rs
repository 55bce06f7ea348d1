//! One merge, from its inputs to the commit that replaces them.
//!
//! The result is written beside the inputs, which stay live until that commit. So a failure or a
//! crash at any point leaves the shard as it was.

use std::sync::Arc;

use metrics::counter;
use tamarack_index::Runs;
use tamarack_proto::versions;

use super::claims::Claim;
use crate::error::{NodeError, Result};
use crate::indexing::Indexing;
use crate::lifetimes::{Births, Death};
use crate::shard::Shard;
use crate::snapshot::{LiveSegment, StoredSegment};
use crate::staging::{INDEXING_MEMORY_FACTOR, Staging};

/// What a merge that indexes nothing is taken to need, at most.
const STREAMING_BYTES: u64 = 64 << 20;

/// What has died up to this version may go. The history gives way when the disk is nearly full, so
/// that deleting documents makes room.
pub fn horizon(shard: &Shard, indexing: &Indexing) -> u64 {
    match indexing.disk.room() {
        0 => versions::now(),
        _ => shard.contents().ledger.horizon(),
    }
}

/// A new segment, and how the inputs' documents are numbered in it.
struct Output {
    stored: Arc<StoredSegment>,
    runs: Runs,
}

impl Output {
    fn renumbered(&self, deaths: &[Vec<Death>]) -> Vec<Death> {
        let (new_number, mut all) = (self.runs.new_numbers(), Vec::new());
        for (input, deaths) in deaths.iter().enumerate() {
            all.extend(deaths.iter().filter_map(|death| {
                let document = new_number(input, death.document)?;
                Some(Death { document, ..*death })
            }));
        }
        all
    }
}

/// Makes a segment of the inputs' live documents, if they have any.
fn write(
    inputs: &[LiveSegment],
    staging: &Staging<'_>,
    indexing: &Indexing,
    indexes_again: bool,
) -> Result<Option<Output>> {
    let used = || inputs.iter().filter(|it| it.live_documents() > 0);
    if used().next().is_none() {
        return Ok(None);
    }
    let share = |live: &LiveSegment| {
        let segment = &live.stored.index;
        let bytes = segment
            .bytes()
            .saturating_sub(segment.bytes_of(&live.dead)?);
        let stored = segment.stored_bytes() as f64 * bytes as f64 / segment.bytes() as f64;
        Ok([bytes, stored as u64])
    };
    let shares = used().map(share).collect::<Result<Vec<_>>>()?;
    let [bytes, stored_bytes] = [0, 1].map(|kind| shares.iter().map(|it| it[kind]).sum::<u64>());
    indexing.disk.admit_merge(stored_bytes)?;
    let needs_indexing = indexes_again
        || inputs
            .iter()
            .any(|it| it.stored.is_outdated(&staging.rules));
    let _memory = indexing.reserve_memory(match needs_indexing {
        true => INDEXING_MEMORY_FACTOR * bytes.min(indexing.settings.window_bytes as u64),
        false => bytes.min(STREAMING_BYTES).min(indexing.memory_bytes / 16),
    });
    let sources: Vec<_> = (inputs.iter().map(|it| (&it.stored.index, &*it.dead))).collect();
    let versions = inputs.iter().map(|it| it.births.by_document());
    let runs = Runs::of(&sources)?.with_versions(versions.collect());
    let stored = match needs_indexing {
        true => staging.index_in_windows(|indexer| indexer.add_stored_documents(&runs))?,
        false => staging.merge(&runs)?,
    };
    counter!("tamarack_merged_bytes_total").increment(bytes);
    Ok(Some(Output { stored, runs }))
}

/// Replaces the claimed segments with one of their live documents, and one of those that have died
/// after the horizon. Gives the first, if there is one.
pub fn merge(
    claim: &Claim,
    staging: &Staging<'_>,
    indexing: &Indexing,
    horizon: u64,
    indexes_again: bool,
) -> Result<Option<Arc<StoredSegment>>> {
    let (shard, inputs) = (&claim.shard, &claim.segments);
    shard.store.raise_format()?;
    let deaths = inputs.iter().map(|it| it.deaths_after(0));
    let mut deaths = deaths.collect::<Result<Vec<_>>>()?;
    let versions = deaths.iter().flatten().map(|death| death.version);
    let floor = versions
        .filter(|&version| version <= horizon)
        .max()
        .unwrap_or(0);
    (deaths.iter_mut()).for_each(|deaths| deaths.retain(|death| death.version > horizon));
    let only_past = |(live, deaths): (&LiveSegment, &Vec<Death>)| {
        live.with_only(&deaths.iter().map(|death| death.document).collect())
    };
    let pasts: Vec<_> = inputs.iter().zip(&deaths).map(only_past).collect();
    let present = write(inputs, staging, indexing, indexes_again)?;
    let past = write(&pasts, staging, indexing, indexes_again)?;
    let births = Arc::new(Births {
        latest_in_table: inputs
            .iter()
            .map(|it| it.births.latest())
            .max()
            .unwrap_or(0),
        ..Births::default()
    });
    let segment_of = |output: &Output, dead| LiveSegment {
        dead: Arc::new(dead),
        births: Arc::clone(&births),
        ..LiveSegment::of(Arc::clone(&output.stored))
    };
    shard.edit(|edit| {
        // Writes went on meanwhile, and may have killed documents or whole segments.
        let (mut died, mut late_deaths) = (Vec::new(), Vec::new());
        for input in inputs {
            let now = edit
                .next
                .position_of(input.stored.id)
                .map(|at| &edit.next.segments[at]);
            let now = now.map(|now| LiveSegment {
                dead: Arc::new(&*now.dead - &*input.dead),
                ..now.clone()
            });
            let changed = now.as_ref().filter(|now| !now.dead.is_empty());
            late_deaths.push(changed.map_or(Ok(Vec::new()), |now| now.deaths_after(0))?);
            if now.is_some() {
                edit.retire(input.stored.id);
            }
            died.push(now.map(|now| Arc::unwrap_or_clone(now.dead)));
        }
        if let Some(present) = &present {
            edit.add(
                segment_of(present, present.runs.renumber(&died)),
                present.renumbered(&late_deaths),
            );
        }
        if let Some(past) = &past {
            let all = past.runs.renumber(&vec![None; inputs.len()]);
            edit.add(segment_of(past, all), past.renumbered(&deaths));
        }
        edit.next.floor = edit.next.floor.max(floor);
        Ok(())
    })?;
    counter!("tamarack_merges_total").increment(1);
    Ok(present.map(|it| it.stored))
}

/// Fails once the job is to stop, or would take the room that the logs need.
pub fn check(claim: &Claim, indexing: &Indexing, is_stopping: bool) -> Result<()> {
    if is_stopping || claim.shard.claims.is_closed() {
        return Err(NodeError::Stopped("the shard is being closed".to_owned()));
    }
    indexing.disk.admit_merge(0)
}
