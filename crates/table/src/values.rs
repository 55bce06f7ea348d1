//! The values of one scalar type, end to end. An item is cast as `cast as` would, but a value that
//! the type cannot hold exactly is an error rather than rounded.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array, StringArray,
    TimestampMicrosecondArray, TimestampNanosecondArray,
};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use arrow_schema::ArrowError;
use tamarack_xquery::value::{
    Atomic, AtomicType, Decimal, Item, Moment, Timezone, cast_text, converted,
};
use tamarack_xquery::{Code, Error, Result};

use crate::Scalar;

/// Only the vector that the type needs is used.
pub struct Values {
    scalar: Scalar,
    timezone: Timezone,
    text: Vec<u8>,
    /// Where each string ends, an integer, a double's bits, a boolean, days, or a time.
    words: Vec<i64>,
    decimals: Vec<i128>,
}

impl Values {
    pub fn new(scalar: Scalar, timezone: Timezone) -> Values {
        Values {
            scalar,
            timezone,
            text: Vec::new(),
            words: Vec::new(),
            decimals: Vec::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.words.len() + self.decimals.len()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.text.len() + 8 * self.words.len() + 16 * self.decimals.len()
    }

    #[inline]
    pub fn push(&mut self, item: &Item) -> Result<()> {
        let word = match self.scalar {
            Scalar::String => {
                self.text.extend_from_slice(item.string_value()?.as_bytes());
                self.text.len() as i64
            }
            Scalar::Integer => integer(declared_value(item)?.as_ref().unwrap_or(item))?,
            Scalar::Double => {
                let number = item.cast(AtomicType::Double)?.as_double();
                number.unwrap_or(f64::NAN).to_bits() as i64
            }
            Scalar::Boolean => item.cast(AtomicType::Boolean)?.effective_boolean()?.into(),
            Scalar::Date => days(item)?.into(),
            Scalar::Timestamp { nanoseconds } => time(item, nanoseconds, self.timezone)?,
            Scalar::Decimal { precision, scale } => {
                let declared = declared_value(item)?;
                let item = declared.as_ref().unwrap_or(item);
                self.decimals.push(decimal(item, precision, scale)?);
                return Ok(());
            }
        };
        self.words.push(word);
        Ok(())
    }

    #[inline]
    pub fn push_text(&mut self, text: &str) -> Result<()> {
        if self.scalar != Scalar::String {
            return self.push(&cast_text(text, self.scalar.atomic_type())?.into());
        }
        self.text.extend_from_slice(text.as_bytes());
        self.words.push(self.text.len() as i64);
        Ok(())
    }

    /// Adds a placeholder value for a null.
    pub fn push_blank(&mut self) {
        match self.scalar {
            Scalar::Decimal { .. } => self.decimals.push(0),
            _ => self.words.push(self.text.len() as i64),
        }
    }

    pub fn truncate(&mut self, len: usize) {
        self.words.truncate(len);
        self.decimals.truncate(len);
        if self.scalar == Scalar::String {
            let end = self.words.last().map_or(0, |end| *end as usize);
            self.text.truncate(end);
        }
    }

    pub fn take(&mut self, nulls: Option<NullBuffer>) -> Result<ArrayRef, ArrowError> {
        let emptied = Values::new(self.scalar, self.timezone);
        let Values {
            text,
            words,
            decimals,
            ..
        } = std::mem::replace(self, emptied);
        let narrowed = words.iter().map(|word| *word as i32);
        Ok(match self.scalar {
            Scalar::String => {
                let offsets = OffsetBuffer::new([0].into_iter().chain(narrowed).collect());
                Arc::new(StringArray::try_new(offsets, text.into(), nulls)?)
            }
            Scalar::Integer => Arc::new(Int64Array::try_new(words.into(), nulls)?),
            Scalar::Double => Arc::new(Float64Array::try_new(
                Buffer::from_vec(words).into(),
                nulls,
            )?),
            Scalar::Boolean => {
                let truths: BooleanBuffer = words.iter().map(|word| *word != 0).collect();
                Arc::new(BooleanArray::new(truths, nulls))
            }
            Scalar::Date => Arc::new(Date32Array::try_new(narrowed.collect(), nulls)?),
            Scalar::Timestamp { nanoseconds: false } => Arc::new(
                TimestampMicrosecondArray::try_new(words.into(), nulls)?
                    .with_data_type(self.scalar.arrow_type()),
            ),
            Scalar::Timestamp { nanoseconds: true } => Arc::new(
                TimestampNanosecondArray::try_new(words.into(), nulls)?
                    .with_data_type(self.scalar.arrow_type()),
            ),
            Scalar::Decimal { .. } => Arc::new(
                Decimal128Array::try_new(decimals.into(), nulls)?
                    .with_data_type(self.scalar.arrow_type()),
            ),
        })
    }
}

#[cold]
fn does_not_fit(code: Code, item: &Item, flaw: &str) -> Error {
    let text = item.string_value().unwrap_or_default();
    let shown = &text[..text.floor_char_boundary(60)];
    let rest = if shown.len() < text.len() { "..." } else { "" };
    code.error(format!("{shown}{rest} {flaw}"))
}

/// The value of text that an index specification converts. This value must also fit the type
/// exactly.
#[inline]
fn declared_value(item: &Item) -> Result<Option<Item>> {
    let text = match item {
        Item::Node(node) => converted(node)?,
        Item::Atomic(text @ Atomic::Converted(_)) => Some(text.clone()),
        _ => None,
    };
    Ok(text.and_then(Atomic::into_value).map(Item::Atomic))
}

#[inline]
fn integer(item: &Item) -> Result<i64> {
    let has_fraction = match item {
        Item::Atomic(Atomic::Decimal(number)) => number.scale() > 0,
        Item::Atomic(Atomic::Double(number)) => number.fract() != 0.0,
        Item::Atomic(Atomic::Float(number)) => number.fract() != 0.0,
        _ => false,
    };
    if has_fraction {
        let flaw = "is not a whole number; give the column the type decimal or double";
        return Err(does_not_fit(Code::FORG0001, item, flaw));
    }
    match item.cast(AtomicType::Integer)? {
        Atomic::Integer(number) => Ok(number),
        _ => {
            let flaw = "does not fit in 64 bits; give the column the type decimal(38,0)";
            Err(does_not_fit(Code::FOCA0003, item, flaw))
        }
    }
}

fn decimal(item: &Item, precision: u8, scale: u8) -> Result<i128> {
    // The exact value of a double has dozens of digits that were not in the source text.
    let value = match item {
        Item::Atomic(Atomic::Double(number)) => cast_text(&number.to_string(), AtomicType::Decimal),
        Item::Atomic(Atomic::Float(number)) => cast_text(&number.to_string(), AtomicType::Decimal),
        _ => item.cast(AtomicType::Decimal),
    };
    let scaled = |number: Decimal| {
        let factor = 10i128.pow(u32::from(scale).checked_sub(number.scale())?);
        let digits = number.digits().to_i128()?.checked_mul(factor)?;
        (digits.unsigned_abs() < 10u128.pow(precision.into())).then_some(digits)
    };
    value?.as_decimal().and_then(scaled).ok_or_else(|| {
        let flaw = format!(
            "has more digits than decimal({precision},{scale}); round it, or give the column \
             another type"
        );
        does_not_fit(Code::FOCA0001, item, &flaw)
    })
}

#[inline]
fn moment(item: &Item, kind: AtomicType) -> Result<Moment> {
    match item.cast(kind)? {
        Atomic::Moment(_, moment) => Ok(moment),
        _ => Err(does_not_fit(Code::FORG0001, item, "is not a date")),
    }
}

#[inline]
fn days(item: &Item) -> Result<i32> {
    let days = i32::try_from(moment(item, AtomicType::Date)?.days());
    days.map_err(|_| does_not_fit(Code::FODT0001, item, "is out of range for a date"))
}

fn time(item: &Item, in_nanoseconds: bool, timezone: Timezone) -> Result<i64> {
    let instant = moment(item, AtomicType::DateTime)?.instant(timezone);
    let unit = if in_nanoseconds { 1 } else { 1000 };
    if instant % unit != 0 {
        let flaw = "is finer than a microsecond; give the column the type timestamp(9)";
        return Err(does_not_fit(Code::FODT0001, item, flaw));
    }
    let units = i64::try_from(instant / unit);
    units.map_err(|_| does_not_fit(Code::FODT0001, item, "is out of range for a timestamp"))
}
