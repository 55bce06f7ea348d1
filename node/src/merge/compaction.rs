//! Merging a shard now, into as few segments as there can be, with no dead documents but
//! those of its history.

use std::sync::Arc;

use foldhash::HashSet;
use tamarack_proto::shard::CompactRequest;

use super::claims::Claim;
use super::job;
use super::policy::{Lane, Tiers};
use crate::declared::Declared;
use crate::error::Result;
use crate::indexing::Indexing;
use crate::receipts;
use crate::shard::Shard;
use crate::snapshot::LiveSegment;
use crate::staging::Staging;
use crate::task::catching_panic;

/// Several segments that fit together, or else one that has dead documents.
fn next_group(mut segments: Vec<&LiveSegment>, tiers: Tiers) -> Vec<&LiveSegment> {
    segments.sort_by_key(|live| live.live_bytes());
    let mut total = 0;
    let fits = |live: &&&LiveSegment| {
        total += live.live_bytes();
        total <= tiers.most_bytes && !tiers.is_full(live.live_bytes())
    };
    let count = (segments
        .iter()
        .take(Lane::Small.most_inputs())
        .take_while(fits))
    .count();
    match count {
        0 | 1 => Vec::from_iter(segments.into_iter().find(|live| !live.dead.is_empty())),
        _ => segments[..count].to_vec(),
    }
}

/// It works on the caller's thread, and leaves alone what is written meanwhile.
pub fn compact(shard: &Arc<Shard>, indexing: &Indexing, request: &CompactRequest) -> Result<()> {
    shard.store.raise_format()?;
    let CompactRequest {
        version,
        forgets_history,
        ..
    } = *request;
    let horizon = if forgets_history {
        version
    } else {
        version.min(job::horizon(shard, indexing))
    };
    // Those that were there at first, and those that this call has made.
    let (mut found, mut made) = (None, HashSet::default());
    loop {
        let declared = Declared::of(&shard.store)?;
        let (rules, tiers) = (declared.rules(), indexing.tiers_that_fit(&shard.store));
        shard.snapshot().measure_dead_bytes()?;
        let mut indexes_again = false;
        let claim = Claim::when_idle(shard, |mut segments| {
            let found: &HashSet<_> =
                found.get_or_insert_with(|| segments.iter().map(|it| it.stored.id).collect());
            let is_found = |live: &LiveSegment| found.contains(&live.stored.id);
            segments.retain(|live| is_found(live) || made.contains(&live.stored.id));
            let contents = shard.contents();
            let is_due = |live: &&&LiveSegment| {
                let stored = &live.stored;
                let has_waste = match live.live_documents() {
                    0 => stored.index.document_count() > 1 || live.latest_death <= horizon,
                    _ => (stored.base.as_ref())
                        .is_some_and(|it| contents.position_of(it.id).is_none()),
                };
                let is_past_splice = live.live_documents() == 0 && stored.index.is_spliced();
                is_found(live)
                    && (forgets_history
                        || has_waste
                        || !is_past_splice && stored.can_be_improved(&rules))
            };
            if let Some(&due) = segments.iter().find(is_due) {
                // A merge keeps the names and the spellings of the documents that it leaves out.
                indexes_again = forgets_history;
                return vec![due];
            }
            segments.retain(|live| live.live_documents() > 0);
            next_group(segments, tiers)
        });
        let Some(claim) = claim else {
            break;
        };
        let check = || job::check(&claim, indexing, false);
        let staging = Staging::new(shard, declared, &check);
        let merge = || job::merge(&claim, &staging, indexing, horizon, indexes_again);
        // Documents that die from now on are not this call's to remove.
        let merged = catching_panic(merge)?.filter(|it| shard.snapshot().has_no_dead_in(it.id));
        made.extend(merged.map(|it| it.id));
    }
    match forgets_history {
        true => shard.edit(|edit| receipts::forget_answers(edit, version)),
        false => Ok(()),
    }
}
