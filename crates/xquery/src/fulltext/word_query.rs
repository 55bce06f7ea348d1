//! A search approximated by which words a node has, since a word index knows nothing else.

use tamarack_document::Kind;

use crate::value::{Atomic, Comparison};

/// A three-valued test of a node: true, false or unknown. Unless it is unknown, the full search has
/// the same result.
pub enum WordQuery {
    /// The node's text has such a word.
    Word(WordTest),
    /// The node's string value can be cast to the bound's type, and satisfies the comparison with
    /// the bound.
    Compare(Comparison, Atomic),
    /// The inner query holds for some node of this name in the node's subtree.
    Within(SearchField, Box<WordQuery>),
    All(Vec<WordQuery>),
    Any(Vec<WordQuery>),
    Not(Box<WordQuery>),
    Unknown,
}

pub enum WordTest {
    /// This word, whatever its case and diacritics.
    Is(String),
    Like {
        /// The prefix of every matching word, once its case and diacritics are folded.
        start: String,
        /// Tests a word whose case is folded and whose diacritics are kept.
        accepts: Box<dyn Fn(&str) -> bool + Send + Sync>,
    },
}

/// Elements or attributes by their local name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SearchField {
    pub kind: Kind,
    pub name: String,
}

impl WordQuery {
    /// Whether the result is never unknown.
    pub fn is_exact(&self) -> bool {
        !self.has(|part| matches!(part, Self::Unknown))
    }

    /// Whether the query tests a word or a field, so that an index lookup can exclude nodes.
    pub fn is_selective(&self) -> bool {
        self.has(|part| matches!(part, Self::Word(_) | Self::Within(..)))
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
