//! Merging a shard now, into as few segments as there can be, with no dead documents.

use std::sync::Arc;

use foldhash::HashSet;

use super::claims::Claim;
use super::job;
use super::policy::{Lane, Tiers};
use crate::declared::Declared;
use crate::error::Result;
use crate::indexing::Indexing;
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
pub fn compact(shard: &Arc<Shard>, indexing: &Indexing) -> Result<()> {
    shard.store.raise_format()?;
    let mut own: Option<HashSet<_>> = None;
    loop {
        let declared = Declared::of(&shard.store)?;
        let (rules, tiers) = (declared.rules(), indexing.tiers_that_fit(&shard.store));
        shard.snapshot().measure_dead_bytes()?;
        let claim = Claim::when_idle(shard, |mut segments| {
            let own = own.get_or_insert_with(|| segments.iter().map(|it| it.stored.id).collect());
            segments.retain(|live| own.contains(&live.stored.id));
            let is_outdated = |live: &&&LiveSegment| live.stored.can_be_improved(&rules);
            match segments.iter().find(is_outdated) {
                Some(outdated) => vec![*outdated],
                None => next_group(segments, tiers),
            }
        });
        let Some(claim) = claim else {
            return Ok(());
        };
        let check = || job::check(&claim, indexing, false);
        let staging = Staging::new(shard, declared, &check);
        let merged = catching_panic(|| job::merge(&claim, &staging, indexing))?;
        // Documents that die from now on are not this call's to remove.
        let merged = merged.filter(|it| shard.snapshot().has_no_dead_in(it.id));
        own.get_or_insert_default().extend(merged.map(|it| it.id));
    }
}
