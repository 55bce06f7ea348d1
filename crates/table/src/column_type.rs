//! The types that a column can have, their names, and their Arrow types.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, TimeUnit};
use serde::{Deserialize, Serialize};
use tamarack_xquery::value::AtomicType;

const MOST_DIGITS: u8 = 38;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    String,
    Integer,
    Decimal { precision: u8, scale: u8 },
    Double,
    Boolean,
    Date,
    Timestamp { nanoseconds: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ColumnType {
    pub scalar: Scalar,
    pub is_list: bool,
}

impl Scalar {
    pub const DECIMAL: Scalar = Scalar::Decimal {
        precision: MOST_DIGITS,
        scale: 18,
    };
    pub const TIMESTAMP: Scalar = Scalar::Timestamp { nanoseconds: false };

    /// In the order in which a value's type is looked for: an integer is a decimal too.
    pub const TYPED: [(AtomicType, Scalar); 7] = [
        (AtomicType::Integer, Scalar::Integer),
        (AtomicType::Decimal, Scalar::DECIMAL),
        (AtomicType::Double, Scalar::Double),
        (AtomicType::Float, Scalar::Double),
        (AtomicType::Boolean, Scalar::Boolean),
        (AtomicType::Date, Scalar::Date),
        (AtomicType::DateTime, Scalar::TIMESTAMP),
    ];

    pub fn of(kind: AtomicType) -> Scalar {
        let mut typed = Scalar::TYPED.into_iter();
        let found = typed.find(|(general, _)| kind.is_subtype_of(*general));
        found.map_or(Scalar::String, |(_, scalar)| scalar)
    }

    /// The type to which the column's values are cast.
    pub fn atomic_type(self) -> AtomicType {
        match self {
            Scalar::String => AtomicType::String,
            Scalar::Integer => AtomicType::Integer,
            Scalar::Decimal { .. } => AtomicType::Decimal,
            Scalar::Double => AtomicType::Double,
            Scalar::Boolean => AtomicType::Boolean,
            Scalar::Date => AtomicType::Date,
            Scalar::Timestamp { .. } => AtomicType::DateTime,
        }
    }

    /// The type that holds the values of both.
    pub fn or(self, other: Scalar) -> Scalar {
        use Scalar::{Decimal, Double, Integer};
        match (self, other) {
            _ if self == other => self,
            (Integer, wider @ (Decimal { .. } | Double))
            | (wider @ (Decimal { .. } | Double), Integer) => wider,
            (Decimal { .. }, Double) | (Double, Decimal { .. }) => Double,
            _ => Scalar::String,
        }
    }

    pub fn arrow_type(self) -> DataType {
        let in_utc = |unit| DataType::Timestamp(unit, Some("UTC".into()));
        match self {
            Scalar::String => DataType::Utf8,
            Scalar::Integer => DataType::Int64,
            Scalar::Decimal { precision, scale } => DataType::Decimal128(precision, scale as i8),
            Scalar::Double => DataType::Float64,
            Scalar::Boolean => DataType::Boolean,
            Scalar::Date => DataType::Date32,
            Scalar::Timestamp { nanoseconds: false } => in_utc(TimeUnit::Microsecond),
            Scalar::Timestamp { nanoseconds: true } => in_utc(TimeUnit::Nanosecond),
        }
    }

    pub(crate) fn list_field(self) -> FieldRef {
        Arc::new(Field::new_list_field(self.arrow_type(), true))
    }

    fn named(name: &str) -> Option<Scalar> {
        Some(match name {
            "string" => Scalar::String,
            "integer" => Scalar::Integer,
            "decimal" => Scalar::DECIMAL,
            "double" => Scalar::Double,
            "boolean" => Scalar::Boolean,
            "date" => Scalar::Date,
            "timestamp" => Scalar::TIMESTAMP,
            "timestamp(9)" => Scalar::Timestamp { nanoseconds: true },
            _ => {
                let numbers = name.strip_prefix("decimal(")?.strip_suffix(')')?;
                let (precision, scale) = numbers.split_once(',')?;
                let (precision, scale) = (precision.parse().ok()?, scale.parse().ok()?);
                let is_possible = (1..=MOST_DIGITS).contains(&precision) && scale <= precision;
                is_possible.then_some(Scalar::Decimal { precision, scale })?
            }
        })
    }
}

impl ColumnType {
    pub fn arrow_type(self) -> DataType {
        match self.is_list {
            true => DataType::List(self.scalar.list_field()),
            false => self.scalar.arrow_type(),
        }
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Scalar::Decimal { precision, scale } => {
                write!(formatter, "decimal({precision},{scale})")
            }
            Scalar::Timestamp { nanoseconds: true } => formatter.write_str("timestamp(9)"),
            Scalar::Timestamp { .. } => formatter.write_str("timestamp"),
            other => formatter.write_str(other.atomic_type().local_name()),
        }
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = if self.is_list { "[]" } else { "" };
        write!(formatter, "{}{suffix}", self.scalar)
    }
}

impl FromStr for ColumnType {
    type Err = String;

    fn from_str(text: &str) -> Result<ColumnType, String> {
        let name = text.replace(' ', "").to_ascii_lowercase();
        let member = name.strip_suffix("[]");
        match Scalar::named(member.unwrap_or(&name)) {
            Some(scalar) => Ok(ColumnType {
                scalar,
                is_list: member.is_some(),
            }),
            None => Err(format!(
                "{text:?} is not a column's type: there are string, integer, decimal, \
                 decimal(PRECISION,SCALE) of up to {MOST_DIGITS} digits, double, boolean, date, \
                 timestamp and timestamp(9), and lists such as string[]"
            )),
        }
    }
}

impl TryFrom<String> for ColumnType {
    type Error = String;

    fn try_from(text: String) -> Result<ColumnType, String> {
        text.parse()
    }
}

impl From<ColumnType> for String {
    fn from(kind: ColumnType) -> String {
        kind.to_string()
    }
}
