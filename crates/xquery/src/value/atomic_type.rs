//! The built-in atomic types and how they derive from one another.

use std::fmt;
use std::sync::LazyLock;

/// A built-in atomic type, or one of the two built-in unions, `xs:numeric` and `xs:error`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AtomicType {
    AnyAtomic,
    Numeric,
    Error,
    UntypedAtomic,
    String,
    NormalizedString,
    Token,
    Language,
    NmToken,
    Name,
    NcName,
    Id,
    IdRef,
    Entity,
    AnyUri,
    Boolean,
    Float,
    Double,
    Decimal,
    Integer,
    NonPositiveInteger,
    NegativeInteger,
    Long,
    Int,
    Short,
    Byte,
    NonNegativeInteger,
    PositiveInteger,
    UnsignedLong,
    UnsignedInt,
    UnsignedShort,
    UnsignedByte,
    Duration,
    YearMonthDuration,
    DayTimeDuration,
    DateTime,
    DateTimeStamp,
    Date,
    Time,
    GYearMonth,
    GYear,
    GMonthDay,
    GDay,
    GMonth,
    HexBinary,
    Base64Binary,
    QName,
    Notation,
}

/// Each type with its local name and its base type, in the order of the enumeration.
const TYPES: [(AtomicType, &str, AtomicType); 48] = {
    use AtomicType::*;
    [
        (AnyAtomic, "anyAtomicType", AnyAtomic),
        (Numeric, "numeric", AnyAtomic),
        (Error, "error", AnyAtomic),
        (UntypedAtomic, "untypedAtomic", AnyAtomic),
        (String, "string", AnyAtomic),
        (NormalizedString, "normalizedString", String),
        (Token, "token", NormalizedString),
        (Language, "language", Token),
        (NmToken, "NMTOKEN", Token),
        (Name, "Name", Token),
        (NcName, "NCName", Name),
        (Id, "ID", NcName),
        (IdRef, "IDREF", NcName),
        (Entity, "ENTITY", NcName),
        (AnyUri, "anyURI", AnyAtomic),
        (Boolean, "boolean", AnyAtomic),
        (Float, "float", AnyAtomic),
        (Double, "double", AnyAtomic),
        (Decimal, "decimal", AnyAtomic),
        (Integer, "integer", Decimal),
        (NonPositiveInteger, "nonPositiveInteger", Integer),
        (NegativeInteger, "negativeInteger", NonPositiveInteger),
        (Long, "long", Integer),
        (Int, "int", Long),
        (Short, "short", Int),
        (Byte, "byte", Short),
        (NonNegativeInteger, "nonNegativeInteger", Integer),
        (PositiveInteger, "positiveInteger", NonNegativeInteger),
        (UnsignedLong, "unsignedLong", NonNegativeInteger),
        (UnsignedInt, "unsignedInt", UnsignedLong),
        (UnsignedShort, "unsignedShort", UnsignedInt),
        (UnsignedByte, "unsignedByte", UnsignedShort),
        (Duration, "duration", AnyAtomic),
        (YearMonthDuration, "yearMonthDuration", Duration),
        (DayTimeDuration, "dayTimeDuration", Duration),
        (DateTime, "dateTime", AnyAtomic),
        (DateTimeStamp, "dateTimeStamp", DateTime),
        (Date, "date", AnyAtomic),
        (Time, "time", AnyAtomic),
        (GYearMonth, "gYearMonth", AnyAtomic),
        (GYear, "gYear", AnyAtomic),
        (GMonthDay, "gMonthDay", AnyAtomic),
        (GDay, "gDay", AnyAtomic),
        (GMonth, "gMonth", AnyAtomic),
        (HexBinary, "hexBinary", AnyAtomic),
        (Base64Binary, "base64Binary", AnyAtomic),
        (QName, "QName", AnyAtomic),
        (Notation, "NOTATION", AnyAtomic),
    ]
};

impl AtomicType {
    /// The type of this local name in the XML Schema namespace.
    pub fn from_local_name(name: &str) -> Option<AtomicType> {
        TYPES
            .iter()
            .find(|entry| entry.1 == name)
            .map(|entry| entry.0)
    }

    /// The name with the prefix `xs`.
    pub fn name(self) -> &'static str {
        static NAMES: LazyLock<Vec<String>> =
            LazyLock::new(|| TYPES.iter().map(|entry| entry.0.to_string()).collect());
        &NAMES[self as usize]
    }

    pub fn local_name(self) -> &'static str {
        TYPES[self as usize].1
    }

    /// The type this one restricts; `xs:anyAtomicType` is its own base.
    pub fn base(self) -> AtomicType {
        TYPES[self as usize].2
    }

    /// The ancestor that derives directly from `xs:anyAtomicType`.
    pub fn primitive(self) -> AtomicType {
        let mut current = self;
        while current.base() != AtomicType::AnyAtomic {
            current = current.base();
        }
        current
    }

    /// Whether every value of this type is a value of the other.
    #[inline]
    pub fn is_subtype_of(self, other: AtomicType) -> bool {
        if self == other || other == AtomicType::AnyAtomic || self == AtomicType::Error {
            return true;
        }
        if other == AtomicType::Numeric {
            return self.is_numeric();
        }
        self != AtomicType::AnyAtomic && self.base().is_subtype_of(other)
    }

    pub fn is_numeric(self) -> bool {
        use AtomicType::{Decimal, Double, Float, Numeric};
        matches!(self.primitive(), Decimal | Double | Float | Numeric)
    }

    /// Whether nothing can be cast to this type, so that it has no constructor function.
    pub fn is_abstract(self) -> bool {
        matches!(self, AtomicType::AnyAtomic | AtomicType::Notation)
    }
}

impl fmt::Display for AtomicType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "xs:{}", self.local_name())
    }
}

#[cfg(test)]
mod tests {
    use super::TYPES;

    #[test]
    fn the_table_follows_the_enumeration() {
        for (index, entry) in TYPES.iter().enumerate() {
            assert_eq!(entry.0 as usize, index, "{}", entry.1);
        }
    }
}
