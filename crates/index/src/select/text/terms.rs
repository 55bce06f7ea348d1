//! The terms of a ranked search, and how often rows have them.

use std::sync::Arc;

use tamarack_document::words::bm25::{MOST_UNITS, UNITS_OF_AN_OCCURRENCE};
use tamarack_document::{Kind, NodeTest, ReadError};

use super::attributes;
use super::phrase::Counts;
use super::scope::{Scope, ignored_paths, is_among};
use crate::filter::{Lookup, Phrase, Word};
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::select::lookup_result::LookupResult;
use crate::select::navigate::{ancestor_rows, down, up};
use crate::summary::PathId;

/// A phrase that adds to a score.
pub struct ScoredTerm {
    /// It counts only within these, outermost first.
    pub fields: Vec<NodeTest>,
    pub words: Vec<Word>,
    /// Whether it is known that no node matches without it.
    pub is_required: bool,
}

/// A search string, as the index takes it.
pub struct TextSearch {
    /// Absent if a node matches just if it has one of the terms, and all that are required.
    pub lookup: Option<Lookup>,
    pub terms: Vec<ScoredTerm>,
    pub ignored: Arc<[NodeTest]>,
    /// Elements, each with the units that an occurrence counts as if it is the nearest of them.
    pub weights: Vec<(NodeTest, u32)>,
}

/// How many units of a term some rows have.
#[derive(Default)]
pub struct TermUnits {
    pub(super) counts: Counts,
    /// What one of the counts is worth.
    pub(super) unit: u32,
    /// These may also be among the counts.
    pub(super) unsure: RowSet,
}

impl TermUnits {
    /// How many rows surely have the term, and which others may.
    pub fn rows(&self) -> (u64, RowSet) {
        let is_other = |row| self.counts.rows.binary_search(&row).is_err();
        (
            self.counts.rows.len() as u64,
            self.unsure.clone().filtered(is_other),
        )
    }

    pub(super) fn units(&self, index: usize) -> u32 {
        self.counts.counts[index]
            .saturating_mul(self.unit)
            .min(MOST_UNITS)
    }
}

impl TextSearch {
    /// The paths at or below one whose text is searched for a term, none of them below another.
    fn field_paths(&self, reader: &SegmentReader, top: PathId, term: &ScoredTerm) -> Vec<PathId> {
        let (segment, mut paths) = (reader.segment(), vec![top]);
        let ignored = ignored_paths(
            segment,
            top,
            if term.fields.is_empty() {
                &[]
            } else {
                &self.ignored
            },
        );
        for field in &term.fields {
            for outer in std::mem::take(&mut paths) {
                let mut within = outer..segment.summary().below(outer).end;
                while let Some(path) = within.next() {
                    if !is_among(&ignored, path) && segment.path_matches(path, field) {
                        within.start = segment.summary().below(path).end;
                        paths.push(path);
                    }
                }
            }
        }
        paths
    }

    /// Of an occurrence on a path at or below `top`.
    fn units_on(&self, reader: &SegmentReader, top: PathId, path: PathId) -> u32 {
        let segment = reader.segment();
        let above = std::iter::successors(Some(path), |&it| segment.summary().parent(it));
        let weight = |path| {
            self.weights
                .iter()
                .find(|it| segment.path_matches(path, &it.0))
        };
        let nearest = above.take_while(|&it| it >= top).find_map(weight);
        nearest.map_or(UNITS_OF_AN_OCCURRENCE, |(_, units)| *units)
    }

