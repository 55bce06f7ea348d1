//! Evaluating a filter on one segment, a set of nodes at a time.
//!
//! The result is exact. Where an index is unsure of a node, the judge decides, from the node's
//! indexed values if it can and from the node itself if it must. Conditions narrow the set in
//! order, so the judge sees only nodes that passed the earlier ones.

mod logic;
mod lookup;
mod navigate;
mod positions;
mod tuples;
mod word_count;
mod word_pattern;
mod words;

use roaring::RoaringBitmap;
use tamarack_document::{Axis, NodeTest, ReadError};

pub use navigate::VisitBudget;
pub use tuples::{ColumnInput, Inputs, PlainValue, SignatureMemo, Tuples};
pub use word_pattern::WordPattern;

use crate::filter::{Condition, Lookup, PredicateEvaluator, SetOperation, Step, Test};
use crate::reader::SegmentReader;
use crate::row_set::{RowSet, gallop};
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};

/// Nodes of one segment: for each path that has any, in ascending order, their rows.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    parts: Vec<(PathId, RowSet)>,
}

impl Selection {
    pub fn all_documents(segment: &Segment) -> Self {
        Self::of_path(ROOT, RowSet::All(segment.document_count()))
    }

    pub fn document(number: u32) -> Self {
        Self::of_path(ROOT, RowSet::List(vec![number]))
    }

    fn of_path(path: PathId, rows: RowSet) -> Self {
        Self::from_parts(vec![(path, rows)])
    }

    /// The union of parts that come in any order.
    pub fn from_parts(mut parts: Vec<(PathId, RowSet)>) -> Self {
        parts.retain(|(_, rows)| !rows.is_empty());
        parts.sort_by_key(|(path, _)| *path);
        parts.dedup_by(|(path, rows), (kept_path, kept)| {
            if path == kept_path {
                *kept = std::mem::take(kept).union(std::mem::take(rows));
            }
            path == kept_path
        });
        Self { parts }
    }

    pub fn into_parts(self) -> Vec<(PathId, RowSet)> {
        self.parts
    }

    pub fn count(&self) -> u64 {
        self.parts.iter().map(|(_, rows)| rows.len() as u64).sum()
    }

    /// Cuts it into selections of `length` nodes or up to twice that; the last may have fewer.
    pub fn into_runs(self, length: usize) -> Vec<Self> {
        let (mut runs, mut parts, mut size) = (Vec::new(), Vec::new(), 0);
        for (path, rows) in self.parts {
            for rows in rows.into_runs(length) {
                size += rows.len();
                parts.push((path, rows));
                if size >= length {
                    runs.push(Self::from_parts(std::mem::take(&mut parts)));
                    size = 0;
                }
            }
        }
        runs.extend((size > 0).then_some(Self { parts }));
        runs
    }

    fn combine(mut self, operation: SetOperation, other: Self) -> Self {
        if operation == SetOperation::Union {
            self.parts.extend(other.parts);
            return Self::from_parts(self.parts);
        }
        let none = RowSet::default();
        let combined = self.parts.into_iter().map(|(path, rows)| {
            let found = other.parts.binary_search_by_key(&path, |(path, _)| *path);
            let theirs = found.map_or(&none, |index| &other.parts[index].1);
            match operation {
                SetOperation::Except => (path, rows.except(theirs)),
                _ => (path, rows.intersect(theirs)),
            }
        });
        Self::from_parts(combined.collect())
    }
}

/// What an index knows of some rows: those that match, and those that it cannot tell.
#[derive(Default)]
struct LookupResult {
    sure: RowSet,
    unsure: RowSet,
}

pub struct Selector<'query, E> {
    pub reader: &'query SegmentReader,
    /// Documents that have been replaced or deleted.
    pub dead: &'query RoaringBitmap,
    /// For each test, a lookup that means the same, if there is one.
    pub lookups: &'query [Option<Lookup>],
    pub evaluator: &'query mut E,
    pub budget: VisitBudget,
}

