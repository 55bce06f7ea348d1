//! Search strings as people type them into a search box: reading them, and matching, ranking and
//! highlighting nodes by them.
//!
//! Everything here works by reading nodes, and defines the results of the `tk:` functions. A
//! planner gets the same answers sooner from a string's [word query](SearchString::word_query).

mod facet;
mod highlight;
mod options;
mod parser;
mod ranking;
mod snippets;

use std::cell::OnceCell;

use tamarack_document::{Kind, Node, NodeTest, QName};

pub use facet::{FacetCounts, FacetPath};
pub use options::SearchOptions;
pub use ranking::{ScoredTerm, Statistics};

use crate::error::{Error, Result};
use crate::fulltext::text::{Reading, SearchedText};
use crate::fulltext::{Phrase, Stemming, WordQuery};
use crate::syntax::namespaces::TK;
use crate::value::{Atomic, Collation, Comparer, Comparison, Timezone, cast_text};

#[derive(Clone, Debug)]
pub struct SearchString {
    root: SearchClause,
    /// The phrases that are not excluded, which rank and are highlighted.
    terms: Vec<Term>,
    /// The elements below a searched node that are left out.
    pub ignored: Vec<NodeTest>,
    /// Elements, each with the units that an occurrence counts as if it is the nearest of them.
    pub weights: Vec<(NodeTest, u32)>,
    has_languages: bool,
}

#[derive(Clone, Debug)]
enum SearchClause {
    Words(Words),
    /// The node's own value lies within all of these bounds, which have one type.
    Range(Vec<(Comparison, Atomic)>),
    Within(NodeTest, Box<SearchClause>),
    Not(Box<SearchClause>),
    /// Always true. The inner clause only adds to the score.
    Optional(Box<SearchClause>),
    All(Vec<SearchClause>),
    Any(Vec<SearchClause>),
}

/// A phrase of one word or more.
#[derive(Clone, Debug)]
struct Words {
    /// With `*` for a wildcard, and `~` after a fuzzy word.
    spelled: Vec<String>,
    phrase: Phrase,
}

#[derive(Clone, Debug)]
struct Term {
    /// Outermost first.
    fields: Vec<NodeTest>,
    words: Words,
}

/// A node and its text, which is computed on first use.
struct SearchedNode<'node> {
    search: &'node SearchString,
    node: &'node Node,
    text: OnceCell<SearchedText<'node>>,
    keeps_pieces: bool,
}

impl<'node> SearchedNode<'node> {
    fn new(search: &'node SearchString, node: &'node Node, keeps_pieces: bool) -> Self {
        Self {
            search,
            node,
            text: OnceCell::new(),
            keeps_pieces,
        }
    }

    /// Another node, which is searched as this one is.
    fn below<'inner>(&'inner self, node: &'inner Node) -> SearchedNode<'inner> {
        SearchedNode::new(self.search, node, self.keeps_pieces)
    }

    fn text(&self) -> Result<&SearchedText<'node>> {
        if let Some(text) = self.text.get() {
            return Ok(text);
        }
        let is_ignored = |node: &Node| Ok(self.search.ignores(node));
        let reading = Reading {
            is_ignored: (!self.search.ignored.is_empty()).then_some(&is_ignored),
            keeps_pieces: self.keeps_pieces,
            has_languages: self.search.has_languages,
        };
        let text = SearchedText::of_node(self.node, reading)?;
        Ok(self.text.get_or_init(|| text))
    }
}

/// An error of one of the `tk:` functions.
pub(crate) fn error(code: &str, message: impl Into<String>) -> Error {
    Error::named(QName::new("tk", TK, code), message)
}

impl SearchString {
    pub fn parse(text: &str, options: &SearchOptions) -> Result<Self> {
        let element = |name: &String| NodeTest::Local(Kind::Element, name.as_str().into());
        let weights = options.weights.iter();
        let mut search = Self {
            root: parser::parse(text, options)?,
            terms: Vec::new(),
            ignored: options.ignored.iter().map(element).collect(),
            weights: weights.map(|(name, it)| (element(name), *it)).collect(),
            has_languages: options.stemming()? == Stemming::ByText,
        };
        (search.root).collect_terms(&mut Vec::new(), false, &mut search.terms);
        Ok(search)
    }

    pub fn matches(&self, node: &Node, timezone: Timezone) -> Result<bool> {
        (self.root).holds(&SearchedNode::new(self, node, false), timezone)
    }

    /// It takes no account of [`Self::ignored`].
    pub fn word_query(&self) -> WordQuery {
        self.root.word_query()
    }

    /// The terms that a thesaurus may have synonyms for.
    pub(crate) fn thesaurus_keys(&self) -> impl Iterator<Item = String> {
        (self.terms.iter()).filter_map(|term| term.words.phrase.thesaurus_key())
    }

    /// A search that matches all that this one does, and has no phrase of several words.
    pub fn without_phrases(&self) -> Self {
        Self {
            root: self.root.without_phrases(false),
            ..self.clone()
        }
    }

    fn ignores(&self, node: &Node) -> bool {
        (self.ignored.iter()).any(|test| test.matches(node.kind(), node.name()))
    }

    /// The nodes of a field in a subtree, its top included.
    fn named(&self, top: &Node, field: &NodeTest) -> Result<Vec<Node>> {
        let (mut found, mut pre) = (Vec::new(), top.pre());
        while pre < top.pre() + top.row().size() {
            let node = top.tree().node(pre)?;
            if pre > top.pre() && self.ignores(&node) {
                pre += node.row().size().max(1);
                continue;
            }
            pre += 1;
            if field.matches(node.kind(), node.name()) {
                found.push(node);
            }
        }
        Ok(found)
    }

    /// Visits the nodes whose text is searched for a term, none of them within another.
    fn each_field_node(
        searched: &SearchedNode<'_>,
        term: &Term,
        mut visit: impl FnMut(&SearchedNode<'_>) -> Result<()>,
    ) -> Result<()> {
        if term.fields.is_empty() {
            return visit(searched);
        }
        let mut nodes = vec![searched.node.clone()];
        for field in &term.fields {
            let mut inner = Vec::new();
            for place in &nodes {
                inner.extend(searched.search.named(place, field)?);
            }
            inner.dedup_by(|later, kept| kept.contains(later));
            nodes = inner;
        }
        nodes
            .iter()
            .try_for_each(|node| visit(&searched.below(node)))
    }
}

impl SearchClause {
    fn holds(&self, searched: &SearchedNode, timezone: Timezone) -> Result<bool> {
        match self {
            Self::Words(words) => Ok(words.phrase.occurs(searched.text()?, &mut String::new())),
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
                for node in searched.search.named(searched.node, field)? {
                    if inner.holds(&searched.below(&node), timezone)? {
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
                let words = spelled.iter().zip(phrase.words());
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

    fn collect_terms(&self, fields: &mut Vec<NodeTest>, is_excluded: bool, terms: &mut Vec<Term>) {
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
