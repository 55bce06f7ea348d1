//! The running state of an aggregate, or of another function that folds a sequence item by item.
//!
//! The evaluator can feed an [`Accumulator`] a stream. Values are taken strictly from left to
//! right, because a sum of doubles depends on the order.

use std::cmp::Ordering;
use std::slice;

use crate::error::{Code, Error, Result};
use crate::limits::check_string_length;
use crate::value::{
    Arithmetic, Atomic, AtomicType, Collation, Comparer, GroupIndex, Item, Sequence,
    SequenceBuilder, Text, Timezone, arithmetic, cast, cast_text, converted, is_untyped,
    parse_double,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    Sum,
    Average,
    Minimum,
    Maximum,
    DistinctValues,
    StringJoin,
}

pub struct Accumulator {
    pub(super) state: State,
    pub(super) collation: Collation,
    timezone: Timezone,
    count: usize,
}

pub(super) enum State {
    /// A sum or an average. Only a sum has `zero`, its result for no values.
    Total {
        total: Option<Atomic>,
        zero: Option<Sequence>,
    },
    /// The value so far, the type to which it is promoted in the end, and how a better one
    /// compares.
    Extreme {
        best: Option<Atomic>,
        promotion: Option<AtomicType>,
        better: Ordering,
    },
    Distinct {
        seen: GroupIndex,
        values: SequenceBuilder,
    },
    Join {
        joined: String,
        separator: Text,
    },
}

impl Accumulator {
    /// An accumulator for the one-argument form of the aggregate, under the given collation.
    pub fn new(aggregate: Aggregate, collation: Collation, timezone: Timezone) -> Accumulator {
        let extreme = |better| State::Extreme {
            best: None,
            promotion: None,
            better,
        };
        let state = match aggregate {
            Aggregate::Sum => State::Total {
                total: None,
                zero: Some(0i64.into()),
            },
            Aggregate::Average => State::Total {
                total: None,
                zero: None,
            },
            Aggregate::Minimum => extreme(Ordering::Less),
            Aggregate::Maximum => extreme(Ordering::Greater),
            Aggregate::DistinctValues => State::Distinct {
                seen: GroupIndex::default(),
                values: SequenceBuilder::default(),
            },
            Aggregate::StringJoin => State::Join {
                joined: String::new(),
                separator: Text::default(),
            },
        };
        Accumulator {
            state,
            collation,
            timezone,
            count: 0,
        }
    }

    /// Atomizes an item and takes its values.
    pub fn push(&mut self, item: &Item) -> Result<()> {
        match (item, &self.state) {
            (Item::Node(node), State::Join { .. }) => self.join(&node.string_value()?),
            (Item::Node(node), State::Total { .. } | State::Extreme { .. }) if is_untyped(node) => {
                match converted(node)? {
                    Some(value) => self.push_value(value),
                    None => self.push_value(untyped_as_double(&node.string_value()?)?),
                }
            }
            _ => item.atomize(&mut |value| self.push_value(value)),
        }
    }

    pub fn push_value(&mut self, value: Atomic) -> Result<()> {
        let comparer = Comparer::new(&self.collation, self.timezone);
        match (&mut self.state, value) {
            (State::Join { .. }, value) => return self.join(&value.string_value()),
            (State::Distinct { seen, values }, value) => {
                let key = Some(value.into_value_or_text());
                if seen.insert(slice::from_ref(&key), |_| comparer).1 {
                    values.append(Sequence::optional(key))?;
                }
            }
            (_, value @ Atomic::Converted(_)) => {
                return value
                    .into_value()
                    .map_or(Ok(()), |own| self.push_value(own));
            }
            (_, Atomic::Untyped(text)) => return self.push_value(untyped_as_double(&text)?),
            (
                State::Total {
                    total: Some(Atomic::Double(total)),
                    ..
                },
                Atomic::Double(value),
            ) => *total += value,
            (State::Total { total, .. }, value) => *total = Some(add(total.as_ref(), value)?),
            (
                State::Extreme {
                    best,
                    promotion,
                    better,
                },
                value,
            ) => {
                let known = best.as_ref().unwrap_or(&value);
                let ordering = comparer
                    .order(&value, known)
                    .map_err(|error| Code::FORG0006.error(error.message()))?;
                *promotion = widest(*promotion, &value);
                if best.is_none() || (!known.is_nan() && (value.is_nan() || ordering == *better)) {
                    *best = Some(value);
                }
            }
        }
        self.count += 1;
        Ok(())
    }

    pub fn finish(self) -> Result<Sequence> {
        Ok(match self.state {
            State::Total { total: None, zero } => zero.unwrap_or_default(),
            State::Total {
                total: Some(total),
                zero: Some(_),
            } => total.into(),
            State::Total {
                total: Some(total),
                zero: None,
            } => arithmetic(
                Arithmetic::Divide,
                &total,
                &self.count.into(),
                self.timezone,
            )?
            .into(),
            State::Extreme {
                best: Some(best),
                promotion: Some(kind),
                ..
            } if !best.is_instance_of(kind) => cast(&best, kind)?.into(),
            State::Extreme { best, .. } => Sequence::optional(best),
            State::Distinct { values, .. } => values.finish(),
            State::Join { joined, .. } => joined.into(),
        })
    }

    fn join(&mut self, text: &str) -> Result<()> {
        if let State::Join { joined, separator } = &mut self.state {
            check_string_length(joined.len() + separator.len() + text.len())?;
            if self.count > 0 {
                joined.push_str(separator);
            }
            joined.push_str(text);
            self.count += 1;
        }
        Ok(())
    }
}

#[inline]
fn untyped_as_double(text: &str) -> Result<Atomic> {
    match parse_double(text) {
        Some(number) => Ok(Atomic::Double(number)),
        None => cast_text(text, AtomicType::Double),
    }
}

fn add(total: Option<&Atomic>, value: Atomic) -> Result<Atomic> {
    use AtomicType::{DayTimeDuration, YearMonthDuration};
    let kind = value.atomic_type();
    if !value.is_numeric() && !matches!(kind, DayTimeDuration | YearMonthDuration) {
        return Err(Code::FORG0006.error(format!("an {kind} cannot be added up")));
    }
    let Some(total) = total else {
        return Ok(value);
    };
    arithmetic(Arithmetic::Add, total, &value, 0).map_err(|error: Error| {
        if error.is(Code::XPTY0004) {
            return Code::FORG0006.error(format!(
                "an {kind} cannot be added to an {}",
                total.atomic_type()
            ));
        }
        error
    })
}

/// The common type to which the values are promoted once this value is among them.
fn widest(so_far: Option<AtomicType>, value: &Atomic) -> Option<AtomicType> {
    match value {
        Atomic::Double(_) => Some(AtomicType::Double),
        Atomic::Float(_) => so_far.or(Some(AtomicType::Float)),
        Atomic::String(_) | Atomic::DerivedString(..) => Some(AtomicType::String),
        _ => so_far,
    }
}
