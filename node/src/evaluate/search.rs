//! The two steps of a ranked search: the counts that scores need, and then the best hits.
//!
//! Both come from the word index. A node of which that is unsure is read, and decided as it would be
//! without indexes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tamarack_document::Node;
use tamarack_index::{PathId, Ranking, RowSet, SegmentReader, TextSearch};
use tamarack_proto::shard::{self as api, Cost};
use tamarack_xquery::search::{SearchOptions, SearchString, Statistics};
use tamarack_xquery::{Code, Result};

use super::candidates::{Candidate, Locator};
use super::full_text::text_search;
use super::query::Query;
use super::runner::timezone_of;
use super::windows::{self, Outcome, Window, run_in_parallel};
use super::worker::Worker;
use crate::counted_terms::SearchKey;

pub struct Search {
    key: SearchKey,
    string: SearchString,
    pub indexed: TextSearch,
    counts: Vec<u64>,
}

impl Search {
    pub fn of(request: api::Search, is_utc: bool) -> Result<Self> {
        let options = SearchOptions::from_text(&request.options)?;
        let string = SearchString::parse(&request.text, &options)?;
        let indexed = text_search(&string, is_utc);
        Ok(Self {
            indexed: indexed
                .ok_or_else(|| Code::XPTY0004.error("no index can rank this search"))?,
            string,
            counts: request.counts,
            key: Arc::new((request.text, request.options)),
        })
    }
}

/// Visits the nodes of some rows, which may be many.
fn each_node(
    query: &Query,
    (reader, path): (&SegmentReader, PathId),
    rows: &RowSet,
    mut visit: impl FnMut(u32, &Node) -> Result<()>,
) -> Result<()> {
    let mut nodes = reader.segment().nodes(path);
    for row in rows.iter() {
        query.lease.check()?;
        visit(row, &reader.node(nodes.get(row)?)?)?;
    }
    Ok(())
}

fn count_window(worker: &mut Worker<'_>, window: &Window, search: &Search) -> Result<Vec<u64>> {
    let (query, selection) = (worker.query, worker.select(window)?);
    let (reader, string) = (worker.readers.get(window.segment_position), &search.string);
    let length_of = |node: &Node| query.lease.check().and_then(|()| string.length(node));
    let words = selection.word_count(reader, &search.indexed.ignored, length_of)?;
    let mut counts = vec![selection.count(), words];
    let (indexed, counted) = (&search.indexed, &query.lease.counted_terms);
    // Ranking starts from this one, in all rows.
    let rarest = indexed.rarest_word(reader)?;
    for (term_index, term) in search.indexed.terms.iter().enumerate() {
        for (word_index, word) in term.words.iter().enumerate() {
            query.lease.check()?;
            let mut count = 0;
            for (path, rows) in selection.parts() {
                let is_kept =
                    |(entries, index)| index == term_index && counted.reserve(rows, entries);
                let (sure, unsure) = if rarest.is_some_and(is_kept) {
                    let units = indexed.units(reader, *path, rows, term)?;
                    let (found, place) = (units.rows(), (window.segment_position, *path, rows));
                    counted.keep(&search.key, place, (term_index, units));
                    found
                } else {
                    indexed.count_word(reader, (*path, rows), term, word)?
                };
                count += sure;
                each_node(query, (reader, *path), &unsure, |_, node| {
                    count += u64::from(string.has_word(node, term_index, word_index)?);
                    Ok(())
                })?;
            }
            counts.push(count);
        }
    }
    Ok(counts)
}

/// As [`Statistics::counts`].
pub fn counts(query: &Arc<Query>, search: Search, cost: &mut Cost) -> Outcome<Vec<u64>> {
    query.lease.counted_terms.begin(&search.key);
    let mut totals = vec![0; 2 + search.string.word_count()];
    let count =
        move |worker: &mut Worker<'_>, window: &Window| count_window(worker, window, &search);
    Ok(
        run_in_parallel(query, windows::all(query), cost, count)?.map(|all| {
            for counts in all {
                (totals.iter_mut().zip(counts)).for_each(|(total, count)| *total += count);
            }
            totals
        }),
    )
}

