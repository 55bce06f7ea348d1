//! Search strings as people type them into a search box: reading them, and matching, ranking and
//! highlighting nodes by them.
//!
//! Everything here works by reading nodes, and defines the results of the `tk:` functions. A
//! planner gets the same answers sooner from a string's [word query](SearchString::word_query).

mod highlight;
mod parser;
mod ranking;

use std::borrow::Cow;
use std::cell::OnceCell;

use tamarack_document::words::searchable_text;
use tamarack_document::{Node, QName};

pub use ranking::Statistics;

use crate::error::{Error, Result};
use crate::fulltext::{Phrase, SearchField, WordQuery};
use crate::syntax::namespaces::TK;
use crate::value::{Atomic, Collation, Comparer, Comparison, Timezone, cast_text};

#[derive(Clone, Debug)]
pub struct SearchString {
    root: SearchClause,
    /// The phrases that are not excluded, which rank and are highlighted.
    terms: Vec<Term>,
}

#[derive(Clone, Debug)]
enum SearchClause {
    Words(Words),
    /// The node's own value lies within all of these bounds, which have one type.
    Range(Vec<(Comparison, Atomic)>),
    Within(SearchField, Box<SearchClause>),
    Not(Box<SearchClause>),
    /// Always true. The inner clause only adds to the score.
    Optional(Box<SearchClause>),
    All(Vec<SearchClause>),
    Any(Vec<SearchClause>),
}

/// A phrase of one word or more.
#[derive(Clone, Debug)]
struct Words {
    /// With `*` for a wildcard.
    spelled: Vec<String>,
    phrase: Phrase,
}

#[derive(Clone, Debug)]
struct Term {
    /// Outermost first.
    fields: Vec<SearchField>,
    words: Words,
}

/// A node and its text, which is computed on first use.
struct SearchedNode<'node> {
    node: &'node Node,
    text: OnceCell<Cow<'node, str>>,
}

impl<'node> SearchedNode<'node> {
    fn new(node: &'node Node) -> Self {
        let text = OnceCell::new();
        Self { node, text }
    }

    fn text(&self) -> Result<&str> {
        if let Some(text) = self.text.get() {
            return Ok(text);
        }
        let text = searchable_text(self.node)?;
        Ok(self.text.get_or_init(|| text))
    }
}

/// An error of one of the `tk:` functions.
pub(crate) fn error(code: &str, message: impl Into<String>) -> Error {
    Error::named(QName::new("tk", TK, code), message)
}

impl SearchString {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(Self::of(parser::parse(text)?))
    }

    fn of(root: SearchClause) -> Self {
        let mut terms = Vec::new();
        root.collect_terms(&mut Vec::new(), false, &mut terms);
        Self { root, terms }
    }

    pub fn matches(&self, node: &Node, timezone: Timezone) -> Result<bool> {
        self.root.holds(&SearchedNode::new(node), timezone)
    }

    pub fn word_query(&self) -> WordQuery {
        self.root.word_query()
    }

    /// A search that finds all that this one does, and has no phrase of several words.
    pub fn without_phrases(&self) -> Self {
        Self::of(self.root.without_phrases(false))
    }
}

