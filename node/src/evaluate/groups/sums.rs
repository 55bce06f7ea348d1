//! The sum of an output's values for each group.
//!
//! A sum of doubles depends on their order unless all are whole and too small to be rounded. The
//! page's magnitude tells the coordinator whether they are.

use tamarack_proto::shard::ColumnPage;
use tamarack_xquery::Result;
use tamarack_xquery::value::{Atomic, parse_double};

use super::Output;
use super::codes::Numbering;
use crate::evaluate::goal::Part;
use crate::evaluate::worker::Worker;

#[derive(Clone, Copy)]
struct Total {
    sum: f64,
    /// NaN unless all values are whole numbers.
    magnitude: f64,
    count: u64,
    has_double: bool,
}

impl Total {
    /// Only a negative zero leaves every number as it is when it is added.
    const NONE: Total = Total {
        sum: -0.0,
        magnitude: 0.0,
        count: 0,
        has_double: false,
    };

    #[inline]
    fn of_double(number: f64) -> Total {
        let is_whole = number == number as i64 as f64;
        Total {
            sum: number,
            magnitude: if is_whole { number.abs() } else { f64::NAN },
            count: 1,
            has_double: true,
        }
    }

    fn of(value: Atomic) -> Total {
        match value {
            Atomic::Integer(number) => Total {
                has_double: false,
                ..Total::of_double(number as f64)
            },
            Atomic::Double(number) => Total::of_double(number),
            Atomic::Untyped(text) => Total::of_double(parse_double(&text).unwrap_or(f64::NAN)),
            Atomic::Converted(_) => value.into_value().map_or(Total::NONE, Total::of),
            _ => Total::of_double(f64::NAN),
        }
    }

    #[inline]
    fn add(&mut self, other: Total) {
        self.sum += other.sum;
        self.magnitude += other.magnitude;
        self.count += other.count;
        self.has_double |= other.has_double;
    }
}

pub fn page(
    worker: &mut Worker<'_>,
    part: &Part,
    output: &Output,
    groups: &Numbering,
) -> Result<ColumnPage> {
    let mut totals = vec![Total::NONE; groups.firsts.len()];
    if let Some(numbers) = output.numbers(worker, part)? {
        for (&group, number) in groups.numbers.iter().zip(numbers.values) {
            if !number.is_nan() {
                totals[group as usize].add(Total {
                    has_double: !numbers.are_integers,
                    ..Total::of_double(number)
                });
            }
        }
    } else {
        let (reader, mut distinct) = (worker.readers.get(part.segment_position), Vec::new());
        let codes = output.tuples.evaluate_per_signature(reader, |inputs| {
            let mut total = Total::NONE;
            worker.runner.each(output.id, inputs, |item| {
                item.atomize(&mut |value| {
                    total.add(Total::of(value));
                    Ok(())
                })
            })?;
            distinct.push(total);
            Result::<u32>::Ok(distinct.len() as u32 - 1)
        })?;
        for (&group, code) in groups.numbers.iter().zip(codes) {
            totals[group as usize].add(distinct[code as usize]);
        }
    }
    Ok(ColumnPage {
        sums: totals.iter().map(|total| total.sum).collect(),
        counts: totals.iter().map(|total| total.count).collect(),
        has_double: totals.iter().map(|total| total.has_double).collect(),
        magnitude: totals.iter().map(|total| total.magnitude).sum(),
        ..ColumnPage::default()
    })
}
