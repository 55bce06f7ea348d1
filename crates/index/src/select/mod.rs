//! Evaluating a filter on one segment, a set of nodes at a time.
//!
//! The result is exact. Where an index is unsure of a node, the [`PredicateEvaluator`] decides,
//! from the node's indexed values if it can and from the node itself if it must. Conditions narrow
//! the set in order, so the evaluator sees only nodes that passed the earlier ones.
//!
//! Filters are recursive, so `lookup` calls `logic`, `uris` and `text` and they call it (a lookup may hold
//! lookups). So do [`Selector`] and `tuples` (a test has columns, whose steps have tests).

mod absent;
mod across;
mod evaluator;
mod live;
mod logic;
mod lookup;
mod lookup_result;
mod navigate;
mod positions;
mod selection;
mod term_set;
mod text;
mod tuples;
mod uris;

use roaring::RoaringBitmap;
use tamarack_document::{Axis, NodeTest, ReadError};

use crate::filter::{Condition, Lookup, Step, Test};
use crate::reader::SegmentReader;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::PathId;
pub use evaluator::{ColumnInput, Inputs, PredicateEvaluator};
pub use live::live_rows;
use lookup_result::LookupResult;
pub use navigate::VisitBudget;
pub use selection::Selection;
pub use text::{Ranking, ScoredTerm, TermUnits, TextSearch};
pub use tuples::{PlainColumn, PlainValue, SignatureMemo, Tuples};

