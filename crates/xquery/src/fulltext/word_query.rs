//! A search in the terms of a word index, which knows the words of each text node and their
//! positions.

use tamarack_document::NodeTest;
use tamarack_document::words::WordMatcher;

use crate::value::{Atomic, Comparison};

/// Is given, for each of some phrases, the ascending positions at which it starts. `None` is
/// unknown.
pub type PositionTest = Box<dyn Fn(&[Vec<u32>]) -> Option<bool> + Send + Sync>;

/// A three-valued test of a node: true, false or unknown. Unless it is unknown, the full search has
/// the same result.
pub enum WordQuery {
    /// The node's text has such words in a row. There is at least one.
    Phrase(Vec<WordTest>),
    Positions {
        /// It is false only where the test is.
        necessary: Box<WordQuery>,
        phrases: Vec<Vec<WordTest>>,
        holds: PositionTest,
    },
    /// The node's string value can be cast to the bound's type, and satisfies the comparison with
    /// the bound.
    Compare(Comparison, Atomic),
    /// The inner query holds for some node in the node's subtree that passes the test.
    Within(NodeTest, Box<WordQuery>),
    All(Vec<WordQuery>),
    Any(Vec<WordQuery>),
    Not(Box<WordQuery>),
    Unknown,
}

pub enum WordTest {
    /// This word, whatever its case and diacritics.
    Is(String),
    Like(WordMatcher),
}

impl WordQuery {
    /// Whether the result is as a rule known.
    pub fn is_exact(&self) -> bool {
        !self.has(|part| matches!(part, Self::Unknown))
    }

    /// Whether the query tests a word or a field, so that an index lookup can exclude nodes.
    pub fn is_selective(&self) -> bool {
        self.has(|part| {
            matches!(
                part,
                Self::Phrase(_) | Self::Positions { .. } | Self::Within(..)
            )
        })
    }

    fn has(&self, is_wanted: fn(&Self) -> bool) -> bool {
        is_wanted(self)
            || match self {
                Self::Within(_, inner) | Self::Not(inner) => inner.has(is_wanted),
                Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.has(is_wanted)),
                _ => false,
            }
    }

    /// A query that is false where this one is false, and unknown elsewhere.
    pub(super) fn into_necessary_condition(self) -> Self {
        Self::All(vec![self, Self::Unknown])
    }
}
