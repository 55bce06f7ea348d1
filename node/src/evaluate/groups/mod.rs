//! Grouping the candidates of one part by their keys, and folding their other outputs.
//!
//! All of it works on columns of codes. An expression is evaluated once for each distinct input, and
//! not at all if it only takes a column's text or number. Keys are the same only if their types and
//! their canonical forms are; whether any others are equal is for the coordinator to say.

mod codes;
mod extremes;
mod sums;

use tamarack_index::Tuples;
use tamarack_proto::shard::{ColumnPage, Fold, GroupColumn, GroupsPage, Place};
use tamarack_xquery::Result;

use super::compiled::Form;
use super::goal::{Goal, Part, locator};
use super::top;
use super::worker::Worker;
use codes::{Coded, Numbering};

/// One output on the rows of a part.
pub struct Output {
    pub id: usize,
    pub tuples: Tuples,
}

/// An output's one number for each candidate, or NaN where it has none.
struct Numbers {
    values: Vec<f64>,
    are_integers: bool,
}

impl Output {
    /// If they can be had with no evaluation.
    fn numbers(&self, worker: &Worker<'_>, part: &Part) -> Result<Option<Numbers>> {
        let form = worker.query.expressions[self.id].program.form;
        let values = match form {
            Form::Input => self.tuples.plain_numbers(),
            Form::Length => {
                (self.tuples).plain_lengths(worker.readers.get(part.segment_position))?
            }
            Form::Text | Form::Other => None,
        };
        let are_integers = form == Form::Length;
        Ok(values.map(|values| Numbers {
            values,
            are_integers,
        }))
    }
}

/// The places of some of a part's candidates, which are quickest to find in ascending order.
fn places(
    worker: &Worker<'_>,
    part: &Part,
    candidates: impl IntoIterator<Item = u32>,
) -> Result<Vec<Place>> {
    let mut locator = locator(worker, part);
    let place = |index: u32| Ok(locator.locate(part.rows.get(index as usize))?.place);
    candidates.into_iter().map(place).collect()
}

pub fn page(worker: &mut Worker<'_>, goal: &Goal, part: &Part) -> Result<GroupsPage> {
    let tuples = worker.tuples(part.segment_position, part.path, &part.rows)?;
    let columns = &goal.grouping.columns;
    let ignores_repeats =
        |it: &GroupColumn| !matches!(it.fold(), Fold::Sum | Fold::CountAndSum | Fold::First);
    if part.rows.len() > 1
        && tuples.iter().all(Tuples::are_alike)
        && columns.iter().all(ignores_repeats)
    {
        let rows = part.rows.part(0..1);
        let mut page = page(worker, goal, &Part { rows, ..*part })?;
        page.weights[0] = part.rows.len() as u64;
        return Ok(page);
    }
    let mut outputs =
        (tuples.into_iter().zip(&worker.query.outputs)).map(|(tuples, output)| Output {
            id: output.id,
            tuples,
        });
    let outputs: Vec<Vec<_>> = (columns.iter())
        .map(|column| outputs.by_ref().take(outputs_of(column)).collect())
        .collect();

    let (mut groups, mut keys) = (Numbering::of_one_group(part.rows.len()), Vec::new());
    for (column, outputs) in columns.iter().zip(&outputs) {
        if column.fold() == Fold::Unspecified {
            let key = Coded::of(worker, part, &outputs[0])?;
            groups = groups.refined_by(&key);
            keys.push(key);
        }
    }
    let mut page = GroupsPage {
        weights: groups.sizes(),
        ..GroupsPage::default()
    };
    if goal.grouping.needs_order {
        page.firsts = places(worker, part, groups.firsts.iter().copied())?;
    }
    let mut keys = keys.into_iter();
    for (column, outputs) in columns.iter().zip(outputs) {
        page.columns.push(match column.fold() {
            Fold::Unspecified => (keys.next().unwrap_or_default()).into_page(&groups.firsts),
            Fold::Sum | Fold::CountAndSum => sums::page(worker, part, &outputs[0], &groups)?,
            fold @ (Fold::Least | Fold::Greatest) => {
                extremes::page(worker, part, (&outputs[0], fold), &groups)?
            }
            Fold::Distinct => {
                let values = Coded::of(worker, part, &outputs[0])?;
                let firsts = groups.refined_by(&values).firsts;
                let ordered = firsts.iter().copied().filter(|_| column.needs_order);
                ColumnPage {
                    groups: groups.of(&firsts),
                    places: places(worker, part, ordered)?,
                    ..values.into_page(&firsts)
                }
            }
            Fold::First => {
                let count = groups.firsts.len();
                top::of_groups(worker, part, (column, outputs), (&groups.numbers, count))?
            }
        });
    }
    Ok(page)
}

/// How many of the request's outputs a column takes.
pub fn outputs_of(column: &GroupColumn) -> usize {
    match column.fold() {
        Fold::First => column.keys.len(),
        _ => 1,
    }
}