/// How many nodes have their inputs gathered at a time.
const TESTED_AT_A_TIME: usize = 1 << 16;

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
        if absent::is_ruled_out(self.reader, steps, self.lookups)? {
            return Ok(Selection::default());
        }
        let reached = match self.follow(start, steps) {
            Err(_) if self.budget.is_spent() => return Err(self.evaluator.budget_error()),
            reached => reached?,
        };
        if self.dead.is_empty() {
            return Ok(reached);
        }
        let mut parts = Vec::new();
        for (path, rows) in reached.parts {
            parts.push((path, live_rows(self.segment(), self.dead, path, rows)?));
        }
        Ok(Selection::from_parts(parts))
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
        let (reached, conditions) = match conditions {
            [Condition::Position { first, last, .. }, rest @ ..] if across::is_sideways(axis) => {
                let wanted = *first..=*last;
                let nearest = positions::nearest(segment, from, axis, test, wanted, &self.budget);
                (nearest?, rest)
            }
            _ if let Some((before, after)) = around_nearest(axis, conditions) => {
                let mut parts = Vec::new();
                for (path, rows) in &from.parts {
                    let nearest = self.nearest_ancestors(*path, rows, (axis, test), before)?;
                    parts.extend(nearest.into_iter().map(|(target, rows, _)| (target, rows)));
                }
                (Selection::from_parts(parts), after)
            }
            _ => (
                self.reach(&from.parts, (axis, test), conditions)?,
                conditions,
            ),
        };
        self.narrow(reached, conditions)
    }

    /// Follows an axis, but not to the paths whose names fail one of the first conditions. A later
    /// one could skip the error of another.
    fn reach(
        &mut self,
        from: &[(PathId, RowSet)],
        step: (Axis, &NodeTest),
        conditions: &[Condition],
    ) -> Result<Selection, E::Error> {
        let (segment, evaluator) = (self.segment(), &mut *self.evaluator);
        navigate::step(segment, from, step, &self.budget, |target| {
            for condition in conditions {
                let Condition::Test(test) = condition else {
                    break;
                };
                match by_name(segment, target, test, evaluator)? {
                    Some(true) => {}
                    Some(false) => return Ok(false),
                    None => break,
                }
            }
            Ok(true)
        })
    }

    /// For each path above: its rows that are the nearest ancestor to pass the conditions for some
    /// of the given rows, and which of the given rows those are.
    fn nearest_ancestors(
        &mut self,
        path: PathId,
        rows: &RowSet,
        (axis, test): (Axis, &NodeTest),
        conditions: &[Condition],
    ) -> Result<Vec<(PathId, RowSet, RowSet)>, E::Error> {
        let (segment, mut left, mut found) = (self.segment(), rows.clone(), Vec::new());
        for target in navigate::paths_on_axis(segment, path, axis, test, &self.budget)? {
            let reached = navigate::reach(segment, axis, path, &left, target)?;
            let passed = (conditions.iter()).try_fold(reached, |rows, condition| {
                self.matching(target, rows, condition)
            })?;
            let served = navigate::down(segment, target, &passed, path)?.intersect(&left);
            left = left.except(&served);
            found.push((target, passed, served));
        }
        Ok(found)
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

    /// The rows from which the steps reach some node. The steps are followed to their end, and the
    /// nodes found are mapped back.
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
                if let Some((before, after)) = around_nearest(*axis, conditions) {
                    let nearest = self.nearest_ancestors(path, &rows, (*axis, test), before)?;
                    for (target, passed, served) in nearest {
                        let kept = (after.iter())
                            .try_fold(passed, |rows, it| self.matching(target, rows, it))?;
                        let kept = self.rows_reaching_a_node(target, kept, rest)?;
                        let back = navigate::down(segment, target, &kept, path)?;
                        found = found.union(back.intersect(&served));
                    }
                    return Ok(found);
                }
                let from = [(path, rows)];
                let reached = self.reach(&from, (*axis, test), conditions)?;
                for (target, kept) in self.narrow(reached, conditions)?.parts {
                    let kept = self.rows_reaching_a_node(target, kept, rest)?;
                    let back = navigate::opposite(*axis);
                    found = found.union(navigate::reach(segment, back, target, &kept, path)?);
                }
                let goes_down = !axis.is_reverse() && !across::is_sideways(*axis);
                if !goes_down {
                    found = found.intersect(&from[0].1);
                }
            }
        }
        Ok(found)
    }

    fn passing(&mut self, path: PathId, rows: RowSet, test: &Test) -> Result<RowSet, E::Error> {
        if let Some(holds) = by_name(self.segment(), path, test, self.evaluator)? {
            return Ok(if holds { rows } else { RowSet::default() });
        }
        let result = match self.lookups.get(test.id) {
            Some(Some(lookup)) => lookup::decide(self.reader, path, rows, lookup)?,
            _ => LookupResult::unsure_of(rows),
        };
        let unsure = live_rows(self.segment(), self.dead, path, result.unsure)?;
        if unsure.is_empty() {
            return Ok(result.sure);
        }
        if test.columns.is_empty() && !test.reads_node {
            let holds = self.evaluator.holds(test.id, &Inputs::default())?;
            return Ok(if holds { unsure } else { RowSet::default() });
        }
        let mut passed = Vec::new();
        for rows in unsure.runs(TESTED_AT_A_TIME) {
            let tuples = self.tuples(path, &rows, &test.columns, test.reads_node)?;
            if self.evaluator.unread_nodes().is_some() {
                self.passing_unread(test, &tuples, &rows, &mut passed)?;
                continue;
            }
            let holds = tuples.evaluate_per_signature(self.reader, |inputs| {
                self.evaluator.holds(test.id, inputs).map(u32::from)
            })?;
            let mut holds = holds.into_iter();
            (rows.filtered(|_| holds.next() == Some(1))).append_to(&mut passed);
        }
        Ok(result.sure.union(RowSet::List(passed)))
    }

    /// Adds the rows that pass a test, or for which it would read a node.
    fn passing_unread(
        &mut self,
        test: &Test,
        tuples: &Tuples,
        rows: &RowSet,
        passed: &mut Vec<u32>,
    ) -> Result<(), E::Error> {
        let (mut reads, mut inputs) = (Vec::new(), Inputs::default());
        for (index, row) in rows.iter().enumerate() {
            let known = reads.len();
            tuples.list_reads(index, &mut reads)?;
            if reads.len() == known {
                tuples.fill(index, self.reader, &mut inputs)?;
            }
            if reads.len() > known || self.evaluator.holds(test.id, &inputs)? {
                passed.push(row);
            }
        }
        if let Some(unread) = self.evaluator.unread_nodes() {
            unread.extend(reads);
        }
        Ok(())
    }
}

/// For an ancestor step that picks the nearest: the conditions before and after that position.
fn around_nearest(axis: Axis, conditions: &[Condition]) -> Option<(&[Condition], &[Condition])> {
    if !matches!(axis, Axis::Ancestor | Axis::AncestorOrSelf) {
        return None;
    }
    let at = (conditions.iter()).position(|it| matches!(it, Condition::Position { .. }))?;
    Some((&conditions[..at], &conditions[at + 1..]))
}

/// Decides a test for all nodes of a path at once, if it asks only for a name that they share.
fn by_name<E: PredicateEvaluator>(
    segment: &Segment,
    path: PathId,
    test: &Test,
    evaluator: &mut E,
) -> Result<Option<bool>, E::Error> {
    let is_of_name = matches!(test.columns.as_slice(), [only] if only.names_only && only.up == 0 && only.steps.is_empty());
    let node = (is_of_name && !test.reads_node).then(|| segment.node_with_path_name(path));
    let Some(node) = node.flatten() else {
        return Ok(None);
    };
    let column = ColumnInput {
        count: 1,
        nodes: vec![node],
        stand_ins: None,
    };
    let inputs = Inputs {
        node: None,
        columns: vec![column],
    };
    evaluator.holds(test.id, &inputs).map(Some)
}