/// What the threads that rank share.
struct Ranker {
    search: Search,
    statistics: Statistics,
    rarities: Vec<f64>,
    limit: usize,
    /// The bits of a score that enough hits have reached. Those of positive numbers ascend as the
    /// numbers do.
    floor: AtomicU64,
}

/// A score, and the position of a segment, a path and a row.
type Hit = (f64, usize, PathId, u32);

impl Ranker {
    fn rank_window(&self, worker: &mut Worker<'_>, window: &Window) -> Result<Vec<Hit>> {
        let (query, position, selection) = (
            worker.query,
            window.segment_position,
            worker.select(window)?,
        );
        let (reader, string, mut hits) = (
            worker.readers.get(position),
            &self.search.string,
            Vec::new(),
        );
        let ranking = Ranking {
            search: &self.search.indexed,
            formula: self.statistics.formula(),
            rarities: &self.rarities,
            limit: self.limit,
        };
        for (path, rows) in selection.into_parts() {
            let known = (query.lease.counted_terms).take(&self.search.key, (position, path, &rows));
            let floor = f64::from_bits(self.floor.load(Ordering::Relaxed));
            let (mut best, unsure) =
                ranking.rank(reader, (path, rows), known, floor, || query.lease.check())?;
            each_node(query, (reader, path), &unsure, |row, node| {
                if string.matches(node, timezone_of(query))? {
                    best.push((string.score(node, &self.statistics)?, row));
                }
                Ok(())
            })?;
            best.sort_unstable_by(|one, other| other.0.total_cmp(&one.0).then(one.1.cmp(&other.1)));
            best.truncate(self.limit);
            if let Some((score, _)) = best.get(self.limit - 1) {
                self.floor.fetch_max(score.to_bits(), Ordering::Relaxed);
            }
            hits.extend(
                best.into_iter()
                    .map(|(score, row)| (score, position, path, row)),
            );
        }
        Ok(hits)
    }
}

/// The best of the filter's nodes that match, with their scores, and in no order. There may be more
/// than `limit` where scores tie.
pub fn best(
    query: &Arc<Query>,
    search: Search,
    limit: usize,
    cost: &mut Cost,
) -> Outcome<Vec<(f64, Candidate)>> {
    let statistics = match search.string.statistics_from(&search.counts) {
        Ok(statistics) => statistics,
        Err(error) => return Ok(Err(error)),
    };
    let (rarities, limit) = (search.string.rarities(&statistics), limit.max(1));
    if !rarities.iter().all(|&it| it > 0.0) || statistics.nodes == 0 && statistics.words > 0 {
        return Ok(Err(
            Code::XPTY0004.error("these are not the counts of any nodes")
        ));
    }
    let ranker = Ranker {
        search,
        statistics,
        rarities,
        limit,
        floor: AtomicU64::new(0),
    };
    let rank = move |worker: &mut Worker<'_>, window: &Window| ranker.rank_window(worker, window);
    let mut hits = match run_in_parallel(query, windows::all(query), cost, rank)? {
        Ok(hits) => hits.concat(),
        Err(error) => return Ok(Err(error)),
    };
    hits.sort_unstable_by(|one, other| other.0.total_cmp(&one.0));
    if let Some(&(least, ..)) = hits.get(limit - 1) {
        hits.truncate(hits.partition_point(|hit| hit.0 >= least));
    }
    hits.sort_unstable_by_key(|&(_, position, path, row)| (position, path, row));
    let mut located = Vec::with_capacity(hits.len());
    for same in hits.chunk_by(|one, other| (one.1, one.2) == (other.1, other.2)) {
        let (_, position, path, _) = same[0];
        let mut locator = Locator::new(&query.segment(position).index, position, path);
        for &(score, .., row) in same {
            located.push((score, locator.locate(row)?));
        }
    }
    Ok(Ok(located))
}
