//! Casts between atomic types (Functions and Operators, chapter 19).
//!
//! Casting from text has an entry of its own that borrows the text, so a node's text is cast
//! without a copy. A failure there builds no message until one is wanted: comparisons over dirty
//! data discard most failures.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use tamarack_document::QName;

use super::lexical::{self, Unreadable, collapse, is_whitespace, trim};
use super::{Atomic, AtomicType, Decimal, Duration, Integer, Moment, floating};
use crate::error::{Code, Error, Result, quoted};

/// Casts a value. Text becomes an `xs:QName` only through [`cast_text_to_qname`], which has the
/// prefixes in scope; here it is a type error.
pub fn cast(value: &Atomic, target: AtomicType) -> Result<Atomic> {
    let source = value.atomic_type();
    if source == target || (target == AtomicType::Numeric && value.is_numeric()) {
        return Ok(value.clone());
    }
    match target {
        AtomicType::String => return Ok(Atomic::String(value.to_text())),
        AtomicType::UntypedAtomic => return Ok(Atomic::Untyped(value.to_text())),
        _ => {}
    }
    if let Atomic::Converted(converted) = value
        && let Some(own) = &converted.value
        && !matches!(target.primitive(), AtomicType::String | AtomicType::AnyUri)
    {
        return cast(own, target);
    }
    let is_from_text = value.as_text().is_some() && source != AtomicType::AnyUri;
    if is_from_text || matches!(target.primitive(), AtomicType::String | AtomicType::Error) {
        return cast_text(&value.string_value(), target);
    }
    match (value, target.primitive()) {
        (Atomic::Boolean(value), _) if target.is_numeric() => {
            cast_number(&i64::from(*value).into(), target)
        }
        (_, AtomicType::Boolean) if value.is_numeric() => {
            value.effective_boolean().map(Atomic::from)
        }
        _ if value.is_numeric() && target.is_numeric() => cast_number(value, target),
        (Atomic::Duration(_, duration), AtomicType::Duration) => {
            Ok(Atomic::Duration(target, duration.restricted_to(target)))
        }
        (Atomic::Moment(_, moment), _)
            if is_moment_cast(source.primitive(), target.primitive()) =>
        {
            if target == AtomicType::DateTimeStamp && moment.timezone.is_none() {
                return Err(invalid(&value.string_value(), target));
            }
            Ok(Atomic::Moment(target, moment.restricted_to(target)))
        }
        (Atomic::Binary(_, bytes), AtomicType::HexBinary | AtomicType::Base64Binary) => {
            Ok(Atomic::Binary(target, bytes.clone()))
        }
        _ => Err(Code::XPTY0004.error(format!("an {source} cannot be cast to {target}"))),
    }
}

/// Casts a string or an untyped value, given as its text.
pub fn cast_text(text: &str, target: AtomicType) -> Result<Atomic> {
    if matches!(target, AtomicType::QName | AtomicType::Notation) {
        return Err(Code::XPTY0117.error(format!("untyped text cannot stand for an {target}")));
    }
    parse(text, target).map_err(|cause| {
        let code = match (cause, target.primitive()) {
            (Unreadable::Malformed, _) => return invalid(text, target),
            (Unreadable::OutOfRange, AtomicType::Duration) => Code::FODT0002,
            (Unreadable::OutOfRange, _) => Code::FODT0001,
        };
        code.error(format!("{} is out of range for {target}", quoted(text)))
    })
}

/// Casts text to `xs:QName`. `resolve` gives the namespace of a prefix; it is asked about the
/// empty prefix too, for which `None` means no namespace.
pub fn cast_text_to_qname<Uri: AsRef<str>>(
    text: &str,
    resolve: impl FnOnce(&str) -> Option<Uri>,
) -> Result<Atomic> {
    let (prefix, local) =
        lexical::split_qname(trim(text)).ok_or_else(|| invalid(text, AtomicType::QName))?;
    match resolve(prefix) {
        Some(uri) => Ok(QName::new(prefix, uri.as_ref(), local).into()),
        None if prefix.is_empty() => Ok(QName::new("", "", local).into()),
        None => Err(Code::FONS0004.error(format!("the prefix {} is not declared", quoted(prefix)))),
    }
}

/// Reads the lexical form of a type.
pub(super) fn parse(text: &str, target: AtomicType) -> Result<Atomic, Unreadable> {
    use AtomicType::{Date, DateTime, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time};
    let trimmed = trim(text);
    let value = match target.primitive() {
        AtomicType::UntypedAtomic | AtomicType::AnyAtomic => Some(Atomic::untyped(text)),
        AtomicType::String => parse_string(text, target),
        AtomicType::AnyUri => Some(Atomic::AnyUri(collapse(text).into())),
        AtomicType::Boolean => match trimmed {
            "true" | "1" => Some(true.into()),
            "false" | "0" => Some(false.into()),
            _ => None,
        },
        AtomicType::Double | AtomicType::Numeric => floating::parse(trimmed).map(Atomic::Double),
        AtomicType::Float => floating::parse(trimmed).map(Atomic::Float),
        AtomicType::Decimal if target == AtomicType::Decimal => {
            Decimal::parse(trimmed).map(Atomic::Decimal)
        }
        AtomicType::Decimal => {
            Integer::parse(trimmed).and_then(|value| restrict_integer(value, target))
        }
        AtomicType::Duration => Some(Atomic::Duration(target, Duration::parse(trimmed, target)?)),
        DateTime | Date | Time | GYearMonth | GYear | GMonthDay | GMonth | GDay => {
            Some(Atomic::Moment(target, Moment::parse(trimmed, target)?))
        }
        AtomicType::HexBinary => {
            parse_hexadecimal(trimmed).map(|bytes| Atomic::Binary(target, bytes))
        }
        AtomicType::Base64Binary => {
            let bytes = BASE64_STANDARD.decode(text.replace(is_whitespace, "")).ok();
            bytes.map(|bytes| Atomic::Binary(target, bytes.into()))
        }
        _ => None,
    };
    value.ok_or(Unreadable::Malformed)
}

