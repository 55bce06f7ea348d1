//! Value comparisons, general comparisons and the order of sort keys.
//!
//! A node's text is compared without a copy. Stored data may be dirty, so in a general comparison a
//! stored node whose text is no value of the other operand's type simply does not match: an index,
//! which never sees that node, then gives the same answer as reading does.

use std::cmp::Ordering;

use super::lexical::same_text;
use super::{
    Atomic, AtomicType, Collation, Item, Prefixes, Sequence, Timezone, cast, cast_text, converted,
    parse_double,
};
use crate::error::{Code, Error, Result};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// The comparison that holds with the operands exchanged.
    pub fn flipped(self) -> Comparison {
        match self {
            Comparison::Less => Comparison::Greater,
            Comparison::LessOrEqual => Comparison::GreaterOrEqual,
            Comparison::Greater => Comparison::Less,
            Comparison::GreaterOrEqual => Comparison::LessOrEqual,
            symmetric => symmetric,
        }
    }

    /// Whether the comparison holds of operands so ordered; `None` stands for NaN.
    #[inline]
    pub fn holds(self, ordering: Option<Ordering>) -> bool {
        let Some(ordering) = ordering else {
            return self == Comparison::NotEqual;
        };
        match self {
            Comparison::Equal => ordering.is_eq(),
            Comparison::NotEqual => ordering.is_ne(),
            Comparison::Less => ordering.is_lt(),
            Comparison::LessOrEqual => ordering.is_le(),
            Comparison::Greater => ordering.is_gt(),
            Comparison::GreaterOrEqual => ordering.is_ge(),
        }
    }

    fn is_equality(self) -> bool {
        matches!(self, Comparison::Equal | Comparison::NotEqual)
    }
}

/// What comparisons depend on besides their operands. The default is code points and UTC.
#[derive(Clone, Copy)]
pub struct Comparer<'a> {
    pub collation: &'a Collation,
    pub timezone: Timezone,
    /// For untyped text that is compared with a QName.
    prefixes: Option<&'a Prefixes>,
}

impl Default for Comparer<'static> {
    fn default() -> Self {
        Comparer {
            collation: &Collation::Codepoint,
            timezone: 0,
            prefixes: None,
        }
    }
}

/// How two values relate, if their types can be compared at all.
enum Relation {
    /// The types have an order; `None` if either value is NaN.
    Ordered(Option<Ordering>),
    /// The types have equality only.
    Equal(bool),
    Incomparable,
}

