//! The values of an output that may be their group's least or greatest.
//!
//! Each goes out with its place, since of two equal values the first counts. So does every value
//! that is not like its group's best, for the coordinator to compare as the function does.

use std::cmp::Ordering;

use tamarack_proto::shard::{ColumnPage, Fold};
use tamarack_xquery::Result;
use tamarack_xquery::value::{Atomic, Collation, Comparer, parse_double};

use super::codes::Numbering;
use super::{Numbers, Output, places};
use crate::evaluate::goal::Part;
use crate::evaluate::page::Page;
use crate::evaluate::runner::timezone_of;
use crate::evaluate::worker::Worker;

/// A value, after its candidate and its index among that candidate's values.
type Kept = (u32, usize, Atomic);

fn among_numbers(numbers: Numbers, better: Ordering, groups: &Numbering) -> Vec<Kept> {
    let mut best = vec![(0, f64::NAN); groups.firsts.len()];
    for ((candidate, &group), number) in (0..).zip(&groups.numbers).zip(numbers.values) {
        let best = &mut best[group as usize];
        if best.1.is_nan() || number.partial_cmp(&best.1) == Some(better) {
            *best = (candidate, number);
        }
    }
    let found = best.into_iter().filter(|(_, number)| !number.is_nan());
    let typed = |number: f64| match numbers.are_integers {
        true => Atomic::Integer(number as i64),
        false => Atomic::Double(number),
    };
    (found.map(|(candidate, number)| (candidate, 0, typed(number)))).collect()
}

fn among_values(
    worker: &mut Worker<'_>,
    part: &Part,
    (output, better): (&Output, Ordering),
    groups: &Numbering,
) -> Result<Vec<Kept>> {
    let (mut values, mut starts) = (Vec::new(), vec![0]);
    let reader = worker.readers.get(part.segment_position);
    let codes = output.tuples.evaluate_per_signature(reader, |inputs| {
        worker.runner.each(output.id, inputs, |item| {
            item.atomize(&mut |value| {
                values.extend(match value {
                    Atomic::Untyped(text) => {
                        Some(parse_double(&text).map_or(Atomic::Untyped(text), Atomic::Double))
                    }
                    value => value.into_value(),
                });
                Page::check_item_count(values.len())
            })
        })?;
        starts.push(values.len());
        Result::<u32>::Ok(starts.len() as u32 - 2)
    })?;
    let comparer = Comparer::new(&Collation::Codepoint, timezone_of(worker.query));
    let (mut best, mut kept) = (vec![None; groups.firsts.len()], Vec::new());
    for ((candidate, &group), code) in (0..).zip(&groups.numbers).zip(codes) {
        for index in starts[code as usize]..starts[code as usize + 1] {
            let best: &mut Option<(u32, usize)> = &mut best[group as usize];
            let other = best.map_or(index, |(_, index)| index);
            match comparer.order_if_alike(&values[index], &values[other]) {
                Some(order) if order == better || best.is_none() => {
                    *best = Some((candidate, index))
                }
                Some(_) => {}
                None => kept.push((candidate, index)),
            }
        }
    }
    kept.extend(best.into_iter().flatten());
    let with_value = |(candidate, index): (u32, usize)| (candidate, index, values[index].clone());
    Ok(kept.into_iter().map(with_value).collect())
}

pub fn page(
    worker: &mut Worker<'_>,
    part: &Part,
    (output, fold): (&Output, Fold),
    groups: &Numbering,
) -> Result<ColumnPage> {
    let better = if fold == Fold::Least {
        Ordering::Less
    } else {
        Ordering::Greater
    };
    let mut kept = match output.numbers(worker, part)? {
        Some(numbers) => among_numbers(numbers, better, groups),
        None => among_values(worker, part, (output, better), groups)?,
    };
    kept.sort_unstable_by_key(|(candidate, index, _)| (*candidate, *index));
    let mut page = ColumnPage {
        places: places(worker, part, kept.iter().map(|(candidate, ..)| *candidate))?,
        ..ColumnPage::default()
    };
    for (candidate, _, value) in kept {
        value.encode(&mut page.entries);
        page.end_value_of(groups.numbers[candidate as usize]);
    }
    Ok(page)
}
