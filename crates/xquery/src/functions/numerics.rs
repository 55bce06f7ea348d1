//! Functions on numbers, and the `math` functions (chapter 4).

use super::call::{Call, Implicit::FocusItem};
use super::registry::Registry;
use crate::error::Result;
use crate::value::{
    Atomic, AtomicType, Decimal, Item, Rounding, Sequence, cast, converted, parse_double,
};

pub(super) fn register(registry: &mut Registry) {
    registry.add("abs(xs:numeric?) as xs:numeric?", abs);
    registry.add("ceiling(xs:numeric?) as xs:numeric?", |call| {
        round(call, Rounding::Ceiling)
    });
    registry.add("floor(xs:numeric?) as xs:numeric?", |call| {
        round(call, Rounding::Floor)
    });
    registry.add("round(xs:numeric?, [xs:integer]) as xs:numeric?", |call| {
        round(call, Rounding::HalfUp)
    });
    registry.add(
        "round-half-to-even(xs:numeric?, [xs:integer]) as xs:numeric?",
        |call| round(call, Rounding::HalfEven),
    );
    registry
        .add("number(xs:anyAtomicType?) as xs:double", number)
        .or(FocusItem);

    registry.add(
        "math:pi() as xs:double",
        |_| Ok(std::f64::consts::PI.into()),
    );
    registry.add("math:exp(xs:double?) as xs:double?", |call| {
        apply(call, f64::exp)
    });
    registry.add("math:exp10(xs:double?) as xs:double?", |call| {
        apply(call, |power| 10f64.powf(power))
    });
    registry.add("math:log(xs:double?) as xs:double?", |call| {
        apply(call, f64::ln)
    });
    registry.add("math:log10(xs:double?) as xs:double?", |call| {
        apply(call, f64::log10)
    });
    registry.add("math:sqrt(xs:double?) as xs:double?", |call| {
        apply(call, f64::sqrt)
    });
    registry.add("math:sin(xs:double?) as xs:double?", |call| {
        apply(call, f64::sin)
    });
    registry.add("math:cos(xs:double?) as xs:double?", |call| {
        apply(call, f64::cos)
    });
    registry.add("math:tan(xs:double?) as xs:double?", |call| {
        apply(call, f64::tan)
    });
    registry.add("math:asin(xs:double?) as xs:double?", |call| {
        apply(call, f64::asin)
    });
    registry.add("math:acos(xs:double?) as xs:double?", |call| {
        apply(call, f64::acos)
    });
    registry.add("math:atan(xs:double?) as xs:double?", |call| {
        apply(call, f64::atan)
    });
    registry.add("math:pow(xs:double?, xs:numeric) as xs:double?", |call| {
        apply_to_two(call, f64::powf)
    });
    registry.add("math:atan2(xs:double, xs:double) as xs:double", |call| {
        apply_to_two(call, f64::atan2)
    });
}

fn apply(call: &Call, function: fn(f64) -> f64) -> Result<Sequence> {
    Ok(Sequence::optional(call.double(0).map(function)))
}

fn apply_to_two(call: &Call, function: fn(f64, f64) -> f64) -> Result<Sequence> {
    let arguments = call.double(0).zip(call.double(1));
    Ok(Sequence::optional(
        arguments.map(|(first, second)| function(first, second)),
    ))
}

fn abs(call: &mut Call) -> Result<Sequence> {
    Ok(Sequence::optional(call.atomic(0).and_then(
        |value| match value {
            Atomic::Double(value) => Some(Atomic::Double(value.abs())),
            Atomic::Float(value) => Some(Atomic::Float(value.abs())),
            Atomic::Decimal(value) => Some(value.absolute().into()),
            _ => value.as_integer().map(|value| value.absolute().into()),
        },
    )))
}

fn round(call: &Call, rounding: Rounding) -> Result<Sequence> {
    let precision = call.integer(1).unwrap_or(0);
    // Rounding the exact value is what makes 35.425e0, which lies just below the tie, go down.
    let exactly = |value: f64| Some(Decimal::exactly(value)?.rounded(precision, rounding));
    Ok(Sequence::optional(call.atomic(0).and_then(|value| {
        match *value {
            Atomic::Double(value) if precision == 0 => {
                Some(Atomic::Double(round_to_whole(value, rounding)))
            }
            Atomic::Double(value) => Some(Atomic::Double(
                exactly(value).map_or(value, |rounded| rounded.to_f64().copysign(value)),
            )),
            Atomic::Float(value) => Some(Atomic::Float(
                exactly(value.into()).map_or(value, |rounded| rounded.to_f32().copysign(value)),
            )),
            Atomic::Decimal(ref value) => Some(value.rounded(precision, rounding).into()),
            _ => Some(
                value
                    .as_decimal()?
                    .rounded(precision, rounding)
                    .truncated()
                    .into(),
            ),
        }
    })))
}

pub(super) fn round_to_whole(value: f64, rounding: Rounding) -> f64 {
    match rounding {
        Rounding::Floor => value.floor(),
        Rounding::Ceiling => value.ceil(),
        Rounding::HalfEven => value.round_ties_even(),
        Rounding::HalfUp if value.fract() == -0.5 => value.ceil(),
        Rounding::HalfUp => value.round(),
    }
}

fn number(call: &mut Call) -> Result<Sequence> {
    let number = match call.item(0) {
        Some(Item::Atomic(Atomic::Untyped(text) | Atomic::String(text))) => parse_double(text),
        Some(Item::Atomic(value)) => cast(value, AtomicType::Double)
            .ok()
            .and_then(|value| value.as_double()),
        Some(Item::Node(node)) if let Some(value) = converted(node)? => {
            cast(&value, AtomicType::Double)
                .ok()
                .and_then(|value| value.as_double())
        }
        Some(node) => parse_double(&node.string_value()?),
        None => None,
    };
    Ok(number.unwrap_or(f64::NAN).into())
}