impl SearchClause {
    fn holds(&self, searched: &SearchedNode, timezone: Timezone) -> Result<bool> {
        match self {
            Self::Words(words) => {
                let mut scratch = String::new();
                let mut occurrences = words.phrase.occurrences(searched.text()?, &mut scratch);
                Ok(occurrences.next().is_some())
            }
            Self::Range(bounds) => {
                let text = searched.node.string_value()?;
                let comparer = Comparer::new(&Collation::Codepoint, timezone);
                let converted = crate::value::converted(searched.node)?;
                Ok(bounds.iter().all(|(comparison, bound)| {
                    converted
                        .clone()
                        .map_or_else(|| cast_text(&text, bound.atomic_type()), Ok)
                        .and_then(|value| comparer.value(*comparison, &value, bound))
                        .unwrap_or(false)
                }))
            }
            Self::Within(field, inner) => {
                for node in named(searched.node, field)? {
                    if inner.holds(&SearchedNode::new(&node), timezone)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
            Self::Not(inner) => Ok(!inner.holds(searched, timezone)?),
            Self::Optional(_) => Ok(true),
            Self::All(parts) | Self::Any(parts) => {
                let decisive = matches!(self, Self::Any(_));
                for part in parts {
                    if part.holds(searched, timezone)? == decisive {
                        return Ok(decisive);
                    }
                }
                Ok(!decisive)
            }
        }
    }

    fn word_query(&self) -> WordQuery {
        match self {
            Self::Words(words) => words.phrase.word_query(),
            Self::Range(bounds) => {
                let compare = |(comparison, bound)| WordQuery::Compare(comparison, bound);
                WordQuery::All(bounds.iter().cloned().map(compare).collect())
            }
            Self::Within(field, inner) => {
                WordQuery::Within(field.clone(), inner.word_query().into())
            }
            Self::Not(inner) => WordQuery::Not(inner.word_query().into()),
            Self::Optional(_) => WordQuery::All(Vec::new()),
            Self::All(parts) => WordQuery::All(parts.iter().map(Self::word_query).collect()),
            Self::Any(parts) => WordQuery::Any(parts.iter().map(Self::word_query).collect()),
        }
    }

    fn without_phrases(&self, is_excluded: bool) -> Self {
        let each = |parts: &[Self]| {
            parts
                .iter()
                .map(|part| part.without_phrases(is_excluded))
                .collect()
        };
        match self {
            Self::Words(Words { spelled, phrase }) if spelled.len() > 1 => {
                if is_excluded {
                    return Self::Any(Vec::new());
                }
                let words = spelled.iter().zip(phrase.clone().into_words());
                let alone = words.map(|(word, phrase)| {
                    let spelled = vec![word.clone()];
                    Self::Words(Words { spelled, phrase })
                });
                Self::All(alone.collect())
            }
            Self::Words(_) | Self::Range(_) | Self::Optional(_) => self.clone(),
            Self::Within(field, inner) => {
                Self::Within(field.clone(), inner.without_phrases(is_excluded).into())
            }
            Self::Not(inner) => Self::Not(inner.without_phrases(!is_excluded).into()),
            Self::All(parts) => Self::All(each(parts)),
            Self::Any(parts) => Self::Any(each(parts)),
        }
    }

    fn collect_terms(
        &self,
        fields: &mut Vec<SearchField>,
        is_excluded: bool,
        terms: &mut Vec<Term>,
    ) {
        match self {
            Self::Words(words) if !is_excluded => terms.push(Term {
                fields: fields.clone(),
                words: words.clone(),
            }),
            Self::Words(_) | Self::Range(_) => {}
            Self::Within(field, inner) => {
                fields.push(field.clone());
                inner.collect_terms(fields, is_excluded, terms);
                fields.pop();
            }
            Self::Not(inner) => inner.collect_terms(fields, !is_excluded, terms),
            Self::Optional(inner) => inner.collect_terms(fields, is_excluded, terms),
            Self::All(parts) | Self::Any(parts) => {
                for part in parts {
                    part.collect_terms(fields, is_excluded, terms);
                }
            }
        }
    }
}

impl Term {
    /// The nodes in a subtree whose text is searched for the term, none of them within another.
    fn field_nodes(&self, node: &Node) -> Result<Vec<Node>> {
        let mut field_nodes = self.nested_field_nodes(node)?;
        field_nodes.dedup_by(|later, kept| kept.contains(later));
        Ok(field_nodes)
    }

    /// As [`Self::field_nodes`], but includes nodes that are nested in one another.
    fn nested_field_nodes(&self, node: &Node) -> Result<Vec<Node>> {
        let mut field_nodes = vec![node.clone()];
        for field in &self.fields {
            field_nodes.dedup_by(|later, kept| kept.contains(later));
            let mut inner = Vec::new();
            for place in &field_nodes {
                inner.extend(named(place, field)?);
            }
            field_nodes = inner;
        }
        Ok(field_nodes)
    }
}

/// The nodes of a field in a subtree, its top included.
fn named(top: &Node, field: &SearchField) -> Result<Vec<Node>> {
    let mut found = Vec::new();
    for pre in top.pre()..top.pre() + top.row().size() {
        let node = top.tree().node(pre)?;
        if node.kind() == field.kind && node.name().is_some_and(|name| name.local() == field.name) {
            found.push(node);
        }
    }
    Ok(found)
}