impl<'a> Comparer<'a> {
    #[inline]
    pub fn new(collation: &'a Collation, timezone: Timezone) -> Comparer<'a> {
        Comparer {
            collation,
            timezone,
            prefixes: None,
        }
    }

    #[inline]
    pub fn with_prefixes(self, prefixes: &'a Prefixes) -> Comparer<'a> {
        Comparer {
            prefixes: Some(prefixes),
            ..self
        }
    }

    /// A value comparison: `eq`, `lt` and the rest. Untyped values count as strings.
    #[inline]
    pub fn value(self, operator: Comparison, left: &Atomic, right: &Atomic) -> Result<bool> {
        if let Some(verdict) = self.of_converted(operator, left, right) {
            return Ok(verdict);
        }
        match self.relate(left, right) {
            Relation::Ordered(ordering) => Ok(operator.holds(ordering)),
            Relation::Equal(equal) if operator.is_equality() => {
                Ok(equal == (operator == Comparison::Equal))
            }
            _ => Err(incomparable(left, right)),
        }
    }

    /// The comparison, if an operand is converted text. Like all stored text, it raises no error.
    #[inline]
    fn of_converted(self, operator: Comparison, left: &Atomic, right: &Atomic) -> Option<bool> {
        let is_converted = |value| matches!(value, &Atomic::Converted(_));
        (is_converted(left) || is_converted(right)).then(|| {
            let verdict = match (
                &left.for_comparison_with(right),
                &right.for_comparison_with(left),
            ) {
                (Atomic::Untyped(text), other) => self.untyped(operator, text, other, true),
                (other, Atomic::Untyped(text)) => {
                    self.untyped(operator.flipped(), text, other, true)
                }
                (left, right) => self.value(operator, left, right),
            };
            verdict.unwrap_or(false)
        })
    }

    /// Whether the values are `eq`; values that cannot be compared are not.
    pub fn equal(self, left: &Atomic, right: &Atomic) -> bool {
        if let Some(verdict) = self.of_converted(Comparison::Equal, left, right) {
            return verdict;
        }
        matches!(
            self.relate(left, right),
            Relation::Ordered(Some(Ordering::Equal)) | Relation::Equal(true)
        )
    }

    /// Equality as grouping and `fn:deep-equal` have it, with NaN equal to itself.
    pub fn same(self, left: &Atomic, right: &Atomic) -> bool {
        self.equal(left, right) || (left.is_nan() && right.is_nan())
    }

    /// The ascending order of two values, with NaN least.
    #[inline]
    pub fn order(self, left: &Atomic, right: &Atomic) -> Result<Ordering> {
        if matches!(left, Atomic::Converted(_)) || matches!(right, Atomic::Converted(_)) {
            let [left, right] = [left, right].map(|operand| operand.clone().into_value());
            return self.order_by(left.as_ref(), right.as_ref(), false);
        }
        match self.relate(left, right) {
            Relation::Ordered(Some(ordering)) => Ok(ordering),
            Relation::Ordered(None) => Ok(right.is_nan().cmp(&left.is_nan())),
            _ => Err(incomparable(left, right)),
        }
    }

    /// The ascending order of two keys of an `order by`. NaN stands next to the empty sequence.
    #[inline]
    pub fn order_by(
        self,
        left: Option<&Atomic>,
        right: Option<&Atomic>,
        empty_greatest: bool,
    ) -> Result<Ordering> {
        let least_first = match (left, right) {
            (Some(left), Some(right)) => match self.relate(left, right) {
                Relation::Ordered(Some(ordering)) => return Ok(ordering),
                _ => self.order(left, right)?,
            },
            _ => left.is_some().cmp(&right.is_some()),
        };
        Ok(if empty_greatest {
            least_first.reverse()
        } else {
            least_first
        })
    }

    /// The order of two values of one type, where `fn:min` and `fn:max` need only the better one.
    #[inline]
    pub fn order_if_alike(self, value: &Atomic, other: &Atomic) -> Option<Ordering> {
        let is_alike = value.atomic_type() == other.atomic_type()
            && !value.is_nan()
            && !matches!(value, Atomic::Untyped(_));
        is_alike.then(|| self.order(value, other).ok())?
    }

    /// A general comparison: `=`, `<` and the rest.
    pub fn general(self, operator: Comparison, left: &Sequence, right: &Sequence) -> Result<bool> {
        if left.as_range().is_some() && right.len() < left.len() {
            return self.general(operator.flipped(), right, left);
        }
        for item in left {
            limits::step()?;
            if self.general_any(operator, &item, right)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A general comparison of one item with a sequence.
    #[inline]
    pub fn general_any(self, operator: Comparison, left: &Item, right: &Sequence) -> Result<bool> {
        if let Some(items) = right.as_slice() {
            limits::bulk_step(items.len())?;
            for item in items {
                if self.general_items(operator, left, item)? {
                    return Ok(true);
                }
            }
            return Ok(false);
        }
        // Of a range, only its ends and the integer nearest to the other operand can matter.
        let Some(range) = right.as_range() else {
            return Ok(false);
        };
        if let Item::Array(array) = left {
            return self.general(operator, &array.flattened()?, right);
        }
        let value = left.atomize_one()?.into_value_or_text();
        let nearest = match value.as_decimal() {
            Some(exact) => exact.truncated().saturating_i64(),
            None => cast(&value, AtomicType::Double)
                .ok()
                .and_then(|number| number.as_double())
                .unwrap_or(0.0) as i64,
        };
        let (first, last) = range.into_inner();
        let candidates = [first, last, nearest.clamp(first, last)];
        self.general_any(
            operator,
            left,
            &candidates.into_iter().map(Item::from).collect(),
        )
    }

    /// A general comparison of two items.
    pub fn general_items(self, operator: Comparison, left: &Item, right: &Item) -> Result<bool> {
        match (left, right) {
            (Item::Atomic(left), Item::Atomic(right)) => {
                self.general_atomics(operator, left, right)
            }
            (Item::Node(_), Item::Atomic(value)) => self.general_item(operator, left, value),
            (Item::Atomic(value), Item::Node(_)) => {
                self.general_item(operator.flipped(), right, value)
            }
            (Item::Node(one), Item::Node(other)) => match (converted(one)?, converted(other)?) {
                (None, None) => {
                    Ok(self.texts(operator, &one.string_value()?, &other.string_value()?))
                }
                (Some(one), _) => self.general_item(operator.flipped(), right, &one),
                (None, Some(other)) => self.general_item(operator, left, &other),
            },
            (Item::Array(array), _) => {
                self.general(operator, &array.flattened()?, &right.clone().into())
            }
            (_, Item::Array(array)) => self.general_any(operator, left, &array.flattened()?),
            _ => self.general_atomics(operator, &left.atomize_one()?, &right.atomize_one()?),
        }
    }

    /// A general comparison of an item with an atomic value.
    #[inline]
    pub fn general_item(self, operator: Comparison, left: &Item, right: &Atomic) -> Result<bool> {
        match left {
            Item::Node(node) if super::item::is_untyped(node) => match (converted(node)?, right) {
                (Some(own), _) => self.value(operator, &own, right),
                (None, Atomic::Converted(_)) => self.value(operator, &left.atomize_one()?, right),
                (None, _) => self.untyped(operator, &node.string_value()?, right, node.is_stored()),
            },
            Item::Array(array) => {
                self.general(operator, &array.flattened()?, &right.clone().into())
            }
            Item::Atomic(left) => self.general_atomics(operator, left, right),
            _ => self.general_atomics(operator, &left.atomize_one()?, right),
        }
    }

    /// A general comparison of two atomic values.
    #[inline]
    pub fn general_atomics(
        self,
        operator: Comparison,
        left: &Atomic,
        right: &Atomic,
    ) -> Result<bool> {
        match (left, right) {
            (Atomic::Converted(_), _) | (_, Atomic::Converted(_)) => {
                self.value(operator, left, right)
            }
            (Atomic::Untyped(text), _) => self.untyped(operator, text, right, false),
            (_, Atomic::Untyped(text)) => self.untyped(operator.flipped(), text, left, false),
            (Atomic::String(left), Atomic::String(right)) => Ok(self.texts(operator, left, right)),
            _ => self.value(operator, left, right),
        }
    }

    /// A general comparison of untyped text with a value. Text of a stored node that cannot be
    /// cast to the value's type does not match.
    pub fn untyped(
        self,
        operator: Comparison,
        text: &str,
        value: &Atomic,
        is_stored: bool,
    ) -> Result<bool> {
        if let Atomic::String(other) | Atomic::Untyped(other) | Atomic::DerivedString(_, other) =
            value
        {
            return Ok(self.texts(operator, text, other));
        }
        let target = match value.as_double() {
            Some(number) => match parse_double(text) {
                Some(own) => return Ok(operator.holds(own.partial_cmp(&number))),
                None => AtomicType::Double,
            },
            None if matches!(value, Atomic::Duration(..)) => value.atomic_type(),
            None => value.atomic_type().primitive(),
        };
        if let Atomic::QName(_) = value {
            return match super::cast_text_to_qname(text, |prefix| self.prefixes?.namespace(prefix))
            {
                Ok(name) => self.value(operator, &name, value),
                Err(_) if is_stored => Ok(false),
                Err(error) => Err(error),
            };
        }
        match super::cast::parse(text, target) {
            Ok(own) => self.value(operator, &own, value),
            Err(_) if is_stored => Ok(false),
            Err(_) => self.value(operator, &cast_text(text, target)?, value),
        }
    }

    #[inline]
    fn texts(self, operator: Comparison, left: &str, right: &str) -> bool {
        match (operator, self.collation) {
            (Comparison::Equal, Collation::Codepoint) => same_text(left, right),
            _ => operator.holds(Some(self.collation.compare(left, right))),
        }
    }

    #[inline]
    fn relate(self, left: &Atomic, right: &Atomic) -> Relation {
        if let (Atomic::Integer(left), Atomic::Integer(right)) = (left, right) {
            return Relation::Ordered(Some(left.cmp(right)));
        }
        if let (Some(left), Some(right)) = (left.as_text(), right.as_text()) {
            return Relation::Ordered(Some(self.collation.compare(left, right)));
        }
        self.relate_others(left, right)
    }

    fn relate_others(self, left: &Atomic, right: &Atomic) -> Relation {
        if left.is_numeric() && right.is_numeric() {
            return Relation::Ordered(match (left, right) {
                (Atomic::Double(_), _) | (_, Atomic::Double(_)) => {
                    left.as_double().partial_cmp(&right.as_double())
                }
                (Atomic::Float(_), _) | (_, Atomic::Float(_)) => {
                    left.as_float().partial_cmp(&right.as_float())
                }
                _ => left.as_decimal().partial_cmp(&right.as_decimal()),
            });
        }
        let ordering = match (left, right) {
            (Atomic::Boolean(left), Atomic::Boolean(right)) => left.cmp(right),
            (Atomic::Binary(kind, left), Atomic::Binary(other, right)) if kind == other => {
                left.cmp(right)
            }
            (Atomic::QName(left), Atomic::QName(right)) => return Relation::Equal(left == right),
            (Atomic::Duration(kind, left), Atomic::Duration(other, right)) => {
                if kind != other || *kind == AtomicType::Duration {
                    return Relation::Equal(left == right);
                }
                left.cmp(right)
            }
            (Atomic::Moment(kind, left), Atomic::Moment(other, right))
                if kind.primitive() == other.primitive() =>
            {
                let ordering = left
                    .instant(self.timezone)
                    .cmp(&right.instant(self.timezone));
                if !matches!(
                    kind.primitive(),
                    AtomicType::DateTime | AtomicType::Date | AtomicType::Time
                ) {
                    return Relation::Equal(ordering.is_eq());
                }
                ordering
            }
            _ => return Relation::Incomparable,
        };
        Relation::Ordered(Some(ordering))
    }
}

#[cold]
fn incomparable(left: &Atomic, right: &Atomic) -> Error {
    let (left, right) = (left.atomic_type(), right.atomic_type());
    if left == right {
        return Code::XPTY0004.error(format!("values of {left} have no order"));
    }
    Code::XPTY0004.error(format!("an {left} cannot be compared with an {right}"))
}
