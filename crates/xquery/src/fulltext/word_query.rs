//! A search in terms of which words a node has, which is all that a word index knows.

use tamarack_document::Kind;

use super::search::{Condition, Search};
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

impl Search {
    pub fn word_query(&self) -> WordQuery {
        self.word_query_of(&self.root, false)
    }

    /// Under a positional filter, a negation excludes only words that are near.
    fn word_query_of(&self, condition: &Condition, is_filtered: bool) -> WordQuery {
        let of = |part| self.word_query_of(part, is_filtered);
        match condition {
            Condition::Phrase(index) => self.phrases[*index].word_query(),
            Condition::Any(parts) => WordQuery::Any(parts.iter().map(of).collect()),
            Condition::All(parts) => WordQuery::All(parts.iter().map(of).collect()),
            Condition::Not(_) if is_filtered => WordQuery::Unknown,
            Condition::Not(inner) => WordQuery::Not(of(inner).into()),
            Condition::Repeated(_, 0) => WordQuery::All(Vec::new()),
            Condition::Repeated(words, 1) => of(words),
            Condition::Repeated(words, _) => of(words).into_necessary_condition(),
            Condition::NotIn(inner, _) | Condition::Filtered(inner, _) => {
                self.word_query_of(inner, true).into_necessary_condition()
            }
        }
    }
}
