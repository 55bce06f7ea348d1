//! A search in terms of which words a node has, which is all that a word index knows.

use tamarack_document::Kind;

use super::search::{Condition, Search};
use crate::value::{Atomic, Comparison};

/// True of a node, false, or unknown. Where it is true or false, so is the search.
pub enum Outline {
    /// The node's text has such a word.
    Word(WordTest),
    /// The node's string value can be cast to the bound's type, and compares so with it.
    Compare(Comparison, Atomic),
    /// It holds of some node of this name in the node's subtree.
    Within(Field, Box<Outline>),
    All(Vec<Outline>),
    Any(Vec<Outline>),
    Not(Box<Outline>),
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
pub struct Field {
    pub kind: Kind,
    pub name: String,
}

impl Outline {
    /// Whether it is never unknown.
    pub fn is_exact(&self) -> bool {
        !self.has(|part| matches!(part, Self::Unknown))
    }

    /// Whether it tells some nodes from others.
    pub fn narrows(&self) -> bool {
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
    pub(super) fn only_necessary(self) -> Self {
        Self::All(vec![self, Self::Unknown])
    }
}

impl Search {
    pub fn outline(&self) -> Outline {
        self.outline_of(&self.root, false)
    }

    /// Under a positional filter, a negation excludes only words that are near.
    fn outline_of(&self, condition: &Condition, is_filtered: bool) -> Outline {
        let of = |part| self.outline_of(part, is_filtered);
        match condition {
            Condition::Phrase(index) => self.phrases[*index].outline(),
            Condition::Any(parts) => Outline::Any(parts.iter().map(of).collect()),
            Condition::All(parts) => Outline::All(parts.iter().map(of).collect()),
            Condition::Not(_) if is_filtered => Outline::Unknown,
            Condition::Not(inner) => Outline::Not(of(inner).into()),
            Condition::Repeated(_, 0) => Outline::All(Vec::new()),
            Condition::Repeated(words, 1) => of(words),
            Condition::Repeated(words, _) => of(words).only_necessary(),
            Condition::NotIn(inner, _) | Condition::Filtered(inner, _) => {
                self.outline_of(inner, true).only_necessary()
            }
        }
    }
}
