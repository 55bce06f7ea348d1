//! Higher-order functions (chapter 16).

use std::cmp::Ordering;

use super::call::{Call, Flags};
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::limits;
use crate::value::{
    Atomic, Comparer, Item, Sequence, SequenceBuilder, check_item_count, sorted_indexes,
};

pub(super) fn calls_functions(flags: &mut Flags) {
    flags.calls_functions = true;
}

pub(super) fn register(registry: &mut Registry) {
    registry
        .add(
            "function-lookup(xs:QName, xs:integer) as function(*)?",
            function_lookup,
        )
        .flag(|flags| {
            // The function found keeps the focus of the call.
            (
                flags.reads_focus_item,
                flags.reads_position,
                flags.reads_size,
            ) = (true, true, true);
            flags.calls_functions = true;
        });
    registry.add("function-name(function(*)) as xs:QName?", function_name);
    registry.add("function-arity(function(*)) as xs:integer", |call| {
        Ok(Sequence::optional(call.required(0)?.arity()))
    });
    registry
        .add(
            "for-each(item()*, function(item()) as item()*) as item()*",
            for_each,
        )
        .flag(calls_functions);
    registry
        .add(
            "filter(item()*, function(item()) as xs:boolean) as item()*",
            filter,
        )
        .flag(calls_functions);
    registry
        .add(
            "fold-left(item()*, item()*, function(item()*, item()) as item()*) as item()*",
            |call| fold_left(call, call.arguments[0].iter().map(Sequence::one)),
        )
        .flag(calls_functions);
    registry
        .add(
            "fold-right(item()*, item()*, function(item(), item()*) as item()*) as item()*",
            |call| fold_right(call, call.arguments[0].iter().map(Sequence::one)),
        )
        .flag(calls_functions);
    registry
        .add(
            "for-each-pair(item()*, item()*, function(item(), item()) as item()*) as item()*",
            for_each_pair,
        )
        .flag(calls_functions);
    registry.add("sort(item()*, [xs:string?]) as item()*", sort);
    registry
        .add(
            "sort(item()*, xs:string?, function(item()) as xs:anyAtomicType*) as item()*",
            sort,
        )
        .flag(calls_functions);
    registry
        .add("apply(function(*), array(*)) as item()*", apply)
        .flag(calls_functions);
    registry.add("transform(map(*)) as map(*)", |_| {
        Err(Code::FOXT0004.error("XSLT is not supported"))
    });
}

fn function_lookup(call: &mut Call) -> Result<Sequence> {
    match (
        call.atomic(0),
        call.integer(1)
            .and_then(|arity| usize::try_from(arity).ok()),
    ) {
        (Some(Atomic::QName(name)), Some(arity)) => call
            .context
            .lookup_function(name, arity)
            .map(Sequence::optional),
        _ => Ok(Sequence::EMPTY),
    }
}

fn function_name(call: &mut Call) -> Result<Sequence> {
    match call.required(0)? {
        Item::Function(function) => Ok(Sequence::optional(function.name().cloned())),
        _ => Ok(Sequence::EMPTY),
    }
}

fn for_each(call: &mut Call) -> Result<Sequence> {
    let function = call.required(1)?;
    let mut results = SequenceBuilder::default();
    for item in &call.arguments[0] {
        results.append(call.context.call(function, vec![item.into()])?)?;
    }
    Ok(results.finish())
}

/// Calls the second argument, which must give a boolean.
pub(super) fn satisfies(call: &mut Call, value: Sequence) -> Result<bool> {
    let verdict = match call
        .context
        .call(call.required(1)?, vec![value])?
        .atomize_optional()?
    {
        Some(untyped @ (Atomic::Untyped(_) | Atomic::Converted(_))) => Some(crate::value::cast(
            &untyped,
            crate::value::AtomicType::Boolean,
        )?),
        verdict => verdict,
    };
    match verdict {
        Some(Atomic::Boolean(verdict)) => Ok(verdict),
        _ => Err(Code::XPTY0004.error(format!(
            "the function given to {} must return a boolean",
            call.builtin().name
        ))),
    }
}

fn filter(call: &mut Call) -> Result<Sequence> {
    let mut kept = SequenceBuilder::default();
    for item in &call.arguments[0] {
        if satisfies(call, item.clone().into())? {
            kept.push(item)?;
        }
    }
    Ok(kept.finish())
}

pub(super) fn fold_left(
    call: &mut Call,
    mut values: impl Iterator<Item = Sequence>,
) -> Result<Sequence> {
    let function = call.required(2)?;
    values.try_fold(call.arguments[1].clone(), |so_far, value| {
        call.context.call(function, vec![so_far, value])
    })
}

pub(super) fn fold_right(
    call: &mut Call,
    mut values: impl DoubleEndedIterator<Item = Sequence>,
) -> Result<Sequence> {
    let function = call.required(2)?;
    values.try_rfold(call.arguments[1].clone(), |so_far, value| {
        call.context.call(function, vec![value, so_far])
    })
}

fn for_each_pair(call: &mut Call) -> Result<Sequence> {
    let function = call.required(2)?;
    let mut results = SequenceBuilder::default();
    for (left, right) in call.arguments[0].iter().zip(&call.arguments[1]) {
        results.append(
            call.context
                .call(function, vec![left.into(), right.into()])?,
        )?;
    }
    Ok(results.finish())
}

fn sort(call: &mut Call) -> Result<Sequence> {
    let items = call.arguments[0].clone().into_vec()?;
    let order = sort_order(call, items.iter().cloned().map(Sequence::one))?;
    Ok(order
        .into_iter()
        .map(|index| items[index].clone())
        .collect())
}

/// The indexes of the values in the order of their keys, by the collation and the function that
/// the second and third arguments give.
pub(super) fn sort_order(
    call: &mut Call,
    values: impl Iterator<Item = Sequence>,
) -> Result<Vec<usize>> {
    let collation = call.collation(1)?;
    let comparer = Comparer::new(&collation, call.context.timezone());
    // All keys in one vector, and where each ends.
    let (mut keys, mut ends) = (Vec::new(), vec![0]);
    for value in values {
        let key = match call.item(2) {
            Some(function) => call.context.call(function, vec![value])?,
            None => value,
        };
        for item in key {
            item.atomize(&mut |value| {
                keys.push(value);
                check_item_count(keys.len())
            })?;
        }
        ends.push(keys.len());
    }
    sorted_indexes(ends.len() - 1, |left, right| {
        limits::step()?;
        let (left, right) = (
            &keys[ends[left]..ends[left + 1]],
            &keys[ends[right]..ends[right + 1]],
        );
        for (left, right) in left.iter().zip(right) {
            match comparer.order(left, right) {
                Ok(Ordering::Equal) => {}
                Err(_) if comparer.same(left, right) => {}
                outcome => return outcome,
            }
        }
        Ok(left.len().cmp(&right.len()))
    })
}

fn apply(call: &mut Call) -> Result<Sequence> {
    let (function, arguments) = (call.required(0)?, call.array(1)?);
    let arity = function.arity().unwrap_or_default();
    if arity != arguments.len() {
        return Err(Code::FOAP0001.error(format!(
            "the function takes {arity} arguments, not {}",
            arguments.len()
        )));
    }
    call.context.call(function, arguments.members().to_vec())
}
