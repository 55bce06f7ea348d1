//! Evaluating a filter on one segment, a set of nodes at a time.
//!
//! The result is exact. Where an index is unsure of a node, the [`PredicateEvaluator`] decides,
//! from the node's indexed values if it can and from the node itself if it must. Conditions narrow
//! the set in order, so the evaluator sees only nodes that passed the earlier ones.
//!
//! Filters are recursive, so `lookup` calls `logic`, `uris` and `text` and they call it (a lookup may hold
//! lookups). So do [`Selector`] and `tuples` (a test has columns, whose steps have tests).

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
pub use tuples::{PlainValue, SignatureMemo, Tuples};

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
            let holds = tuples.evaluate_per_signature(self.reader, |inputs| {
                self.evaluator.holds(test.id, inputs).map(u32::from)
            })?;
            let mut holds = holds.into_iter();
            (rows.filtered(|_| holds.next() == Some(1))).append_to(&mut passed);
        }
        Ok(result.sure.union(RowSet::List(passed)))
    }
}
