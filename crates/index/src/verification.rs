//! Checking a segment's indexes against its documents, in bounded memory.
//!
//! The documents are indexed again, a window at a time. Every entry of every index is hashed and
//! the hashes are added up, so the sums do not depend on how anything is cut into blocks or
//! windows. They must equal those of the stored indexes.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use roaring::RoaringBitmap;
use tamarack_document::{Kind, ReadError};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::dictionary::Dictionary;
use crate::list::ListCursor;
use crate::merge::Runs;
use crate::occurrences::OccurrenceReader;
use crate::row_set::RowSet;
use crate::rules::IndexRules;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::summary::PathId;
use crate::windows::Indexer;
use crate::words::{SPELLING, WordIndex};

#[derive(Clone, Copy)]
enum Index {
    Nodes,
    Values,
    Ranges,
    Columns,
    Words,
    WordCounts,
}

/// In the order of [`Index`].
const INDEX_NAMES: [&str; 6] = [
    "the index of paths",
    "the index of values",
    "the index of ranges",
    "a column",
    "the index of words",
    "a count of words",
];

fn disagrees(what: &str) -> ReadError {
    ReadError::damaged(&format!("{what} does not agree with the documents"))
}

fn mix(hash: u64, number: u64) -> u64 {
    xxh3_64_with_seed(&number.to_le_bytes(), hash)
}

/// A path of the segment that is being added, as part of the whole.
struct PathPlace {
    /// Of its kinds and names from the root.
    hash: u64,
    /// Those that are no context.
    own_rows: Range<u32>,
    rows_before: u32,
}

impl PathPlace {
    /// Identifies a node, unless it is context.
    fn node(&self, row: u32) -> Option<u64> {
        let in_whole = || u64::from(row - self.own_rows.start) + u64::from(self.rows_before);
        (self.own_rows.contains(&row)).then(|| self.hash.wrapping_add(in_whole()))
    }
}

struct Digest {
    sums: [u64; INDEX_NAMES.len()],
    /// What format 1 lacks or holds otherwise is left out.
    is_old: bool,
    stripe_rows: usize,
    nodes_before: u32,
    rows_before: HashMap<u64, u32>,
}

impl Digest {
    fn new(is_old: bool, settings: BuildSettings) -> Self {
        Self {
            sums: Default::default(),
            is_old,
            stripe_rows: settings.stripe_rows(),
            nodes_before: 0,
            rows_before: HashMap::default(),
        }
    }

    fn add(&mut self, index: Index, node: Option<u64>, entry: u64) {
        let sum = &mut self.sums[index as usize];
        *sum = sum.wrapping_add(node.map_or(0, |node| mix(node, entry)));
    }

    fn places(&mut self, segment: &Segment) -> Result<Vec<PathPlace>, ReadError> {
        let mut places: Vec<PathPlace> = Vec::new();
        for path in segment.paths() {
            let parent = path.parent().map_or(0, |it| places[it.id as usize].hash);
            let parts = path.name().map(|name| [name.namespace(), name.local()]);
            let add_part = |hash, part: &str| xxh3_64_with_seed(part.as_bytes(), hash);
            let hash =
                (parts.into_iter().flatten()).fold(mix(parent, path.kind() as u64), add_part);
            let own_rows = (segment.nodes(path.id)).between(segment.header().own_nodes.clone())?;
            let rows = self.rows_before.entry(hash).or_default();
            let rows_before = std::mem::replace(rows, rows.wrapping_add(own_rows.len() as u32));
            places.push(PathPlace {
                hash,
                own_rows,
                rows_before,
            });
        }
        Ok(places)
    }

    fn add_segment(&mut self, segment: &Segment) -> Result<(), ReadError> {
        let (places, summary) = (self.places(segment)?, segment.summary());
        let own = segment.header().own_nodes.clone();
        let shift = self.nodes_before.wrapping_sub(own.start);
        for (path, place) in (0..).zip(&places) {
            let mut nodes = segment.nodes(path);
            self.add_list(Index::Nodes, place, &mut nodes, |node| {
                Some(node.wrapping_add(shift).into())
            })?;
            let lists = segment.word_counts(path).into_iter().flatten();
            for (which, mut list) in (0..if self.is_old { 1 } else { 2 }).zip(lists) {
                let entry = |number| (number > 0).then(|| mix(which, u64::from(number)));
                self.add_list(Index::WordCounts, place, &mut list, entry)?;
            }
            if !(self.is_old && summary.path(path).kind == Kind::Text) {
                self.add_values(segment, path, place)?;
            }
        }
        self.nodes_before = self.nodes_before.wrapping_add(own.len() as u32);
        for WordIndex { dictionary, ranks } in segment.word_indexes() {
            self.add_dictionary(Index::Words, dictionary, |rank| {
                let rank = ranks.map_or(Some(rank), |it| it.get(rank))?;
                let path = summary.path_at(rank);
                places[path as usize].node(rank - summary.first_rank(path))
            })?;
        }
        Ok(())
    }

