//! The tree of a full-text selection whose operands have been evaluated.

use std::ops::RangeInclusive;

#[derive(Clone, Debug)]
pub(super) enum Condition {
    /// The phrase at this index.
    Phrase(usize),
    Any(Vec<Condition>),
    All(Vec<Condition>),
    Not(Box<Condition>),
    NotIn(Box<Condition>, Box<Condition>),
    /// So many matches, at least, of a phrase or of `Any` or `All` of phrases.
    Repeated(Box<Condition>, usize),
    Filtered(Box<Condition>, Filter),
}

#[derive(Clone, Debug)]
pub(super) enum Filter {
    Ordered,
    Window(i64),
    Distance(RangeInclusive<i64>),
    AtStart,
    AtEnd,
    EntireContent,
}
