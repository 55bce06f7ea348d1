//! `tk:values`: distinct values with their frequencies, or the frequencies of ranges of values.

use std::collections::BTreeMap;

use super::call::Call;
use super::options::Options;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::limits;
use crate::search::error;
use crate::value::{
    Atomic, AtomicType, Collation, Comparer, Comparison, Item, Map, Sequence, Text, cast, cast_text,
};

const OPTIONS: [&str; 4] = ["prefix", "buckets", "order", "limit"];

/// How often one text occurs.
#[derive(Default)]
struct Count {
    all: usize,
    /// The occurrences that have a converted value, which may differ from path to path.
    converted: Vec<(Atomic, usize)>,
}

impl Count {
    fn add(&mut self, converted: Option<Atomic>, count: usize) {
        self.all += count;
        let Some(value) = converted else {
            return;
        };
        match self.converted.iter_mut().find(|(known, _)| *known == value) {
            Some((_, known)) => *known += count,
            None => self.converted.push((value, count)),
        }
    }
}

/// Ordered by code points.
type Tally = BTreeMap<Text, Count>;

pub(super) fn register(registry: &mut Registry) {
    registry.add("tk:values(item()*, [map(*)]) as map(*)*", |call| {
        let options = Options::of(call, 1);
        let has_buckets = options.get("buckets", "xs:anyAtomicType+")?.is_some();
        let mut tally = Tally::new();
        for item in &call.arguments[0] {
            limits::step()?;
            let count = tally.entry(item.to_text()?).or_default();
            let value = has_buckets.then(|| item.atomize_one()).transpose()?;
            count.add(value.and_then(converted_value), 1);
        }
        summarize(call, tally)
    });
    // Takes each value followed by its count, which is what the shards can give.
    registry.add(
        "tk:counted-values(xs:anyAtomicType*, map(*)) as map(*)*",
        |call| summarize(call, given_tally(call, false)?),
    );
    // Takes each text followed by its converted value and its count.
    registry.add(
        "tk:counted-conversions(xs:anyAtomicType*, map(*)) as map(*)*",
        |call| summarize(call, given_tally(call, true)?),
    );
}

fn converted_value(value: Atomic) -> Option<Atomic> {
    match value {
        Atomic::Converted(_) => value.into_value(),
        _ => None,
    }
}

fn given_tally(call: &Call, has_conversions: bool) -> Result<Tally> {
    let mut tally = Tally::new();
    let mut items = call.arguments[0].iter();
    // Starts at one, so that a count too large for 64 bits overflows it.
    let mut total = 1i64;
    while let Some(text) = items.next() {
        limits::step()?;
        let mut next = || {
            let missing = || Code::XPTY0004.error("the last of the counted values has no count");
            items.next().ok_or_else(missing)
        };
        let text = text.atomize_one()?;
        let converted = match has_conversions {
            true => next()?.atomize_one()?.into_value(),
            false => converted_value(text.clone()),
        };
        let count = next()?.cast(AtomicType::NonNegativeInteger)?.as_integer();
        let count = count.map_or(0, |count| count.saturating_i64());
        total = (total.checked_add(count))
            .ok_or_else(|| Code::FOAR0002.error("the counts are too large to add up"))?;
        let known = tally.entry(text.to_text()).or_default();
        known.add(converted, count as usize);
    }
    Ok(tally)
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
            .map(|(value, count)| (vec![("value", Atomic::String(value))], count.all))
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
    let bounds = bounds.iter().filter_map(Item::as_atomic).cloned();
    let bounds: Vec<_> = bounds.map(Atomic::into_value_or_text).collect();
    let comparer = Comparer::new(&Collation::Codepoint, call.context.timezone());
    let compares = |comparison, left: &Atomic, right: &Atomic| {
        comparer.value(comparison, left, right).unwrap_or(false)
    };
    let is_ordered = |value: &Atomic| compares(Comparison::LessOrEqual, value, value);
    if !is_ordered(&bounds[0])
        || !bounds.is_sorted_by(|low, high| compares(Comparison::Less, low, high))
    {
        return Err(error(
            "option",
            "the bounds of buckets must be of one type, and ascend",
        ));
    }
    let kind = match &bounds[0] {
        number if number.is_numeric() => AtomicType::Double,
        other => other.atomic_type(),
    };
    let mut counts = vec![0; bounds.len() + 1];
    let mut add = |value: Result<Atomic>, count: usize| {
        if let Some(value) = value.ok().filter(is_ordered) {
            let is_reached = |bound: &Atomic| compares(Comparison::LessOrEqual, bound, &value);
            counts[bounds.partition_point(is_reached)] += count;
        }
    };
    // As in a comparison, a string bound is compared with the stored text, unless that text is
    // converted to a string.
    let applies = |value: &Atomic| bounds[0].as_text().is_none() || value.as_text().is_some();
    for (text, count) in tally {
        let mut plain = count.all;
        for (value, count) in count.converted.iter().filter(|(value, _)| applies(value)) {
            add(cast(value, kind), *count);
            plain -= count;
        }
        if plain > 0 {
            add(cast_text(text, kind), plain);
        }
    }
    let row = |(index, count): (usize, usize)| {
        let from = index.checked_sub(1).map(|at| ("from", bounds[at].clone()));
        let below = bounds.get(index).map(|bound| ("below", bound.clone()));
        (from.into_iter().chain(below).collect(), count)
    };
    Ok(counts.into_iter().enumerate().map(row).collect())
}