impl<'query, E: PredicateEvaluator> Selector<'query, E> {
    fn segment(&self) -> &'query Segment {
        self.reader.segment()
    }

    /// The nodes of live documents that the steps reach.
    pub fn select(&mut self, start: Selection, steps: &[Step]) -> Result<Selection, E::Error> {
        let reached = match self.follow(start, steps) {
            Err(_) if self.budget.is_spent() => return Err(self.evaluator.budget_error()),
            reached => reached?,
        };
        if self.dead.is_empty() {
            return Ok(reached);
        }
        let mut parts = Vec::new();
        for (path, rows) in reached.parts {
            parts.push((path, self.live(path, rows)?));
        }
        Ok(Selection::from_parts(parts))
    }

    /// No axis leaves a document, so dead ones can be carried along and dropped at any point.
    fn live(&self, path: PathId, rows: RowSet) -> Result<RowSet, ReadError> {
        if self.dead.is_empty() || rows.is_empty() {
            return Ok(rows);
        }
        let documents = self.reader.documents()?;
        let nodes = self.segment().nodes(path)?;
        if (rows.len() as u64) < self.dead.len() {
            let mut document = 0;
            return Ok(rows.filtered(|row| {
                document = documents.containing(nodes[row as usize], document);
                !self.dead.contains(document)
            }));
        }
        let mut at = 0;
        let rows_of_document = |document| {
            let held = documents.nodes(document);
            let start = gallop(&nodes, at, held.start);
            at = gallop(&nodes, start, held.end);
            start as u32..at as u32
        };
        let dead = self.dead.iter().map(rows_of_document);
        Ok(rows.outside(&dead.filter(|rows| !rows.is_empty()).collect::<Vec<_>>()))
    }

    fn follow(&mut self, mut selection: Selection, steps: &[Step]) -> Result<Selection, E::Error> {
        for step in steps {
            selection = match step {
                Step::Axis {
                    axis,
                    test,
                    conditions,
                } => self.axis_step(&selection, *axis, test, conditions)?,
                Step::Set {
                    operation,
                    operands,
                } => {
                    let mut combined: Option<Selection> = None;
                    for operand in operands {
                        let reached = self.follow(selection.clone(), operand)?;
                        combined = Some(match combined {
                            Some(so_far) => so_far.combine(*operation, reached),
                            None => reached,
                        });
                    }
                    combined.unwrap_or_default()
                }
            };
        }
        Ok(selection)
    }

    fn axis_step(
        &mut self,
        from: &Selection,
        axis: Axis,
        test: &NodeTest,
        conditions: &[Condition],
    ) -> Result<Selection, E::Error> {
        let segment = self.segment();
        let (reached, conditions) = match (axis, conditions) {
            (
                Axis::FollowingSibling | Axis::PrecedingSibling,
                [Condition::Position { first, last, .. }, rest @ ..],
            ) => {
                let nearest = positions::nearest_siblings(
                    segment,
                    from,
                    axis,
                    test,
                    *first..=*last,
                    &self.budget,
                );
                (nearest?, rest)
            }
            _ => (
                navigate::step(segment, &from.parts, axis, test, &self.budget)?,
                conditions,
            ),
        };
        self.narrow(reached, conditions)
    }

    fn narrow(
        &mut self,
        mut selection: Selection,
        conditions: &[Condition],
    ) -> Result<Selection, E::Error> {
        for condition in conditions {
            if let Condition::Position {
                first,
                last,
                from_end,
            } = *condition
            {
                selection = positions::pick(self.segment(), selection, first..=last, from_end)?;
                continue;
            }
            for (path, rows) in &mut selection.parts {
                *rows = self.matching(*path, std::mem::take(rows), condition)?;
            }
            selection.parts.retain(|(_, rows)| !rows.is_empty());
        }
        Ok(selection)
    }

    fn matching(
        &mut self,
        path: PathId,
        rows: RowSet,
        condition: &Condition,
    ) -> Result<RowSet, E::Error> {
        if rows.is_empty() {
            return Ok(rows);
        }
        match condition {
            Condition::All(conditions) => conditions
                .iter()
                .try_fold(rows, |rows, condition| self.matching(path, rows, condition)),
            Condition::Any(conditions) => self.matching_any(path, &rows, conditions),
            Condition::None(conditions) => {
                let matched = self.matching_any(path, &rows, conditions)?;
                Ok(rows.except(&matched))
            }
            Condition::Exists(steps) => self.rows_reaching_a_node(path, rows, steps),
            Condition::Position { .. } => {
                Err(ReadError::new("a position stands inside another condition").into())
            }
            Condition::Test(test) => self.passing(path, rows, test),
        }
    }

    fn matching_any(
        &mut self,
        path: PathId,
        rows: &RowSet,
        conditions: &[Condition],
    ) -> Result<RowSet, E::Error> {
        let mut matched = RowSet::default();
        for condition in conditions {
            let undecided = rows.clone().except(&matched);
            matched = matched.union(self.matching(path, undecided, condition)?);
        }
        Ok(matched)
    }

    /// The rows from which the steps reach some node: forwards to its end, then back again.
    fn rows_reaching_a_node(
        &mut self,
        path: PathId,
        rows: RowSet,
        steps: &[Step],
    ) -> Result<RowSet, E::Error> {
        let segment = self.segment();
        let mut found = RowSet::default();
        match steps {
            [] => found = rows,
            [Step::Set { operands, .. }, rest @ ..] => {
                for operand in operands {
                    let joined = [operand, rest].concat();
                    // Unions in a row multiply, even if their operands visit no path.
                    self.budget.spend(1 + joined.len())?;
                    found = found.union(self.rows_reaching_a_node(path, rows.clone(), &joined)?);
                }
            }
            [
                Step::Axis {
                    axis,
                    test,
                    conditions,
                },
                rest @ ..,
            ] => {
                let from = [(path, rows)];
                let reached = navigate::step(segment, &from, *axis, test, &self.budget)?;
                for (target, kept) in self.narrow(reached, conditions)?.parts {
                    let kept = self.rows_reaching_a_node(target, kept, rest)?;
                    let back = navigate::opposite(*axis);
                    found = found.union(navigate::reach(segment, back, target, &kept, path)?);
                }
                let goes_down = !axis.is_reverse() && *axis != Axis::FollowingSibling;
                if !goes_down {
                    found = found.intersect(&from[0].1);
                }
            }
        }
        Ok(found)
    }

    fn passing(&mut self, path: PathId, rows: RowSet, test: &Test) -> Result<RowSet, E::Error> {
        let result = match self.lookups.get(test.id) {
            Some(Some(lookup)) => lookup::decide(self.reader, path, rows, lookup)?,
            _ => LookupResult::unsure_of(rows),
        };
        let unsure = self.live(path, result.unsure)?;
        if unsure.is_empty() {
            return Ok(result.sure);
        }
        if test.columns.is_empty() && !test.reads_node {
            let holds = self.evaluator.holds(test.id, &Inputs::default())?;
            return Ok(if holds { unsure } else { RowSet::default() });
        }
        let tuples = self.tuples(path, &unsure, &test.columns, test.reads_node)?;
        let holds = tuples.evaluate_per_signature(self.reader, |inputs| {
            self.evaluator.holds(test.id, inputs).map(u32::from)
        })?;
        let mut holds = holds.into_iter();
        Ok(result
            .sure
            .union(unsure.filtered(|_| holds.next() == Some(1))))
    }
}

impl LookupResult {
    fn unsure_of(rows: RowSet) -> Self {
        Self {
            sure: RowSet::default(),
            unsure: rows,
        }
    }
}
