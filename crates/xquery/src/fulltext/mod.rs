//! `contains text`, after XQuery and XPath Full Text 3.0.
//!
//! What a word is, and how case and diacritics are folded, is decided by
//! [`tamarack_document::words`] alone, which the word index also uses.
//!
//! Words, phrases and their boolean combinations are decided in a pass over the text that
//! allocates nothing for a word. Only a positional filter or `not in` needs the standard's model of
//! matches, which [`positions`] enumerates until the first one that holds.

mod condition;
mod positions;
mod search;
mod terms;
mod wildcards;
mod word_query;

use std::borrow::Cow;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use tamarack_document::Kind;
use tamarack_document::words::searchable_text;

use crate::error::Result;
use crate::syntax::{Expr, Selection};
use crate::value::{Atomic, Item, Sequence};
use search::Search;
pub(crate) use terms::Phrase;
pub use word_query::{SearchField, WordQuery, WordTest};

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
    /// Also gives the expressions within the selection, whose values [`FullText::matches`] takes in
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

    /// Whether any of the items satisfies the selection. `check` fails if the query is cancelled.
    pub fn matches(
        &self,
        items: &Sequence,
        operands: &[Sequence],
        check: &mut dyn FnMut() -> Result<()>,
    ) -> Result<bool> {
        let search = self.search(operands)?;
        let mut scratch = String::new();
        for item in items {
            let text = match &item {
                Item::Node(node) => searchable_text(node)?,
                _ => item.string_value()?,
            };
            if search.matches(&text, &mut scratch, check)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The selection as a query for a word index.
    pub fn word_query(&self, operands: &[Sequence]) -> Result<WordQuery> {
        Ok(self.search(operands)?.word_query())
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
        let search = Arc::new(Search::new(&self.selection, &values)?);
        if let Err(bound) = self.first.set((values, Arc::clone(&search))) {
            let mut recent = recent();
            recent.truncate(RECENT_CAPACITY - 1);
            recent.insert(0, bound);
        }
        Ok(Cow::Owned(search))
    }
}
