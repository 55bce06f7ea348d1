//! A search in terms of which words a node has, which is all that a word index knows.

use tamarack_document::Kind;

use crate::value::{Atomic, Comparison};

/// True of a node, false, or unknown. Where it is true or false, so is the search.
pub enum WordQuery {
    /// The node's text has such a word.
    Word(WordTest),
    /// The node's string value can be cast to the bound's type, and compares so with it.
    Compare(Comparison, Atomic),
    /// It holds of some node of this name in the node's subtree.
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
        /// What such a word begins with, once its case and diacritics are folded.
        start: String,
        /// Given a word whose case is folded, with its diacritics.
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
    /// Whether it is never unknown.
    pub fn is_exact(&self) -> bool {
        !self.has(|part| matches!(part, Self::Unknown))
    }

    /// Whether it tells some nodes from others.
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

    /// False where this is, and unknown elsewhere.
    pub(super) fn into_necessary_condition(self) -> Self {
        Self::All(vec![self, Self::Unknown])
    }
}
