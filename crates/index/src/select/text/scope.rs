//! The text nodes that are, or are below, some rows of a path.

use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;
use tamarack_document::{Kind, NodeTest, ReadError};

use super::ancestors;
use crate::reader::SegmentReader;
use crate::row_set::{RowBits, RowSet, gallop};
use crate::segment::Segment;
use crate::select::navigate::{down, up};
use crate::summary::PathId;

/// So many entries of a list are read sooner than it is found out which of them are needed.
const SHORT_LIST: u32 = 512;
/// With more than this many of the scope's rows for each that is tested, they are searched.
const ROWS_FOR_A_SEARCH: usize = 8;

/// Says which paths of text count.
pub(super) type PathFilter<'filter> = &'filter dyn Fn(PathId) -> bool;

pub(super) struct Scope<'query> {
    pub reader: &'query SegmentReader,
    pub segment: &'query Segment,
    pub path: PathId,
    pub rows: &'query RowSet,
    /// The paths that are left out: ascending runs, each of which starts at an element.
    pub ignored: Vec<Range<PathId>>,
    bits: OnceCell<RowBits>,
    /// By the path of text, and by whether they are exact.
    text_ranks: RefCell<HashMap<(PathId, bool), Rc<RowSet>>>,
}

/// The paths at and below the elements under a path that pass any of the tests.
pub(in crate::select) fn ignored_paths(
    segment: &Segment,
    top: PathId,
    ignored: &[NodeTest],
) -> Vec<Range<PathId>> {
    let (mut found, mut below) = (Vec::new(), segment.summary().below(top));
    while let Some(path) = below.next().filter(|_| !ignored.is_empty()) {
        if ignored.iter().any(|test| segment.path_matches(path, test)) {
            below.start = segment.summary().below(path).end;
            found.push(path..below.start);
        }
    }
    found
}

pub(in crate::select) fn is_among(runs: &[Range<PathId>], path: PathId) -> bool {
    let run = runs.get(runs.partition_point(|run| run.end <= path));
    run.is_some_and(|run| run.contains(&path))
}

impl<'query> Scope<'query> {
    /// `None` if the word index knows nothing of the path's text.
    pub fn new(
        reader: &'query SegmentReader,
        path: PathId,
        rows: &'query RowSet,
        ignored: &[NodeTest],
    ) -> Option<Self> {
        let segment = reader.segment();
        let kind = segment.summary().path(path).kind;
        let is_indexed = (kind.is_container() || kind == Kind::Text) && segment.words_are_current();
        is_indexed.then(|| Self {
            reader,
            segment,
            path,
            rows,
            ignored: ignored_paths(segment, path, ignored),
            bits: OnceCell::new(),
            text_ranks: RefCell::default(),
        })
    }

