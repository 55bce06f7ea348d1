//! Functions on maps (section 17.1).

use super::call::Call;
use super::higher_order::calls_functions;
use super::options::Options;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::limits;
use crate::value::{Array, Item, Map, Sequence, SequenceBuilder, check_item_count};

pub(super) fn register(registry: &mut Registry) {
    registry.add("map:merge(map(*)*, [map(*)]) as map(*)", merge);
    registry.add("map:size(map(*)) as xs:integer", |call| {
        Ok(call.map(0)?.len().into())
    });
    registry.add("map:keys(map(*)) as xs:anyAtomicType*", |call| {
        Ok(call
            .map(0)?
            .iter()
            .map(|(key, _)| Item::from(key.clone()))
            .collect())
    });
    registry.add(
        "map:contains(map(*), xs:anyAtomicType) as xs:boolean",
        |call| Ok(get(call)?.is_some().into()),
    );
    registry.add("map:get(map(*), xs:anyAtomicType) as item()*", |call| {
        Ok(get(call)?.cloned().unwrap_or_default())
    });
    registry.add("map:find(item()*, xs:anyAtomicType) as array(*)", find);
    registry.add("map:put(map(*), xs:anyAtomicType, item()*) as map(*)", put);
    registry.add("map:entry(xs:anyAtomicType, item()*) as map(*)", entry);
    registry.add("map:remove(map(*), xs:anyAtomicType*) as map(*)", remove);
    registry
        .add(
            "map:for-each(map(*), function(xs:anyAtomicType, item()*) as item()*) as item()*",
            for_each,
        )
        .flag(calls_functions);
}

#[derive(Clone, Copy)]
enum Duplicates {
    Reject,
    UseFirst,
    UseLast,
    Combine,
}

fn merge(call: &mut Call) -> Result<Sequence> {
    use Duplicates::{Combine, Reject, UseFirst, UseLast};
    let choices = [
        ("reject", Reject),
        ("use-first", UseFirst),
        ("use-last", UseLast),
        ("use-any", UseFirst),
        ("combine", Combine),
    ];
    let duplicates = Options::of(call, 1)
        .choice("duplicates", &choices)?
        .unwrap_or(UseFirst);
    let mut maps = call.arguments[0].iter().filter_map(|item| match item {
        Item::Map(map) => Some(map),
        _ => None,
    });
    // Merging into the first map keeps each step logarithmic in a fold that adds one entry at a
    // time.
    let mut merged = maps.next().unwrap_or_default();
    for map in maps {
        for (key, value) in map.iter() {
            limits::step()?;
            let value = match (merged.get(key), duplicates) {
                (None, _) | (_, UseLast) => value.clone(),
                (_, UseFirst) => continue,
                (_, Reject) => {
                    return Err(Code::FOJS0003.error(format!(
                        "the key {} occurs twice",
                        quoted(&key.string_value())
                    )));
                }
                (Some(earlier), Combine) => {
                    let mut combined = SequenceBuilder::default();
                    combined.append(earlier.clone())?;
                    // With the map's reference gone, the earlier items grow in place.
                    merged.insert(key.clone(), Sequence::EMPTY);
                    combined.append(value.clone())?;
                    combined.finish()
                }
            };
            merged.insert(key.clone(), value);
        }
    }
    Ok(merged.into())
}

fn get<'a>(call: &Call<'a>) -> Result<Option<&'a Sequence>> {
    Ok(call.map(0)?.get(&call.required(1)?.atomize_one()?))
}

fn find(call: &mut Call) -> Result<Sequence> {
    let key = call.required(1)?.atomize_one()?;
    let mut found = Vec::new();
    let mut pending = Vec::from_iter(call.arguments[0].as_slice());
    while let Some(items) = pending.pop() {
        let Some((item, rest)) = items.split_first() else {
            continue;
        };
        limits::step()?;
        pending.push(rest);
        let first_nested = pending.len();
        match item {
            Item::Map(map) => {
                found.extend(map.get(&key).cloned());
                check_item_count(found.len())?;
                pending.extend(map.iter().filter_map(|(_, value)| value.as_slice()));
            }
            Item::Array(array) => {
                pending.extend(array.members().iter().filter_map(Sequence::as_slice))
            }
            _ => {}
        }
        pending[first_nested..].reverse();
    }
    Ok(Array::new(found).into())
}

fn put(call: &mut Call) -> Result<Sequence> {
    let mut map = call.map(0)?.clone();
    map.insert(call.required(1)?.atomize_one()?, call.arguments[2].clone());
    Ok(map.into())
}

fn entry(call: &mut Call) -> Result<Sequence> {
    Ok(Map::from_iter([(call.required(0)?.atomize_one()?, call.arguments[1].clone())]).into())
}

fn remove(call: &mut Call) -> Result<Sequence> {
    let mut map = call.map(0)?.clone();
    for key in &call.arguments[1] {
        limits::step()?;
        map.remove(&key.atomize_one()?);
    }
    Ok(map.into())
}

fn for_each(call: &mut Call) -> Result<Sequence> {
    let function = call.required(1)?;
    let mut results = SequenceBuilder::default();
    for (key, value) in call.map(0)?.iter() {
        results.append(
            call.context
                .call(function, vec![key.clone().into(), value.clone()])?,
        )?;
    }
    Ok(results.finish())
}
