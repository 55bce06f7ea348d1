//! Functions on booleans and general functions on sequences (chapter 7, sections 14.1 to 14.3).

use std::ops::Range;

use super::Aggregate;
use super::aggregates::accumulate;
use super::call::Call;
use super::numerics::round_to_whole;
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::limits;
use crate::value::{Comparer, Rounding, Sequence, SequenceBuilder};

pub(super) fn register(registry: &mut Registry) {
    registry.add("true() as xs:boolean", |_| Ok(true.into()));
    registry.add("false() as xs:boolean", |_| Ok(false.into()));
    registry.add("boolean(item()*) as xs:boolean", |call| {
        Ok(call.arguments[0].effective_boolean()?.into())
    });
    registry.add("not(item()*) as xs:boolean", |call| {
        Ok((!call.arguments[0].effective_boolean()?).into())
    });

    registry.add("empty(item()*) as xs:boolean", |call| {
        Ok(call.arguments[0].is_empty().into())
    });
    registry.add("exists(item()*) as xs:boolean", |call| {
        Ok((!call.arguments[0].is_empty()).into())
    });
    registry.add("head(item()*) as item()?", |call| {
        Ok(call.arguments[0].slice(0..1))
    });
    registry.add("tail(item()*) as item()*", |call| {
        Ok(call.arguments[0].slice(1..usize::MAX))
    });
    registry.add(
        "insert-before(item()*, xs:integer, item()*) as item()*",
        insert_before,
    );
    registry.add("remove(item()*, xs:integer) as item()*", remove);
    registry.add("reverse(item()*) as item()*", reverse);
    registry.add(
        "subsequence(item()*, xs:double, [xs:double]) as item()*",
        subsequence,
    );
    registry.add("unordered(item()*) as item()*", |call| {
        Ok(call.arguments[0].clone())
    });

    registry
        .add(
            "distinct-values(xs:anyAtomicType*, [xs:string]) as xs:anyAtomicType*",
            accumulate,
        )
        .accumulates(Aggregate::DistinctValues);
    registry.add(
        "index-of(xs:anyAtomicType*, xs:anyAtomicType, [xs:string]) as xs:integer*",
        index_of,
    );
    registry.add(
        "deep-equal(item()*, item()*, [xs:string]) as xs:boolean",
        deep_equal,
    );

    registry.add("zero-or-one(item()*) as item()?", |call| {
        with_length(call, 0..2, Code::FORG0003)
    });
    registry.add("one-or-more(item()*) as item()+", |call| {
        with_length(call, 1..usize::MAX, Code::FORG0004)
    });
    registry.add("exactly-one(item()*) as item()", |call| {
        with_length(call, 1..2, Code::FORG0005)
    });
}

/// The indexes from 0 that `fn:subsequence` and `fn:substring` select. An open end is `usize::MAX`.
pub fn subsequence_indexes(start: f64, length: Option<f64>) -> Range<usize> {
    let start = round_to_whole(start, Rounding::HalfUp);
    let end = length.map_or(f64::INFINITY, |length| {
        start + round_to_whole(length, Rounding::HalfUp)
    });
    if start < end {
        (start - 1.0) as usize..(end - 1.0) as usize
    } else {
        0..0
    }
}

fn subsequence(call: &mut Call) -> Result<Sequence> {
    Ok(call.arguments[0].slice(subsequence_indexes(
        call.double(1).unwrap_or(1.0),
        call.double(2),
    )))
}

/// Replaces the items at these indexes.
fn splice(sequence: &Sequence, indexes: Range<usize>, replacement: Sequence) -> Result<Sequence> {
    let mut spliced = SequenceBuilder::default();
    spliced.append(sequence.slice(0..indexes.start))?;
    spliced.append(replacement)?;
    spliced.append(sequence.slice(indexes.end..usize::MAX))?;
    Ok(spliced.finish())
}

fn insert_before(call: &mut Call) -> Result<Sequence> {
    let index = call.integer(1).unwrap_or(1).max(1) as usize - 1;
    splice(&call.arguments[0], index..index, call.arguments[2].clone())
}

fn remove(call: &mut Call) -> Result<Sequence> {
    let position = call.integer(1).unwrap_or(0).max(0) as usize;
    splice(
        &call.arguments[0],
        position.saturating_sub(1)..position,
        Sequence::EMPTY,
    )
}

fn reverse(call: &mut Call) -> Result<Sequence> {
    let mut items = call.arguments[0].clone().into_vec()?;
    items.reverse();
    Ok(items.into())
}

fn index_of(call: &mut Call) -> Result<Sequence> {
    let (wanted, collation) = (call.required(1)?.atomize_one()?, call.collation(2)?);
    let comparer = Comparer::new(&collation, call.context.timezone());
    let mut positions = SequenceBuilder::default();
    for (index, item) in call.arguments[0].iter().enumerate() {
        limits::step()?;
        if comparer.equal(&item.atomize_one()?, &wanted) {
            positions.push((index + 1).into())?;
        }
    }
    Ok(positions.finish())
}

fn deep_equal(call: &mut Call) -> Result<Sequence> {
    let collation = call.collation(2)?;
    let comparer = Comparer::new(&collation, call.context.timezone());
    Ok(comparer
        .deep_equal(&call.arguments[0], &call.arguments[1])?
        .into())
}

fn with_length(call: &Call, allowed: Range<usize>, code: Code) -> Result<Sequence> {
    let length = call.arguments[0].len();
    if !allowed.contains(&length) {
        return Err(code.error(format!("{} was given {length} items", call.builtin().name)));
    }
    Ok(call.arguments[0].clone())
}
