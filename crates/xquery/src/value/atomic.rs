//! Atomic values. The common types have a variant of their own, so that the evaluator's fast
//! paths are plain matches; the others carry their type beside the value.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use smol_str::ToSmolStr;
use tamarack_document::QName;

use super::converted::{Converted, WIRE_TYPE};
use super::{AtomicType, Decimal, Duration, Integer, Moment, cast_text, floating};
use crate::error::{Code, Result, quoted};

/// An immutable string: up to 23 bytes in place, a shared allocation beyond.
pub type Text = smol_str::SmolStr;

/// `Display` gives the string value. `PartialEq` compares representations, which is what syntax
/// trees need; XQuery's `eq` is in [`Comparer`](super::Comparer).
#[derive(Clone, Debug, PartialEq)]
pub enum Atomic {
    Untyped(Text),
    /// An `xs:untypedAtomic` too.
    Converted(Arc<Converted>),
    String(Text),
    /// A value of a type derived from `xs:string`.
    DerivedString(AtomicType, Text),
    AnyUri(Text),
    Boolean(bool),
    Integer(i64),
    /// An `xs:integer` beyond 64 bits, or a value of a type derived from `xs:integer`.
    OtherInteger(AtomicType, Integer),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
    Duration(AtomicType, Duration),
    /// A value of any date or time type.
    Moment(AtomicType, Moment),
    QName(QName),
    /// An `xs:hexBinary` or `xs:base64Binary`.
    Binary(AtomicType, Arc<[u8]>),
}

impl Atomic {
    #[inline]
    pub fn string(text: impl Into<Text>) -> Atomic {
        Atomic::String(text.into())
    }

    #[inline]
    pub fn untyped(text: impl Into<Text>) -> Atomic {
        Atomic::Untyped(text.into())
    }

    #[inline]
    pub fn atomic_type(&self) -> AtomicType {
        match self {
            Atomic::Untyped(_) | Atomic::Converted(_) => AtomicType::UntypedAtomic,
            Atomic::String(_) => AtomicType::String,
            Atomic::AnyUri(_) => AtomicType::AnyUri,
            Atomic::Boolean(_) => AtomicType::Boolean,
            Atomic::Integer(_) => AtomicType::Integer,
            Atomic::Decimal(_) => AtomicType::Decimal,
            Atomic::Float(_) => AtomicType::Float,
            Atomic::Double(_) => AtomicType::Double,
            Atomic::QName(_) => AtomicType::QName,
            Atomic::DerivedString(kind, _)
            | Atomic::OtherInteger(kind, _)
            | Atomic::Duration(kind, _)
            | Atomic::Moment(kind, _)
            | Atomic::Binary(kind, _) => *kind,
        }
    }

    #[inline]
    pub fn is_instance_of(&self, kind: AtomicType) -> bool {
        let own = self.atomic_type();
        own == kind || own.is_subtype_of(kind)
    }

    #[inline]
    pub fn is_numeric(&self) -> bool {
        use Atomic::{Decimal, Double, Float, Integer, OtherInteger};
        matches!(
            self,
            Integer(_) | OtherInteger(..) | Decimal(_) | Float(_) | Double(_)
        )
    }

    #[inline]
    pub fn is_nan(&self) -> bool {
        match self {
            Atomic::Float(value) => value.is_nan(),
            Atomic::Double(value) => value.is_nan(),
            _ => false,
        }
    }

    /// The text of a string, URI or untyped value.
    #[inline]
    pub fn as_text(&self) -> Option<&Text> {
        match self {
            Atomic::Untyped(text)
            | Atomic::String(text)
            | Atomic::DerivedString(_, text)
            | Atomic::AnyUri(text) => Some(text),
            Atomic::Converted(converted) => Some(&converted.text),
            _ => None,
        }
    }

    /// The value of an `xs:integer`.
    #[inline]
    pub fn as_integer(&self) -> Option<Integer> {
        match self {
            Atomic::Integer(value) => Some(Integer::Small(*value)),
            Atomic::OtherInteger(_, value) => Some(value.clone()),
            _ => None,
        }
    }

    /// The value of an `xs:decimal`, which an integer is too.
    pub fn as_decimal(&self) -> Option<Decimal> {
        match self {
            Atomic::Decimal(value) => Some(value.clone()),
            _ => self.as_integer().map(Decimal::from),
        }
    }

    /// A number, promoted to `xs:double`.
    #[inline]
    pub fn as_double(&self) -> Option<f64> {
        match self {
            Atomic::Double(value) => Some(*value),
            Atomic::Integer(value) => Some(*value as f64),
            Atomic::Float(value) => Some(f64::from(*value)),
            Atomic::OtherInteger(_, value) => Some(value.to_f64()),
            Atomic::Decimal(value) => Some(value.to_f64()),
            _ => None,
        }
    }

    /// A number, promoted or narrowed to `xs:float`.
    pub fn as_float(&self) -> Option<f32> {
        match self {
            Atomic::Double(value) => Some(*value as f32),
            Atomic::Float(value) => Some(*value),
            Atomic::Decimal(value) => Some(value.to_f32()),
            _ => self.as_integer().map(|value| value.to_f32()),
        }
    }

