//! What a store has when it is opened, and the check that it lacks no ingested file.
//!
//! Such a file is known only to the manifest, and that its segment is live only to the log. So a
//! stale manifest shows as a live segment that lacks records. Here the bases of live segments count as
//! live too.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use rocksdb::DB;
use tamarack_document::ReadError;
use tamarack_index::format_1::HEADER_KEY;

use super::bases::with_bases;
use super::keys::{self, HEAD, LIVE, RECORD, RUN};
use super::parts::Run;
use super::{Format, Part, SegmentId};
use crate::error::Result;

pub struct Inventory {
    pub format: Format,
    /// Of the large parts of live segments.
    pub runs: HashMap<(SegmentId, Part), Run>,
    /// Segments that have records and are not live.
    pub orphan_segments: Vec<SegmentId>,
    /// Runs that no part of a live segment has.
    pub orphan_runs: Vec<(SegmentId, u64)>,
    /// No segment has an id from here on.
    pub segment_end: SegmentId,
    /// No run has an id from here on.
    pub run_end: u64,
}

impl Inventory {
    /// `name` is what messages call the store. No file of a run is read.
    pub fn take(database: &DB, name: &str) -> Result<Self> {
        let format = Format::of(database)?;
        let live = with_bases(database, segments(database, LIVE)?.into_iter())?;
        let (live, written) = (
            BTreeSet::from_iter(live.into_keys()),
            segments(database, RECORD)?,
        );
        let mut ingested = records_by_run(database)?;
        let ids = written.iter().chain(ingested.keys().map(|(id, _)| id));
        let segment_end = ids.max().map_or(0, |last| last + 1);
        let run_end = ingested.keys().map(|(_, run)| run + 1).max().unwrap_or(0);
        let mut runs = HashMap::default();
        for &segment in &live {
            let mut is_whole = has_head(database, segment)?;
            for (part, run) in runs_of(database, segment)? {
                is_whole &= ingested.remove(&(segment, run.id)) == Some(run.records);
                runs.insert((segment, part), run);
            }
            if !is_whole {
                let cause = format!("{name} lacks its segment {segment}: its MANIFEST is stale");
                return Err(ReadError::damaged(&cause).into());
            }
        }
        Ok(Self {
            format,
            runs,
            orphan_segments: written.difference(&live).copied().collect(),
            orphan_runs: ingested.into_keys().collect(),
            segment_end,
            run_end,
        })
    }
}

/// Those that have a key of this kind.
fn segments(database: &DB, kind: u8) -> Result<BTreeSet<SegmentId>> {
    let (mut segments, mut entries) = (BTreeSet::new(), keys::cursor(database, kind));
    entries.seek([kind]);
    while let Some((segment, _)) = entries.key().and_then(|key| keys::split(kind, key)) {
        segments.insert(segment);
        entries.seek(keys::prefix(kind, segment + 1));
    }
    entries.status()?;
    Ok(segments)
}

/// How many records the files of each run have, by the manifest.
fn records_by_run(database: &DB) -> Result<BTreeMap<(SegmentId, u64), u64>> {
    let mut records = BTreeMap::new();
    for file in database.live_files()? {
        let ends = [file.start_key, file.end_key].map(|key| keys::split_ingested(&key?));
        if let [Some((segment, run, first)), Some((_, _, last))] = ends {
            *records.entry((segment, run)).or_default() += (last + 1).saturating_sub(first);
        }
    }
    Ok(records)
}

fn has_head(database: &DB, segment: SegmentId) -> Result<bool> {
    let has = |key: &[u8]| database.get_pinned(key).map(|value| value.is_some());
    Ok(has(&keys::of_part(segment, HEAD, Part::Main))?
        || has(&keys::format_one_record(segment, HEADER_KEY))?)
}

fn runs_of(database: &DB, segment: SegmentId) -> Result<Vec<(Part, Run)>> {
    let mut bounds = rocksdb::ReadOptions::default();
    bounds.set_iterate_upper_bound(keys::of_part(segment, HEAD, Part::Main));
    let (mut runs, mut entries) = (Vec::new(), database.raw_iterator_opt(bounds));
    entries.seek(keys::of_part(segment, RUN, Part::Main));
    while let Some((key, value)) = entries.item() {
        let found = keys::part_in(segment, RUN, key).zip(Run::decode(value));
        runs.push(found.ok_or_else(|| ReadError::damaged("the place of a part is malformed"))?);
        entries.next();
    }
    entries.status()?;
    Ok(runs)
}
