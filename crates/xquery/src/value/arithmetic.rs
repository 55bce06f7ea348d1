//! The arithmetic operators, on numbers, durations, dates and times.

use std::fmt;

use super::{
    Atomic, AtomicType, Decimal, Duration, Integer, Moment, Rounding, Timezone, cast_text,
};
use crate::error::{Code, Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    IntegerDivide,
    Modulo,
}

impl fmt::Display for Arithmetic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Arithmetic::Add => "+",
            Arithmetic::Subtract => "-",
            Arithmetic::Multiply => "*",
            Arithmetic::Divide => "div",
            Arithmetic::IntegerDivide => "idiv",
            Arithmetic::Modulo => "mod",
        })
    }
}

/// Applies an operator to atomized operands. An untyped one is cast to `xs:double`.
#[inline]
pub fn arithmetic(
    operator: Arithmetic,
    left: &Atomic,
    right: &Atomic,
    timezone: Timezone,
) -> Result<Atomic> {
    if let (Atomic::Integer(left), Atomic::Integer(right)) = (left, right) {
        let result = match operator {
            Arithmetic::Add => left.checked_add(*right),
            Arithmetic::Subtract => left.checked_sub(*right),
            Arithmetic::Multiply => left.checked_mul(*right),
            Arithmetic::IntegerDivide => left.checked_div(*right),
            Arithmetic::Modulo => left.checked_rem(*right),
            Arithmetic::Divide => None,
        };
        if let Some(result) = result {
            return Ok(Atomic::Integer(result));
        }
    }
    on_any(operator, left, right, timezone)
}

pub fn negate(value: &Atomic) -> Result<Atomic> {
    Ok(match unary_plus(value)? {
        Atomic::Double(value) => Atomic::Double(-value),
        Atomic::Float(value) => Atomic::Float(-value),
        Atomic::Decimal(value) => value.negated().into(),
        integer => arithmetic(Arithmetic::Subtract, &Atomic::Integer(0), &integer, 0)?,
    })
}

pub fn unary_plus(value: &Atomic) -> Result<Atomic> {
    match value {
        Atomic::Untyped(text) => cast_text(text, AtomicType::Double),
        Atomic::Converted(_) => unary_plus(&value.clone().into_value_or_text()),
        Atomic::OtherInteger(_, value) => Ok(value.clone().into()),
        _ if value.is_numeric() => Ok(value.clone()),
        _ => Err(Code::XPTY0004.error(format!(
            "a sign needs a number, not an {}",
            value.atomic_type()
        ))),
    }
}

fn on_any(
    operator: Arithmetic,
    left: &Atomic,
    right: &Atomic,
    timezone: Timezone,
) -> Result<Atomic> {
    let result = match (left, right) {
        (Atomic::Converted(_), _) | (_, Atomic::Converted(_)) => {
            let [left, right] = [left, right].map(|operand| operand.clone().into_value_or_text());
            return arithmetic(operator, &left, &right, timezone);
        }
        (Atomic::Untyped(_), _) => return on_any(operator, &unary_plus(left)?, right, timezone),
        (_, Atomic::Untyped(_)) => return on_any(operator, left, &unary_plus(right)?, timezone),
        _ if left.is_numeric() && right.is_numeric() => on_numbers(operator, left, right),
        _ => on_temporal(operator, left, right, timezone),
    };
    result.unwrap_or_else(|| {
        let (left, right) = (left.atomic_type(), right.atomic_type());
        Err(Code::XPTY0004.error(format!("there is no operation {left} {operator} {right}")))
    })
}

fn on_numbers(operator: Arithmetic, left: &Atomic, right: &Atomic) -> Option<Result<Atomic>> {
    Some(match (left, right) {
        (Atomic::Double(_), _) | (_, Atomic::Double(_)) => on_floating(
            operator,
            left.as_double()?,
            right.as_double()?,
            Atomic::Double,
        ),
        // A double has over twice a float's precision, so rounding twice gives the float's result.
        (Atomic::Float(_), _) | (_, Atomic::Float(_)) => {
            let narrow = |value| Atomic::Float(value as f32);
            on_floating(
                operator,
                left.as_float()?.into(),
                right.as_float()?.into(),
                narrow,
            )
        }
        (Atomic::Decimal(_), _) | (_, Atomic::Decimal(_)) => {
            on_decimals(operator, &left.as_decimal()?, &right.as_decimal()?)
        }
        _ => on_integers(operator, left.as_integer()?, right.as_integer()?),
    })
}

fn division_by_zero() -> Error {
    Code::FOAR0001.error("division by zero")
}

#[inline]
fn on_floating(
    operator: Arithmetic,
    left: f64,
    right: f64,
    make: impl Fn(f64) -> Atomic,
) -> Result<Atomic> {
    Ok(match operator {
        Arithmetic::Add => make(left + right),
        Arithmetic::Subtract => make(left - right),
        Arithmetic::Multiply => make(left * right),
        Arithmetic::Divide => make(left / right),
        Arithmetic::Modulo => make(left % right),
        Arithmetic::IntegerDivide if right == 0.0 => return Err(division_by_zero()),
        Arithmetic::IntegerDivide => {
            let quotient = make(left / right);
            let integer = quotient.as_double().and_then(Integer::from_f64);
            integer
                .ok_or_else(|| {
                    Code::FOAR0002.error(format!("the quotient {quotient} is no integer"))
                })?
                .into()
        }
    })
}

