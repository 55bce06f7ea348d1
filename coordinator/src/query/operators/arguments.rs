//! The values of an operator's arguments, as parameters, names and positions.
//!
//! An error here makes the operator decline, so its message is never seen.

use std::ops::Range;

use tamarack_document::{Kind, Node};
use tamarack_planner::PositionBound;
use tamarack_proto::shard::{self as api, Bindings, Parameter};
use tamarack_xquery::value::{Comparison, Item, Sequence};
use tamarack_xquery::{Code, Error, Result};

use super::descriptions::description_of;

const MOST_VALUES: usize = 4_000_000;

pub fn unsuitable() -> Error {
    Code::XPTY0004.error("the shards cannot take this value")
}

/// Whether it is a node whose text, if it cannot be cast, compares as no match rather than fails.
pub fn is_lenient(item: &Item) -> bool {
    let is_untyped = |node: &Node| {
        matches!(
            node.kind(),
            Kind::Document | Kind::Element | Kind::Attribute | Kind::Text
        )
    };
    item.as_node()
        .is_some_and(|node| node.is_stored() && is_untyped(node))
}

fn parameter(value: &Sequence) -> Result<Parameter> {
    // No expression reads this parameter, but it tells one set from another.
    if let Some(description) = description_of(value) {
        return parameter(&(description.number as i64).into());
    }
    if value.len() > MOST_VALUES {
        return Err(unsuitable());
    }
    let stored = value.first().is_some_and(|first| is_lenient(&first));
    let wire = |item: Item| {
        if matches!(item, Item::Array(_) | Item::Function(_)) || is_lenient(&item) != stored {
            return Err(unsuitable());
        }
        let value = item.atomize_one()?;
        let (name, text) = value.to_wire();
        Ok(api::Atomic {
            r#type: name.to_owned(),
            text: text.into_owned(),
        })
    };
    Ok(Parameter {
        values: value.iter().map(wire).collect::<Result<_>>()?,
        stored,
    })
}

pub fn bindings(arguments: &[Sequence]) -> Result<Bindings> {
    Ok(Bindings {
        parameters: arguments.iter().map(parameter).collect::<Result<_>>()?,
    })
}

/// The name of a collection or a document.
pub fn name(argument: &Sequence) -> Result<String> {
    let value = argument.atomize_optional()?.ok_or_else(unsuitable)?;
    Ok(value.as_text().ok_or_else(unsuitable)?.to_string())
}

/// The indexes, from 0, of the positions that lie within bounds.
pub fn indexes(bounds: &[PositionBound<usize>], arguments: &[Sequence]) -> Result<Range<usize>> {
    let (mut first, mut last) = (1f64, f64::INFINITY);
    for &(comparison, argument) in bounds {
        let number = arguments[argument]
            .atomize_optional()?
            .filter(|number| number.is_numeric());
        let number = number
            .and_then(|number| number.as_double())
            .filter(|number| !number.is_nan())
            .ok_or_else(unsuitable)?;
        match comparison {
            Comparison::Equal => {
                (first, last) = (first.max(number.ceil()), last.min(number.floor()))
            }
            Comparison::Less => last = last.min(number.ceil() - 1.0),
            Comparison::LessOrEqual => last = last.min(number.floor()),
            Comparison::Greater => first = first.max(number.floor() + 1.0),
            Comparison::GreaterOrEqual => first = first.max(number.ceil()),
            Comparison::NotEqual => return Err(unsuitable()),
        }
    }
    Ok(if first <= last {
        (first - 1.0) as usize..last as usize
    } else {
        0..0
    })
}
