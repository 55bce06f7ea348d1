//! Aggregate functions (section 14.4).

use super::accumulator::Aggregate;
use super::call::Call;
use super::registry::Registry;
use crate::error::Result;
use crate::limits;
use crate::value::Sequence;

pub(super) fn register(registry: &mut Registry) {
    registry.add("count(item()*) as xs:integer", |call| {
        Ok(call.arguments[0].len().into())
    });
    registry
        .add("avg(xs:anyAtomicType*) as xs:anyAtomicType?", accumulate)
        .accumulates(Aggregate::Average);
    registry
        .add(
            "max(xs:anyAtomicType*, [xs:string]) as xs:anyAtomicType?",
            accumulate,
        )
        .accumulates(Aggregate::Maximum);
    registry
        .add(
            "min(xs:anyAtomicType*, [xs:string]) as xs:anyAtomicType?",
            accumulate,
        )
        .accumulates(Aggregate::Minimum);
    registry
        .add(
            "sum(xs:anyAtomicType*, [xs:anyAtomicType?]) as xs:anyAtomicType?",
            accumulate,
        )
        .accumulates(Aggregate::Sum);
}

pub(super) fn accumulate(call: &mut Call) -> Result<Sequence> {
    let mut accumulator = call.accumulator()?;
    for item in &call.arguments[0] {
        limits::step()?;
        accumulator.push(&item)?;
    }
    accumulator.finish()
}
