//! Turning `contains text` and search strings into lookups.

use std::sync::Arc;

use tamarack_document::NodeTest;
use tamarack_index::{Comparison, Lookup, Word, WordPattern};
use tamarack_proto::shard as api;
use tamarack_xquery::fulltext::{FullText, Outline, WordTest};
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value;

use super::bindings::{operand_of, sequence_of};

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

    pub fn outline(&self, bindings: &api::Bindings) -> Option<Outline> {
        let value = |&number: &usize| sequence_of(bindings.parameters.get(number)?).ok();
        let values: Vec<_> = self.parameters.iter().map(value).collect::<Option<_>>()?;
        self.full_text.outline(&values).ok()
    }
}

pub fn from_outline(outline: Outline, is_utc: bool) -> Lookup {
    let one = |outline| from_outline(outline, is_utc);
    let each = |parts: Vec<Outline>| parts.into_iter().map(one).collect();
    match outline {
        Outline::Word(WordTest::Is(word)) => Lookup::Word(Word::Is(word)),
        Outline::Word(WordTest::Like { start, accepts }) => {
            Lookup::Word(Word::Like(Arc::new(WordPattern::new(start, accepts))))
        }
        Outline::Compare(comparison, bound) => {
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
        Outline::Within(field, inner) => {
            let test = NodeTest::Local(field.kind, field.name.into());
            Lookup::Within(test, one(*inner).into())
        }
        Outline::All(parts) => Lookup::All(each(parts)),
        Outline::Any(parts) => Lookup::Any(each(parts)),
        Outline::Not(inner) => Lookup::Not(one(*inner).into()),
        Outline::Unknown => Lookup::Unknown,
    }
}
