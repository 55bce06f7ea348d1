//! Turning `contains text` and search strings into lookups.

use std::sync::Arc;

use tamarack_document::NodeTest;
use tamarack_index::{Comparison, Lookup, Word, WordPattern};
use tamarack_proto::shard as api;
use tamarack_xquery::fulltext::{FullText, WordQuery, WordTest};
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value;

use super::parameters::sequence_of;
use crate::operand::operand_of;

/// The right side of a `contains text`.
pub struct TextSelection {
    full_text: FullText,
    /// Which parameter each of its operands is.
    parameters: Vec<usize>,
}

impl TextSelection {
    pub fn of(expression: &Expr) -> Option<Self> {
        let ExprKind::ContainsText { selection, .. } = &expression.kind else {
            return None;
        };
        let (full_text, operands) = FullText::new(selection);
        let parameters = operands.into_iter().map(|operand| match &operand.kind {
            ExprKind::Variable(name) if name.namespace() == TK => {
                name.local().strip_prefix("parameter")?.parse().ok()
            }
            _ => None,
        });
        Some(Self {
            full_text,
            parameters: parameters.collect::<Option<_>>()?,
        })
    }

    pub fn word_query(&self, bindings: &api::Bindings) -> Option<WordQuery> {
        let value = |&number: &usize| sequence_of(bindings.parameters.get(number)?).ok();
        let values: Vec<_> = self.parameters.iter().map(value).collect::<Option<_>>()?;
        self.full_text.word_query(&values).ok()
    }
}

pub fn from_word_query(word_query: WordQuery, is_utc: bool) -> Lookup {
    let one = |word_query| from_word_query(word_query, is_utc);
    let each = |parts: Vec<WordQuery>| parts.into_iter().map(one).collect();
    match word_query {
        WordQuery::Word(WordTest::Is(word)) => Lookup::Word(Word::Is(word)),
        WordQuery::Word(WordTest::Like { start, accepts }) => {
            Lookup::Word(Word::Like(Arc::new(WordPattern::new(start, accepts))))
        }
        WordQuery::Compare(comparison, bound) => {
            let comparison = match comparison {
                value::Comparison::Less => Comparison::Less,
                value::Comparison::LessOrEqual => Comparison::LessOrEqual,
                value::Comparison::Greater => Comparison::Greater,
                value::Comparison::GreaterOrEqual => Comparison::GreaterOrEqual,
                _ => return Lookup::Unknown,
            };
            let compare = |operand| Lookup::Compare(comparison, vec![operand]);
            operand_of(bound, false, is_utc).map_or(Lookup::Unknown, compare)
        }
        WordQuery::Within(field, inner) => {
            let test = NodeTest::Local(field.kind, field.name.into());
            Lookup::Within(test, one(*inner).into())
        }
        WordQuery::All(parts) => Lookup::All(each(parts)),
        WordQuery::Any(parts) => Lookup::Any(each(parts)),
        WordQuery::Not(inner) => Lookup::Not(one(*inner).into()),
        WordQuery::Unknown => Lookup::Unknown,
    }
}