fn on_decimals(operator: Arithmetic, left: &Decimal, right: &Decimal) -> Result<Atomic> {
    Ok(match operator {
        Arithmetic::Add => left.plus(right).into(),
        Arithmetic::Subtract => left.minus(right).into(),
        Arithmetic::Multiply => left.times(right)?.into(),
        _ if right.is_zero() => return Err(division_by_zero()),
        Arithmetic::Divide => left.divided_by(right)?.into(),
        Arithmetic::IntegerDivide => left.quotient(right).within_limit()?.into(),
        Arithmetic::Modulo => left.remainder(right).into(),
    })
}

fn on_integers(operator: Arithmetic, left: Integer, right: Integer) -> Result<Atomic> {
    Ok(match operator {
        Arithmetic::Add => left.plus(&right).into(),
        Arithmetic::Subtract => left.minus(&right).into(),
        Arithmetic::Multiply => left.times(&right).within_limit()?.into(),
        _ if right.is_zero() => return Err(division_by_zero()),
        Arithmetic::Divide => return on_decimals(operator, &left.into(), &right.into()),
        Arithmetic::IntegerDivide => left.quotient(&right).into(),
        Arithmetic::Modulo => left.remainder(&right).into(),
    })
}

/// `None` if the operator is not defined for these types.
fn on_temporal(
    operator: Arithmetic,
    left: &Atomic,
    right: &Atomic,
    timezone: Timezone,
) -> Option<Result<Atomic>> {
    use Arithmetic::{Add, Divide, Multiply, Subtract};
    let sign = if operator == Subtract { -1 } else { 1 };
    match (operator, left, right) {
        (_, Atomic::Duration(AtomicType::Duration, _), _)
        | (_, _, Atomic::Duration(AtomicType::Duration, _)) => None,
        (Add | Subtract, Atomic::Duration(kind, left), Atomic::Duration(other, right))
            if kind == other =>
        {
            Some(duration_of(
                *kind,
                Some(length(*left) + sign * length(*right)),
            ))
        }
        (Divide, Atomic::Duration(kind, left), Atomic::Duration(other, right)) if kind == other => {
            Some(on_integers(
                Divide,
                length(*left).into(),
                length(*right).into(),
            ))
        }
        (Multiply | Divide, Atomic::Duration(kind, duration), factor)
        | (Multiply, factor, Atomic::Duration(kind, duration)) => {
            Some(scale(*kind, *duration, operator, factor.as_double()?))
        }
        (Add | Subtract, Atomic::Moment(kind, moment), Atomic::Duration(unit, duration))
        | (Add, Atomic::Duration(unit, duration), Atomic::Moment(kind, moment)) => {
            shift(kind.primitive(), moment, *unit, sign * length(*duration))
        }
        (Subtract, Atomic::Moment(kind, left), Atomic::Moment(other, right))
            if kind.primitive() == other.primitive()
                && matches!(
                    kind.primitive(),
                    AtomicType::DateTime | AtomicType::Date | AtomicType::Time
                ) =>
        {
            let elapsed = left.instant(timezone) - right.instant(timezone);
            Some(duration_of(AtomicType::DayTimeDuration, Some(elapsed)))
        }
        _ => None,
    }
}

/// The months of an `xs:yearMonthDuration`, or the nanoseconds of an `xs:dayTimeDuration`.
fn length(duration: Duration) -> i128 {
    i128::from(duration.months()) + duration.nanoseconds()
}

fn duration_of(kind: AtomicType, length: Option<i128>) -> Result<Atomic> {
    let duration = length.and_then(|length| match kind {
        AtomicType::YearMonthDuration => Duration::new(length, 0),
        _ => Duration::new(0, length),
    });
    let duration = duration.ok_or_else(|| Code::FODT0002.error("the duration is too long"))?;
    Ok(Atomic::Duration(kind, duration))
}

fn scale(
    kind: AtomicType,
    duration: Duration,
    operator: Arithmetic,
    factor: f64,
) -> Result<Atomic> {
    if factor.is_nan() {
        return Err(Code::FOCA0005.error("a duration cannot be scaled by NaN"));
    }
    let length = Decimal::from(Integer::from(length(duration)));
    // The factor's shortest digits, rather than its exact binary value, are what the user wrote.
    let scaled = match (operator, Decimal::parse(&factor.to_string())) {
        (Arithmetic::Multiply, Some(factor)) => Some(length.times(&factor)?),
        (Arithmetic::Divide, Some(factor)) if !factor.is_zero() => {
            Some(length.divided_by(&factor)?)
        }
        (Arithmetic::Divide, None) => Some(Decimal::from(0)),
        _ => None,
    };
    duration_of(
        kind,
        scaled.and_then(|scaled| scaled.rounded(0, Rounding::HalfUp).digits().to_i128()),
    )
}

fn shift(
    kind: AtomicType,
    moment: &Moment,
    unit: AtomicType,
    length: i128,
) -> Option<Result<Atomic>> {
    use AtomicType::{Date, DateTime, DayTimeDuration, Time, YearMonthDuration};
    let shifted = match (kind, unit) {
        (DateTime | Date, YearMonthDuration) => moment.plus_months(length as i64),
        (DateTime | Date, DayTimeDuration) => moment.plus_nanoseconds(length),
        (Time, DayTimeDuration) => moment.plus_nanoseconds(length % 86_400_000_000_000),
        _ => return None,
    };
    let shifted = shifted.map(|moment| Atomic::Moment(kind, moment.restricted_to(kind)));
    Some(shifted.ok_or_else(|| Code::FODT0001.error("the year is out of range")))
}
