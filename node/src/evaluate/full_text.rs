//! Turning `contains text`, search strings and patterns into lookups.

use std::sync::Arc;

use tamarack_document::NodeTest;
use tamarack_index::{
    Comparison, Lookup, Phrase, PositionTest, ScoredTerm, TextSearch, Word, WordPattern,
};
use tamarack_proto::shard as api;
use tamarack_xquery::fulltext::{FullText, WordQuery, WordTest};
use tamarack_xquery::regex::RequiredText;
use tamarack_xquery::search::SearchString;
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

    pub fn word_query(&self, parameters: &[api::Parameter]) -> Option<WordQuery> {
        let value = |&number: &usize| sequence_of(parameters.get(number)?).ok();
        let values: Vec<_> = self.parameters.iter().map(value).collect::<Option<_>>()?;
        self.full_text.word_query(&values).ok()
    }
}

fn word_of(test: WordTest) -> Word {
    let pattern = match test {
        WordTest::Is(word) => return Word::Is(word),
        WordTest::Like(pattern) => pattern,
    };
    Word::Like(Arc::new(WordPattern::new(pattern)))
}

fn words_of(tests: Vec<WordTest>) -> Vec<Word> {
    tests.into_iter().map(word_of).collect()
}

pub fn from_required_text(required: RequiredText) -> Lookup {
    let each = |parts: Vec<_>| parts.into_iter().map(from_required_text).collect();
    match required {
        RequiredText::Text(text) => Lookup::MayHaveText(text),
        // With no parts, it would be sure.
        RequiredText::All(parts) if parts.is_empty() => Lookup::Unknown,
        RequiredText::All(parts) => Lookup::All(each(parts)),
        RequiredText::Any(parts) => Lookup::Any(each(parts)),
    }
}

pub fn from_search(search: &SearchString, is_utc: bool) -> Lookup {
    from_word_query(
        search.word_query(),
        &search.ignored.as_slice().into(),
        is_utc,
    )
}

pub fn text_search(search: &SearchString, is_utc: bool) -> Option<TextSearch> {
    let terms = search.scored_terms()?.into_iter().map(|term| ScoredTerm {
        fields: term.fields,
        words: words_of(term.words),
        is_required: term.is_required,
    });
    Some(TextSearch {
        lookup: (!search.is_decided_by_its_terms()).then(|| from_search(search, is_utc)),
        terms: terms.collect(),
        ignored: search.ignored.as_slice().into(),
        weights: search.weights.clone(),
    })
}

/// The `ignored` elements are left out.
pub fn from_word_query(word_query: WordQuery, ignored: &Arc<[NodeTest]>, is_utc: bool) -> Lookup {
    let one = |word_query| from_word_query(word_query, ignored, is_utc);
    let each = |parts: Vec<WordQuery>| parts.into_iter().map(one).collect();
    match word_query {
        WordQuery::Phrase(words) => Lookup::Phrase(Phrase {
            words: words_of(words),
            ignored: Arc::clone(ignored),
        }),
        WordQuery::Positions {
            necessary,
            phrases,
            holds,
        } => {
            let phrases = phrases.into_iter().map(words_of).collect();
            Lookup::Positions(
                one(*necessary).into(),
                PositionTest { phrases, holds }.into(),
            )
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
        WordQuery::Within(test, inner) => Lookup::Within {
            test,
            ignored: Arc::clone(ignored),
            inner: one(*inner).into(),
        },
        WordQuery::All(parts) => Lookup::All(each(parts)),
        WordQuery::Any(parts) => Lookup::Any(each(parts)),
        WordQuery::Not(inner) => Lookup::Not(one(*inner).into()),
        WordQuery::Unknown => Lookup::Unknown,
    }
}
