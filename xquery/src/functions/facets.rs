//! `tk:values`: distinct values with their frequencies, or the frequencies of ranges of values.

use std::collections::BTreeMap;

use super::call::Call;
use super::options::Options;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::limits;
use crate::search::error;
use crate::value::{
    Atomic, AtomicType, Collation, Comparer, Comparison, Item, Map, Sequence, Text, cast_text,
};

const OPTIONS: [&str; 4] = ["prefix", "buckets", "order", "limit"];

/// By code points.
type Tally = BTreeMap<Text, usize>;

pub(super) fn register(registry: &mut Registry) {
    registry.add("tk:values(item()*, [map(*)]) as map(*)*", |call| {
        let mut tally = Tally::new();
        for item in &call.arguments[0] {
            limits::step()?;
            *tally.entry(item.to_text()?).or_default() += 1;
        }
        summarize(call, tally)
    });
    // Takes each value followed by its count, which is what the shards can give.
    registry.add(
        "tk:counted-values(xs:anyAtomicType*, map(*)) as map(*)*",
        |call| {
            let mut tally = Tally::new();
            let mut items = call.arguments[0].iter();
            // Starts at one, so that a count too large for 64 bits overflows it.
            let mut total = 1i64;
            while let Some(value) = items.next() {
                limits::step()?;
                let count = items.next().ok_or_else(|| {
                    Code::XPTY0004.error("the last value of tk:counted-values has no count")
                })?;
                let count = count.cast(AtomicType::NonNegativeInteger)?.as_integer();
                let count = count.map_or(0, |count| count.saturating_i64());
                total = (total.checked_add(count))
                    .ok_or_else(|| Code::FOAR0002.error("the counts are too large to add up"))?;
                *tally.entry(value.to_text()?).or_default() += count as usize;
            }
            summarize(call, tally)
        },
    );
}

fn summarize(call: &Call, mut tally: Tally) -> Result<Sequence> {
    let options = Options::of(call, 1);
    for (key, _) in options.0.into_iter().flat_map(Map::iter) {
        if !OPTIONS.contains(&&*key.string_value()) {
            let (key, known) = (quoted(&key.string_value()), OPTIONS.join(", "));
            let message = format!("tk:values has no option {key}; it has {known}");
            return Err(error("option", message));
        }
    }
    let first = |name, kind| -> Result<Option<Item>> {
        Ok(options.get(name, kind)?.and_then(|value| value.first()))
    };
    if let Some(prefix) = first("prefix", "xs:string?")? {
        let prefix = prefix.string_value()?;
        tally.retain(|value, _| value.starts_with(&*prefix));
    }
    let mut rows = match options.get("buckets", "xs:anyAtomicType+")? {
        Some(bounds) => buckets(call, &tally, bounds)?,
        None => tally
            .into_iter()
            .map(|(value, count)| (vec![("value", Atomic::String(value))], count))
            .collect(),
    };
    if options.choice("order", &[("value", false), ("frequency", true)])? == Some(true) {
        rows.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    }
    if let Some(limit) =
        first("limit", "xs:integer?")?.and_then(|limit| limit.as_atomic()?.as_integer())
    {
        rows.truncate(limit.saturating_i64().max(0) as usize);
    }
    let map_of = |(entries, count): Row| {
        let mut map = Map::new();
        for (key, value) in entries {
            map.insert(key.into(), Sequence::one(value));
        }
        map.insert("count".into(), count.into());
        Item::Map(map)
    };
    Ok(rows.into_iter().map(map_of).collect())
}

/// What is counted, and the count.
type Row = (Vec<(&'static str, Atomic)>, usize);

/// One bucket below the first bound, and one from each bound up to the next.
fn buckets(call: &Call, tally: &Tally, bounds: Sequence) -> Result<Vec<Row>> {
    let bounds = bounds.atomize()?.into_vec()?;
    let bounds: Vec<_> = bounds.iter().filter_map(Item::as_atomic).collect();
    let comparer = Comparer::new(&Collation::Codepoint, call.context.timezone());
    let compares = |comparison, left: &Atomic, right: &Atomic| {
        comparer.value(comparison, left, right).unwrap_or(false)
    };
    let is_ordered = |value: &Atomic| compares(Comparison::LessOrEqual, value, value);
    if !is_ordered(bounds[0])
        || !bounds.is_sorted_by(|low, high| compares(Comparison::Less, low, high))
    {
        return Err(error(
            "option",
            "the bounds of buckets must be of one type, and ascend",
        ));
    }
    let kind = match bounds[0] {
        number if number.is_numeric() => AtomicType::Double,
        other => other.atomic_type(),
    };
    let mut counts = vec![0; bounds.len() + 1];
    for (text, count) in tally {
        if let Some(value) = cast_text(text, kind).ok().filter(is_ordered) {
            let is_reached = |bound: &&Atomic| compares(Comparison::LessOrEqual, bound, &value);
            counts[bounds.partition_point(is_reached)] += count;
        }
    }
    let row = |(index, count): (usize, usize)| {
        let from = index.checked_sub(1).map(|at| ("from", bounds[at].clone()));
        let below = bounds.get(index).map(|&bound| ("below", bound.clone()));
        (from.into_iter().chain(below).collect(), count)
    };
    Ok(counts.into_iter().enumerate().map(row).collect())
}
