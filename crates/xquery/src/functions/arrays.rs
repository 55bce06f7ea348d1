//! Functions on arrays (section 17.3).

use std::ops::Range;

use super::call::Call;
use super::higher_order::{calls_functions, fold_left, fold_right, satisfies, sort_order};
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::value::{Array, Atomic, Item, Sequence, check_item_count};

pub(super) fn register(registry: &mut Registry) {
    registry.add("array:size(array(*)) as xs:integer", |call| {
        Ok(call.array(0)?.len().into())
    });
    registry.add("array:get(array(*), xs:integer) as item()*", |call| {
        call.array(0)?.get(position(call)).cloned()
    });
    registry.add("array:put(array(*), xs:integer, item()*) as array(*)", put);
    registry.add("array:append(array(*), item()*) as array(*)", append);
    registry.add(
        "array:subarray(array(*), xs:integer, [xs:integer]) as array(*)",
        subarray,
    );
    registry.add("array:remove(array(*), xs:integer*) as array(*)", remove);
    registry.add(
        "array:insert-before(array(*), xs:integer, item()*) as array(*)",
        insert_before,
    );
    registry.add("array:head(array(*)) as item()*", |call| {
        call.array(0)?.get(1).cloned()
    });
    registry.add("array:tail(array(*)) as array(*)", tail);
    registry.add("array:reverse(array(*)) as array(*)", |call| {
        Ok(Array::new(members(call)?.rev().collect()).into())
    });
    registry.add("array:join(array(*)*) as array(*)", join);
    registry
        .add(
            "array:for-each(array(*), function(item()*) as item()*) as array(*)",
            for_each,
        )
        .flag(calls_functions);
    registry
        .add(
            "array:filter(array(*), function(item()*) as xs:boolean) as array(*)",
            filter,
        )
        .flag(calls_functions);
    registry
        .add(
            "array:fold-left(array(*), item()*, function(item()*, item()*) as item()*) as item()*",
            |call| fold_left(call, members(call)?),
        )
        .flag(calls_functions);
    registry
        .add(
            "array:fold-right(array(*), item()*, function(item()*, item()*) as item()*) as item()*",
            |call| fold_right(call, members(call)?),
        )
        .flag(calls_functions);
    registry.add("array:for-each-pair(array(*), array(*), function(item()*, item()*) as item()*) as array(*)", for_each_pair).flag(calls_functions);
    registry.add("array:sort(array(*), [xs:string?]) as array(*)", sort);
    registry
        .add(
            "array:sort(array(*), xs:string?, function(item()*) as xs:anyAtomicType*) as array(*)",
            sort,
        )
        .flag(calls_functions);
    registry.add("array:flatten(item()*) as item()*", |call| {
        Array::new(vec![call.arguments[0].clone()]).flattened()
    });
}

fn members<'a>(call: &Call<'a>) -> Result<impl DoubleEndedIterator<Item = Sequence> + use<'a>> {
    Ok(call.array(0)?.members().iter().cloned())
}

fn position(call: &Call) -> i64 {
    call.integer(1).unwrap_or_default()
}

/// The index of a position that may also be the one after the last member.
fn boundary(array: &Array, position: i64) -> Result<usize> {
    if position == array.len() as i64 + 1 {
        Ok(array.len())
    } else {
        array.index_of(position)
    }
}

fn splice(array: &Array, indexes: Range<usize>, member: &Sequence) -> Result<Sequence> {
    let members = array.members();
    check_item_count(members.len() + 1)?;
    let spliced = [
        &members[..indexes.start],
        std::slice::from_ref(member),
        &members[indexes.end..],
    ];
    Ok(Array::new(spliced.concat()).into())
}

fn put(call: &mut Call) -> Result<Sequence> {
    let index = call.array(0)?.index_of(position(call))?;
    splice(call.array(0)?, index..index + 1, &call.arguments[2])
}

fn append(call: &mut Call) -> Result<Sequence> {
    let array = call.array(0)?;
    splice(array, array.len()..array.len(), &call.arguments[1])
}

fn insert_before(call: &mut Call) -> Result<Sequence> {
    let index = boundary(call.array(0)?, position(call))?;
    splice(call.array(0)?, index..index, &call.arguments[2])
}

fn subarray(call: &mut Call) -> Result<Sequence> {
    let array = call.array(0)?;
    let start = boundary(array, position(call))?;
    let end = match call.integer(2) {
        Some(length @ ..0) => {
            return Err(Code::FOAY0002.error(format!("an array cannot have the length {length}")));
        }
        Some(length) => boundary(array, position(call).saturating_add(length))?,
        None => array.len(),
    };
    Ok(array.slice(start..end).into())
}

fn remove(call: &mut Call) -> Result<Sequence> {
    let array = call.array(0)?;
    let mut kept: Vec<Option<Sequence>> = members(call)?.map(Some).collect();
    for item in &call.arguments[1] {
        let position = item.as_atomic().and_then(Atomic::as_integer);
        kept[array.index_of(position.map_or(0, |position| position.saturating_i64()))?] = None;
    }
    Ok(Array::new(kept.into_iter().flatten().collect()).into())
}

fn tail(call: &mut Call) -> Result<Sequence> {
    let array = call.array(0)?;
    Ok(array.slice(array.index_of(1)? + 1..array.len()).into())
}

fn join(call: &mut Call) -> Result<Sequence> {
    let mut joined = Vec::new();
    for item in &call.arguments[0] {
        if let Item::Array(array) = item {
            check_item_count(joined.len() + array.len())?;
            joined.extend_from_slice(array.members());
        }
    }
    Ok(Array::new(joined).into())
}

fn for_each(call: &mut Call) -> Result<Sequence> {
    let function = call.required(1)?;
    let results = members(call)?.map(|member| call.context.call(function, vec![member]));
    Ok(Array::new(results.collect::<Result<_>>()?).into())
}

fn filter(call: &mut Call) -> Result<Sequence> {
    let mut kept = Vec::new();
    for member in members(call)? {
        if satisfies(call, member.clone())? {
            kept.push(member);
        }
    }
    Ok(Array::new(kept).into())
}

fn for_each_pair(call: &mut Call) -> Result<Sequence> {
    let function = call.required(2)?;
    let pairs = members(call)?.zip(call.array(1)?.members());
    let results = pairs.map(|(left, right)| call.context.call(function, vec![left, right.clone()]));
    Ok(Array::new(results.collect::<Result<_>>()?).into())
}

fn sort(call: &mut Call) -> Result<Sequence> {
    let unsorted = call.array(0)?.members();
    let order = sort_order(call, unsorted.iter().cloned())?;
    Ok(Array::new(
        order
            .into_iter()
            .map(|index| unsorted[index].clone())
            .collect(),
    )
    .into())
}