    /// The same scope, for some of its rows.
    pub fn narrowed<'rows>(&self, rows: &'rows RowSet) -> Scope<'rows>
    where
        'query: 'rows,
    {
        Scope {
            rows,
            ignored: self.ignored.clone(),
            bits: OnceCell::new(),
            text_ranks: RefCell::default(),
            ..*self
        }
    }

    /// Whether the index has frequencies and positions, which format 1 lacks.
    pub fn has_positions(&self) -> bool {
        !self.segment.is_old()
    }

    /// The path and all below it.
    pub fn paths(&self) -> Range<PathId> {
        self.path..self.segment.summary().below(self.path).end
    }

    /// The paths of text that are not left out.
    pub fn text_paths(&self) -> impl Iterator<Item = PathId> {
        let is_text = |path: PathId| self.segment.summary().path(path).kind == Kind::Text;
        (self.paths()).filter(move |&it| is_text(it) && !is_among(&self.ignored, it))
    }

    /// Of the path and all below it.
    pub fn ranks(&self) -> Range<u32> {
        let (summary, paths) = (self.segment.summary(), self.paths());
        summary.first_rank(paths.start)..summary.first_rank(paths.end)
    }

    /// Ranks of one path, which include those in the scope; `None` for all. A list has `entries` on
    /// that path, and it pays to take rows one by one if it has more than `for_a_row` for each.
    pub fn ranks_on(
        &self,
        path: PathId,
        entries: u32,
        for_a_row: usize,
    ) -> Result<Option<Rc<RowSet>>, ReadError> {
        let summary = self.segment.summary();
        if entries <= SHORT_LIST || self.rows.len() == summary.path(self.path).count as usize {
            return Ok(None);
        }
        let is_exact = self.rows.len() * for_a_row < entries as usize;
        if let Some(known) = self.text_ranks.borrow().get(&(path, is_exact)) {
            return Ok(Some(Rc::clone(known)));
        }
        let rows = match is_exact {
            true => down(self.segment, self.path, self.rows, path)?,
            false => down(
                self.segment,
                self.path,
                &RowSet::Range(self.rows.bounds()),
                path,
            )?,
        };
        let ranks = Rc::new(rows.shifted(summary.first_rank(path)));
        (self.text_ranks.borrow_mut()).insert((path, is_exact), Rc::clone(&ranks));
        Ok(Some(ranks))
    }

    /// Each path that some ranks are on, with the indexes of its own. The ranks do not descend.
    pub fn paths_of(&self, ranks: &[u32]) -> Vec<(PathId, Range<usize>)> {
        let (summary, mut found, mut done) = (self.segment.summary(), Vec::new(), 0);
        while let Some(&first) = ranks.get(done) {
            let path = summary.path_at(first);
            let end = gallop(ranks, done, summary.first_rank(path + 1)).max(done + 1);
            found.push((path, done..end));
            done = end;
        }
        found
    }

    /// Replaces each rank with its row on the scope's path, which may be outside the scope. Gives
    /// the runs in which the rows do not descend.
    pub fn lift(&self, ranks: &mut [u32]) -> Result<Vec<(PathId, Range<usize>)>, ReadError> {
        let runs = self.paths_of(ranks);
        for (path, indexes) in &runs {
            ancestors::lift(self.segment, *path, &mut ranks[indexes.clone()], self.path)?;
        }
        Ok(runs)
    }

    /// Keeps those of some rows that are in the scope, and the same elements of `beside` unless it
    /// is empty. The rows do not descend.
    pub fn retain(&self, rows: &mut Vec<u32>, beside: &mut Vec<u32>) {
        let own = match self.rows {
            RowSet::List(own) => own,
            RowSet::Range(own) => {
                let [start, end] = [own.start, own.end].map(|it| gallop(rows, 0, it));
                for list in [rows, beside].into_iter().filter(|it| it.len() >= end) {
                    list.truncate(end);
                    list.drain(..start.min(end));
                }
                return;
            }
        };
        let mut at = 0;
        match rows.len() * ROWS_FOR_A_SEARCH < own.len() {
            true => keep_where(rows, beside, |row| {
                at = gallop(own, at, row);
                own.get(at) == Some(&row)
            }),
            false => {
                let bits = self.bits();
                keep_where(rows, beside, |row| bits.contains(row));
            }
        }
    }

    pub fn bits(&self) -> &RowBits {
        (self.bits).get_or_init(|| RowBits::of(self.rows))
    }

    /// The rows of the scope that are, or are above, some text nodes.
    pub fn rows_above(&self, mut ranks: Vec<u32>) -> Result<RowSet, ReadError> {
        let runs = self.lift(&mut ranks)?;
        let mut rows = match runs.len() {
            0 | 1 => without_repeats(ranks),
            _ => RowSet::from_unsorted(ranks).into_list(),
        };
        self.retain(&mut rows, &mut Vec::new());
        Ok(RowSet::List(rows))
    }

    /// The rows of the scope that have a node on any of some paths.
    pub fn rows_with(&self, paths: impl Iterator<Item = PathId>) -> Result<RowSet, ReadError> {
        let mut found = Vec::new();
        for path in paths {
            let below = down(self.segment, self.path, self.rows, path)?;
            up(self.segment, path, &below, self.path)?.append_to(&mut found);
        }
        Ok(RowSet::from_unsorted(found))
    }
}

/// Whether a row is kept cannot be predicted, so these loops have no branch on it.
#[inline]
fn keep_where(rows: &mut Vec<u32>, beside: &mut Vec<u32>, mut keeps: impl FnMut(u32) -> bool) {
    let (own, other, mut kept) = (rows.as_mut_slice(), beside.as_mut_slice(), 0);
    for index in 0..own.len() {
        let row = own[index];
        own[kept] = row;
        if let Some(&value) = other.get(index) {
            other[kept] = value;
        }
        kept += usize::from(keeps(row));
    }
    rows.truncate(kept);
    beside.truncate(kept);
}

pub(super) fn without_repeats(mut rows: Vec<u32>) -> Vec<u32> {
    let mut previous = u32::MAX;
    keep_where(&mut rows, &mut Vec::new(), |row| {
        std::mem::replace(&mut previous, row) != row
    });
    rows
}