    /// In some rows of a field's path, for each weight that its text has.
    fn units_in_field(
        &self,
        reader: &SegmentReader,
        (top, path): (PathId, PathId),
        rows: &RowSet,
        words: &[Word],
    ) -> Result<Vec<TermUnits>, ReadError> {
        let units_on = |path| self.units_on(reader, top, path);
        if reader.segment().summary().path(path).kind == Kind::Attribute {
            let (counts, unsure) = attributes::counts(reader.segment(), path, rows, words)?;
            return Ok(vec![TermUnits {
                counts,
                unit: units_on(path),
                unsure,
            }]);
        }
        let all_unsure = || {
            Ok(vec![TermUnits {
                unsure: rows.clone(),
                ..TermUnits::default()
            }])
        };
        let Some(scope) = Scope::new(reader, path, rows, &self.ignored) else {
            return all_unsure();
        };
        let mut weights = vec![UNITS_OF_AN_OCCURRENCE];
        if !self.weights.is_empty() {
            weights = RowSet::from_unsorted(scope.text_paths().map(units_on).collect()).into_list();
        }
        let (mut found, mut unsure) = (Vec::new(), scope.doubts(words)?);
        for &unit in &weights {
            let Some(counts) =
                scope.counts(words, &|it| weights.len() == 1 || units_on(it) == unit)?
            else {
                return all_unsure();
            };
            let unsure = std::mem::take(&mut unsure);
            found.push(TermUnits {
                counts,
                unit,
                unsure,
            });
        }
        Ok(found)
    }

    /// The term of one plain word that has the shortest list in a segment, with that list's length.
    pub fn rarest_word(&self, reader: &SegmentReader) -> Result<Option<(u32, usize)>, ReadError> {
        let mut words = Vec::new();
        for (index, term) in self.terms.iter().enumerate() {
            if let [word] = term.words.as_slice() {
                words.extend(word.entries(reader)?.map(|entries| (entries, index)));
            }
        }
        Ok(words.into_iter().min())
    }

    pub fn units(
        &self,
        reader: &SegmentReader,
        top: PathId,
        rows: &RowSet,
        term: &ScoredTerm,
    ) -> Result<TermUnits, ReadError> {
        let (segment, paths) = (reader.segment(), self.field_paths(reader, top, term));
        let (mut all, mut unsure) = (Counts::default(), RowSet::default());
        for &path in &paths {
            let below = (path != top)
                .then(|| down(segment, top, rows, path))
                .transpose()?;
            let below = below.as_ref().unwrap_or(rows);
            let mut found = self.units_in_field(reader, (top, path), below, &term.words)?;
            if path == top && found.len() == 1 {
                return Ok(found.remove(0));
            }
            for own in found {
                (all.counts).extend((0..own.counts.rows.len()).map(|index| own.units(index)));
                (all.rows).extend(ancestor_rows(
                    segment,
                    path,
                    &RowSet::List(own.counts.rows),
                    top,
                )?);
                unsure = unsure.union(up(segment, path, &own.unsure, top)?);
            }
        }
        let counts = Counts::of(all.rows, all.counts, false);
        Ok(TermUnits {
            counts,
            unit: 1,
            unsure,
        })
    }

    /// Of some rows, how many surely have one of a term's words in its fields, and which others may.
    pub fn count_word(
        &self,
        reader: &SegmentReader,
        (path, rows): (PathId, &RowSet),
        term: &ScoredTerm,
        word: &Word,
    ) -> Result<(u64, RowSet), ReadError> {
        let (segment, mut found) = (reader.segment(), LookupResult::default());
        let phrase = Phrase {
            words: vec![word.clone()],
            ignored: Arc::clone(&self.ignored),
        };
        let fields = self.field_paths(reader, path, term);
        if let Some(scope) = Scope::new(reader, path, rows, &self.ignored)
            && fields == [path]
            && scope.doubts(&phrase.words)?.is_empty()
        {
            return Ok((scope.count_rows_with_word(word)?, RowSet::default()));
        }
        for field in fields {
            let own = super::has_phrase(reader, field, down(segment, path, rows, field)?, &phrase)?;
            if field == path {
                found = own;
                break;
            }
            found.add(LookupResult {
                sure: up(segment, field, &own.sure, path)?,
                unsure: up(segment, field, &own.unsure, path)?,
            });
        }
        Ok((found.sure.len() as u64, found.unsure))
    }
}