    /// The string value, borrowed where the value is text.
    #[inline]
    pub fn string_value(&self) -> Cow<'_, str> {
        match self.as_text() {
            Some(text) => Cow::Borrowed(text),
            None => Cow::Owned(self.to_string()),
        }
    }

    /// The string value, shared where the value is text.
    pub fn to_text(&self) -> Text {
        self.as_text().cloned().unwrap_or_else(|| self.to_smolstr())
    }

    pub fn effective_boolean(&self) -> Result<bool> {
        if let Some(text) = self.as_text() {
            return Ok(!text.is_empty());
        }
        match self {
            Atomic::Boolean(value) => Ok(*value),
            Atomic::Decimal(value) => Ok(!value.is_zero()),
            _ => match self.as_double() {
                Some(value) => Ok(value != 0.0 && !value.is_nan()),
                None => Err(Code::FORG0006.error(format!(
                    "an {} is neither true nor false",
                    self.atomic_type()
                ))),
            },
        }
    }

    /// The local name of the type and a text, from which [`Atomic::from_wire`] makes the same
    /// value.
    pub fn to_wire(&self) -> (&'static str, Cow<'_, str>) {
        let text = match self {
            Atomic::Converted(converted) => return (WIRE_TYPE, converted.to_wire().into()),
            Atomic::QName(name) => Cow::Owned(format!("{self} {}", name.namespace())),
            _ => self.string_value(),
        };
        (self.atomic_type().local_name(), text)
    }

    /// The inverse of [`Atomic::to_wire`]. The type's name may have the prefix `xs`.
    pub fn from_wire(type_name: &str, text: &str) -> Result<Atomic> {
        let local_name = type_name.strip_prefix("xs:").unwrap_or(type_name);
        match AtomicType::from_local_name(local_name) {
            Some(AtomicType::QName) => {
                let (name, uri) = text.split_once(' ').unwrap_or((text, ""));
                let (prefix, local) = super::lexical::split_qname(name).ok_or_else(|| {
                    Code::FORG0001.error(format!("{} is not a QName", quoted(name)))
                })?;
                Ok(Atomic::QName(QName::new(prefix, uri, local)))
            }
            // A cast would collapse the whitespace that a document's URI may have.
            Some(AtomicType::AnyUri) => Ok(Atomic::AnyUri(text.into())),
            Some(kind) => cast_text(text, kind),
            None if type_name == WIRE_TYPE => Converted::from_wire(text).map(Atomic::from),
            None => {
                Err(Code::XPST0051.error(format!("{} is not an atomic type", quoted(type_name))))
            }
        }
    }
}

impl fmt::Display for Atomic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Atomic::Untyped(text)
            | Atomic::String(text)
            | Atomic::DerivedString(_, text)
            | Atomic::AnyUri(text) => formatter.write_str(text),
            Atomic::Converted(converted) => formatter.write_str(&converted.text),
            Atomic::Boolean(value) => value.fmt(formatter),
            Atomic::Integer(value) => value.fmt(formatter),
            Atomic::OtherInteger(_, value) => value.fmt(formatter),
            Atomic::Decimal(value) => value.fmt(formatter),
            Atomic::Float(value) => floating::write(*value, 1e-6, formatter),
            Atomic::Double(value) => floating::write(*value, 1e-6, formatter),
            Atomic::Duration(kind, value) => value.write(*kind, formatter),
            Atomic::Moment(kind, value) => value.write(*kind, formatter),
            Atomic::QName(name) => name.fmt(formatter),
            Atomic::Binary(AtomicType::HexBinary, bytes) => bytes
                .iter()
                .try_for_each(|byte| write!(formatter, "{byte:02X}")),
            Atomic::Binary(_, bytes) => formatter.write_str(&BASE64_STANDARD.encode(bytes)),
        }
    }
}

impl From<bool> for Atomic {
    fn from(value: bool) -> Atomic {
        Atomic::Boolean(value)
    }
}

impl From<i64> for Atomic {
    fn from(value: i64) -> Atomic {
        Atomic::Integer(value)
    }
}

impl From<usize> for Atomic {
    fn from(value: usize) -> Atomic {
        Integer::from(value as i128).into()
    }
}

impl From<f64> for Atomic {
    fn from(value: f64) -> Atomic {
        Atomic::Double(value)
    }
}

impl From<Integer> for Atomic {
    fn from(value: Integer) -> Atomic {
        match value {
            Integer::Small(small) => Atomic::Integer(small),
            big => Atomic::OtherInteger(AtomicType::Integer, big),
        }
    }
}

impl From<Decimal> for Atomic {
    fn from(value: Decimal) -> Atomic {
        Atomic::Decimal(value)
    }
}

impl From<QName> for Atomic {
    fn from(value: QName) -> Atomic {
        Atomic::QName(value)
    }
}

impl From<&str> for Atomic {
    fn from(value: &str) -> Atomic {
        Atomic::string(value)
    }
}

impl From<String> for Atomic {
    fn from(value: String) -> Atomic {
        Atomic::string(value)
    }
}

impl From<Cow<'_, str>> for Atomic {
    fn from(value: Cow<'_, str>) -> Atomic {
        Atomic::string(&*value)
    }
}

impl From<Text> for Atomic {
    fn from(value: Text) -> Atomic {
        Atomic::String(value)
    }
}