    fn add_list(
        &mut self,
        index: Index,
        place: &PathPlace,
        list: &mut ListCursor,
        entry: impl Fn(u32) -> Option<u64>,
    ) -> Result<(), ReadError> {
        for row in place.own_rows.clone() {
            if let Some(entry) = entry(list.get(row)?) {
                self.add(index, place.node(row), entry);
            }
        }
        Ok(())
    }

    fn add_values(
        &mut self,
        segment: &Segment,
        path: PathId,
        place: &PathPlace,
    ) -> Result<(), ReadError> {
        self.add_dictionary(Index::Values, segment.values(path), |row| place.node(row))?;
        if self.is_old {
            return Ok(());
        }
        self.add_dictionary(Index::Ranges, segment.points(path), |row| place.node(row))?;
        let mut column = segment.column(path);
        for rows in RowSet::Range(place.own_rows.clone()).runs(self.stripe_rows) {
            column.each_part(&rows, |rows, values| {
                for (row, &ordinal) in rows.iter().zip(&values.ordinals) {
                    self.add(
                        Index::Columns,
                        place.node(row),
                        xxh3_64(values.table.term(ordinal)),
                    );
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    fn add_dictionary(
        &mut self,
        index: Index,
        mut dictionary: Dictionary,
        node_of: impl Fn(u32) -> Option<u64>,
    ) -> Result<(), ReadError> {
        let mut readers = <[OccurrenceReader; 2]>::default();
        for ordinal in 0..dictionary.len() {
            let entry = dictionary.entry(ordinal)?;
            let term = xxh3_64(entry.term());
            entry.each_block(&mut readers, |numbers, mut occurrences| {
                for &number in numbers {
                    let gaps = occurrences
                        .split_off(1)
                        .gaps
                        .iter()
                        .filter(|_| !self.is_old);
                    let entry = gaps.fold(term, |hash, &gap| mix(hash, gap.into()));
                    self.add(index, node_of(number), entry);
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// That searching a list finds the first number of each of its blocks.
fn check_search(mut list: ListCursor) -> Result<bool, ReadError> {
    let (fresh, mut position) = (list.clone(), 0);
    while position < list.len() {
        let numbers = list.block_from(position)?;
        if fresh.clone().seek(numbers[0])? != position {
            return Ok(false);
        }
        position += numbers.len() as u32;
    }
    Ok(true)
}

/// That a search finds each term, and each block of its list.
fn check_dictionary(mut dictionary: Dictionary) -> Result<bool, ReadError> {
    let mut searched = dictionary.clone();
    for ordinal in 0..dictionary.len() {
        let entry = dictionary.entry(ordinal)?;
        let is_found = searched.find(entry.term())?.is_some();
        if !is_found || searched.rank(entry.term())? != ordinal || !check_search(entry.list())? {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Segment {
    /// That what leads to a path's blocks is right, and that rows are shared only where they may be.
    fn check_path(&self, path: PathId) -> Result<bool, ReadError> {
        let (summary, info) = (self.summary(), self.summary().path(path));
        if summary.anchor(path) != path {
            let (mut nodes, mut parents) = (self.nodes(path), self.nodes(info.parent));
            for row in 0..info.count {
                if parents.seek(nodes.get(row)?)? != row + 1 {
                    return Ok(false);
                }
            }
        }
        let dictionaries_hold = info.values.is_none()
            || check_dictionary(self.values(path))? && check_dictionary(self.points(path))?;
        Ok(dictionaries_hold && check_search(self.nodes(path))?)
    }

    /// Fails with damage unless the indexes are those that the documents give. The segment must
    /// have been built by these rules, and by this release's rules for words.
    pub fn verify(&self, rules: &IndexRules, settings: BuildSettings) -> Result<(), ReadError> {
        let stored = self.with_cache(None);
        let mut expected = Digest::new(self.is_old(), settings);
        let mut words: Vec<_> = stored.word_indexes().map(|it| it.dictionary).collect();
        let mut receive = |window| {
            let window = Segment::open(Arc::new(window), None)?;
            let mut spellings = window.own_words();
            for ordinal in spellings.with_prefix(&[SPELLING])? {
                let (spelling, mut is_found) = (spellings.entry(ordinal)?, false);
                for dictionary in &mut words {
                    is_found |= dictionary.find(spelling.term())?.is_some();
                }
                if !is_found {
                    return Err(disagrees(INDEX_NAMES[Index::Words as usize]));
                }
            }
            expected.add_segment(&window)
        };
        let mut indexer = Indexer {
            rules,
            settings,
            receive: &mut receive,
        };
        indexer.add_stored_documents(&Runs::of(&[(self, &RoaringBitmap::new())])?)?;
        let mut found = Digest::new(self.is_old(), settings);
        found.add_segment(&stored)?;
        if let Some(index) = (0..INDEX_NAMES.len()).find(|&it| found.sums[it] != expected.sums[it])
        {
            return Err(disagrees(INDEX_NAMES[index]));
        }
        for path in 0..self.path_count() {
            if !stored.check_path(path)? {
                return Err(disagrees("a directory of blocks"));
            }
        }
        for dictionary in words {
            if !check_dictionary(dictionary)? {
                return Err(disagrees("a directory of blocks"));
            }
        }
        Ok(())
    }
}
