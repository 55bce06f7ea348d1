//! The tallies that a coordinator of release 0.1 asks for, while a cluster is being upgraded.
//!
//! Nothing needs to be folded, so each candidate has a row to itself.

use tamarack_index::Inputs;
use tamarack_proto::shard::Fold;
use tamarack_xquery::Result;
use tamarack_xquery::value::{Atomic, parse_double};

use super::goal::{Part, locator};
use super::page::Page;
use super::worker::Worker;

/// The coordinator adds up numbers in any order, unless it meets a NaN.
fn as_summand(value: Atomic) -> Option<Atomic> {
    let number = match value.into_value()? {
        integer @ Atomic::Integer(_) => return Some(integer),
        Atomic::Untyped(text) => parse_double(&text),
        Atomic::Double(number) => Some(number),
        _ => None,
    };
    Some(Atomic::Double(
        number.filter(|it| it.fract() == 0.0).unwrap_or(f64::NAN),
    ))
}

pub fn write(
    worker: &mut Worker<'_>,
    folds: &[Fold],
    part: &Part,
    page: &mut Page<'_>,
) -> Result<()> {
    let tuples = worker.tuples(part.segment_position, part.path, &part.rows)?;
    let (mut locator, mut inputs) = (locator(worker, part), Inputs::default());
    for (index, row) in part.rows.iter().enumerate() {
        page.start_row(0, locator.locate(row)?.place, 1);
        for (number, (tuples, output)) in tuples.iter().zip(&worker.query.outputs).enumerate() {
            let (fold, mut values) = (folds.get(number).copied().unwrap_or_default(), Vec::new());
            tuples.fill(
                index,
                worker.readers.get(part.segment_position),
                &mut inputs,
            )?;
            worker.runner.each(output.id, &inputs, |item| {
                item.atomize(&mut |value| {
                    values.extend(match fold {
                        Fold::Sum | Fold::CountAndSum => as_summand(value),
                        _ => Some(value),
                    });
                    Page::check_item_count(values.len())
                })
            })?;
            page.start_output();
            if fold == Fold::CountAndSum {
                page.atomic(&values.len().into());
            }
            values.iter().for_each(|value| page.atomic(value));
        }
    }
    Ok(())
}
