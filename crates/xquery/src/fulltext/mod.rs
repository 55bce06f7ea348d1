//! `contains text`, after XQuery and XPath Full Text 3.0.
//!
//! What a word is, and how case and diacritics are folded, is decided by
//! [`tamarack_document::words`] alone, which the word index also uses.
//!
//! Words, phrases and their boolean combinations are decided in a pass over the text that
//! allocates nothing for a word. Only a positional filter or `not in` needs the standard's model of
//! matches, which [`positions`] enumerates until the first one that holds.

mod binding;
mod condition;
mod fuzzy;
mod phrase;
mod positions;
mod search;
mod stemming;
mod terms;
pub(crate) mod text;
mod thesaurus;
pub(crate) mod wildcards;
mod word_query;

use std::borrow::Cow;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use foldhash::HashSet;
use tamarack_document::{Kind, Node};

use crate::error::{Code, Result};
use crate::limits;
use crate::syntax::{Expr, Selection};
use crate::value::{Atomic, Item, Sequence};
pub(crate) use phrase::{PatternCount, Phrase, thesaurus_key};
use search::Search;
pub(crate) use stemming::{Language, Stemming};
pub(crate) use terms::Matching;
use text::{Reading, SearchedText};
pub(crate) use thesaurus::Thesaurus;
pub use word_query::{WordQuery, WordTest};

/// One `contains text` expression of a compiled query.
#[derive(Debug)]
pub struct FullText {
    selection: Selection,
    /// The first operands seen, with their search. Most expressions never see others.
    first: OnceLock<CachedSearch>,
    /// Later operands with their searches, the latest first. Queries that differ only in these
    /// operands share a program.
    recent: Mutex<Vec<CachedSearch>>,
}

type CachedSearch = (Vec<Vec<Atomic>>, Arc<Search>);

const RECENT_CAPACITY: usize = 16;

impl FullText {
    /// Also gives the expressions within the selection, whose values [`FullText::bind`] takes in
    /// the same order.
    pub fn new(selection: &Selection) -> (FullText, Vec<&Expr>) {
        let mut operands = Vec::new();
        selection.for_each_child(&mut |operand| operands.push(operand));
        (
            FullText {
                selection: selection.clone(),
                first: OnceLock::new(),
                recent: Mutex::default(),
            },
            operands,
        )
    }

    pub(crate) fn bind<'search>(&'search self, operands: &[Sequence]) -> Result<Bound<'search>> {
        let (mut operands, mut ignored) = (operands, HashSet::default());
        if let (Selection::Without(..), [others @ .., nodes]) = (&self.selection, operands) {
            let refusal = || Code::XPTY0004.error("`without content` takes nodes");
            for item in nodes {
                ignored.insert(item.as_node().ok_or_else(refusal)?.clone());
            }
            operands = others;
        }
        let search = self.search(operands)?;
        Ok(Bound { search, ignored })
    }

    /// The selection as a query for a word index.
    pub fn word_query(&self, operands: &[Sequence]) -> Result<WordQuery> {
        match self.selection {
            Selection::Without(..) => Ok(WordQuery::Unknown),
            _ => Ok(self.search(operands)?.word_query()),
        }
    }

    fn search(&self, operands: &[Sequence]) -> Result<Cow<'_, Arc<Search>>> {
        let is_item = |(known, item): (&Atomic, &Item)| match item {
            Item::Node(node) if node.kind() == Kind::Text => {
                matches!(known, Atomic::Untyped(text) if text == node.value())
            }
            _ => item.as_atomic() == Some(known),
        };
        let is_same = |(known, operand): (&Vec<Atomic>, &Sequence)| {
            operand.as_slice().is_some_and(|items| {
                known.len() == items.len() && known.iter().zip(items).all(is_item)
            })
        };
        let fits = |bound: &&CachedSearch| bound.0.iter().zip(operands).all(is_same);
        if let Some((_, search)) = self.first.get().filter(fits) {
            return Ok(Cow::Borrowed(search));
        }
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, search)) = recent().iter().find(fits) {
            return Ok(Cow::Owned(Arc::clone(search)));
        }
        let mut values = Vec::new();
        for operand in operands {
            let items = operand.atomize()?.into_vec()?;
            values.push(
                items
                    .iter()
                    .map(Item::atomize_one)
                    .collect::<Result<Vec<_>>>()?,
            );
        }
        let search = Arc::new(binding::bind(&self.selection, &values)?);
        if let Err(bound) = self.first.set((values, Arc::clone(&search))) {
            let mut recent = recent();
            recent.truncate(RECENT_CAPACITY - 1);
            recent.insert(0, bound);
        }
        Ok(Cow::Owned(search))
    }
}

/// A selection with the values of its operands.
pub(crate) struct Bound<'search> {
    search: Cow<'search, Arc<Search>>,
    ignored: HashSet<Node>,
}

impl Bound<'_> {
    /// The item's text, if that satisfies the selection.
    fn matching_text<'item>(&self, item: &'item Item) -> Result<Option<SearchedText<'item>>> {
        let is_ignored = |node: &Node| Ok(self.ignored.contains(node));
        let reading = Reading {
            is_ignored: (!self.ignored.is_empty()).then_some(&is_ignored),
            ..Reading::default()
        };
        let text = match item {
            Item::Node(node) if !self.ignored.is_empty() && self.ignored.contains(node) => {
                return Ok(None);
            }
            Item::Node(node) => SearchedText::of_node(node, reading)?,
            _ => SearchedText::of_string(item.string_value()?),
        };
        let matches = (self.search).matches(&text, &mut String::new(), &mut limits::step)?;
        Ok(matches.then_some(text))
    }

    pub fn matches(&self, item: &Item) -> Result<bool> {
        Ok(self.matching_text(item)?.is_some())
    }

    /// From 0 to 1, and 0 unless it matches.
    pub fn score(&self, item: &Item) -> Result<f64> {
        let score = |text| self.search.score(&text, &mut limits::step);
        self.matching_text(item)?.map_or(Ok(0.0), score)
    }
}