fn invalid(text: &str, target: AtomicType) -> Error {
    Code::FORG0001.error(format!("{} is not a valid {target}", quoted(text)))
}

fn is_moment_cast(source: AtomicType, target: AtomicType) -> bool {
    use AtomicType::{Date, DateTime, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time};
    matches!(
        (source, target),
        (DateTime, Time)
            | (
                DateTime | Date,
                DateTime | Date | GYearMonth | GYear | GMonthDay | GMonth | GDay
            )
    )
}

fn cast_number(value: &Atomic, target: AtomicType) -> Result<Atomic> {
    let not_finite = || Code::FOCA0002.error(format!("{value} cannot be cast to {target}"));
    let converted = match target {
        AtomicType::Double | AtomicType::Numeric => value.as_double().map(Atomic::Double),
        AtomicType::Float => value.as_float().map(Atomic::Float),
        AtomicType::Decimal => {
            let decimal = value
                .as_decimal()
                .or_else(|| Decimal::exactly(value.as_double()?));
            decimal.map(Atomic::Decimal)
        }
        _ => {
            let integer = match value.as_decimal() {
                Some(decimal) => decimal.truncated(),
                None => value
                    .as_double()
                    .and_then(Integer::from_f64)
                    .ok_or_else(not_finite)?,
            };
            return restrict_integer(integer, target)
                .ok_or_else(|| invalid(&value.string_value(), target));
        }
    };
    converted.ok_or_else(not_finite)
}

fn restrict_integer(value: Integer, target: AtomicType) -> Option<Atomic> {
    let (least, greatest): (i128, i128) = match target {
        AtomicType::NonPositiveInteger => (i128::MIN, 0),
        AtomicType::NegativeInteger => (i128::MIN, -1),
        AtomicType::NonNegativeInteger => (0, i128::MAX),
        AtomicType::PositiveInteger => (1, i128::MAX),
        AtomicType::Long => (i64::MIN.into(), i64::MAX.into()),
        AtomicType::Int => (i32::MIN.into(), i32::MAX.into()),
        AtomicType::Short => (i16::MIN.into(), i16::MAX.into()),
        AtomicType::Byte => (i8::MIN.into(), i8::MAX.into()),
        AtomicType::UnsignedLong => (0, u64::MAX.into()),
        AtomicType::UnsignedInt => (0, u32::MAX.into()),
        AtomicType::UnsignedShort => (0, u16::MAX.into()),
        AtomicType::UnsignedByte => (0, u8::MAX.into()),
        _ => return Some(value.into()),
    };
    let extreme = if value.is_negative() {
        i128::MIN
    } else {
        i128::MAX
    };
    let is_within = (least..=greatest).contains(&value.to_i128().unwrap_or(extreme));
    is_within.then_some(Atomic::OtherInteger(target, value))
}

fn parse_string(text: &str, target: AtomicType) -> Option<Atomic> {
    let text = match target {
        AtomicType::String => return Some(Atomic::string(text)),
        AtomicType::NormalizedString => text.replace(is_whitespace, " ").into(),
        _ => collapse(text),
    };
    let is_token = || {
        !text.is_empty()
            && text
                .chars()
                .all(|c| c == ':' || lexical::is_name_character(c))
    };
    let is_valid = match target {
        AtomicType::NormalizedString | AtomicType::Token => true,
        AtomicType::Language => is_language(&text),
        AtomicType::NmToken => is_token(),
        AtomicType::Name => {
            is_token() && text.starts_with(|c| c == ':' || lexical::is_name_start(c))
        }
        _ => lexical::is_ncname(&text),
    };
    is_valid.then(|| Atomic::DerivedString(target, text.into()))
}

fn is_language(text: &str) -> bool {
    text.split('-').enumerate().all(|(index, part)| {
        let is_allowed =
            |byte: u8| byte.is_ascii_alphabetic() || (index > 0 && byte.is_ascii_digit());
        (1..=8).contains(&part.len()) && part.bytes().all(is_allowed)
    })
}

fn parse_hexadecimal(text: &str) -> Option<Arc<[u8]>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let bytes = text
        .as_bytes()
        .chunks(2)
        .map(|pair| Some((digit(pair[0])? * 16 + digit(*pair.get(1)?)?) as u8));
    bytes.collect()
}
