//! A selection with its operands evaluated, and the test of a text against it.

use std::ops::RangeInclusive;
use std::slice;
use std::sync::Arc;

use tamarack_document::words;

use super::condition::{Condition, Filter};
use super::positions;
use super::terms::Phrase;
use super::word_query::WordQuery;
use crate::error::{Code, Result};
use crate::regex::Regex;
use crate::syntax::{CountRange, PositionFilter, Selection, Words, WordsMode};
use crate::value::{Atomic, AtomicType, cast};

#[derive(Clone, Debug)]
pub(super) struct Search {
    /// In the order of the query, which is the order that `ordered` asks for.
    phrases: Vec<Phrase>,
    root: Condition,
    costly_patterns: Vec<Arc<Regex>>,
}

impl Search {
    pub fn new(selection: &Selection, operands: &[Vec<Atomic>]) -> Result<Search> {
        let mut binder = Binder {
            operands: operands.iter(),
            phrases: Vec::new(),
        };
        let root = binder.selection(selection)?;
        let costly_patterns = binder.phrases.iter().flat_map(Phrase::costly_patterns);
        Ok(Search {
            costly_patterns: costly_patterns.collect(),
            phrases: binder.phrases,
            root,
        })
    }

    pub fn matches(
        &self,
        text: &str,
        scratch: &mut String,
        check: &mut dyn FnMut() -> Result<()>,
    ) -> Result<bool> {
        for pattern in &self.costly_patterns {
            words::split(text).try_for_each(|word| pattern.check_cost(word))?;
        }
        self.holds(&self.root, text, scratch, check)
    }

    fn holds(
        &self,
        condition: &Condition,
        text: &str,
        scratch: &mut String,
        check: &mut dyn FnMut() -> Result<()>,
    ) -> Result<bool> {
        match condition {
            Condition::Phrase(index) => {
                count_scan(text, check)?;
                Ok(self.phrases[*index].occurs(text, scratch))
            }
            Condition::Any(parts) | Condition::All(parts) => {
                let decisive = matches!(condition, Condition::Any(_));
                for part in parts {
                    if self.holds(part, text, scratch, check)? == decisive {
                        return Ok(decisive);
                    }
                }
                Ok(!decisive)
            }
            Condition::Not(inner) => Ok(!self.holds(inner, text, scratch, check)?),
            Condition::Repeated(words, least) => {
                Ok(self.count(words, text, scratch, check)? >= *least)
            }
            Condition::NotIn(..) | Condition::Filtered(..) => {
                positions::has_match(&self.phrases, condition, text, check)
            }
        }
    }

    /// The number of matches of the operand of `occurs`. A match of `all` is one choice of an
    /// occurrence for each phrase.
    fn count(
        &self,
        words: &Condition,
        text: &str,
        scratch: &mut String,
        check: &mut dyn FnMut() -> Result<()>,
    ) -> Result<usize> {
        let (parts, start, combine): (_, usize, fn(usize, usize) -> usize) = match words {
            Condition::Phrase(index) => {
                count_scan(text, check)?;
                return Ok(self.phrases[*index].occurrences(text, scratch).count());
            }
            Condition::Any(parts) => (parts, 0, usize::saturating_add),
            Condition::All(parts) => (parts, 1, usize::saturating_mul),
            _ => return Ok(0),
        };
        parts.iter().try_fold(start, |so_far, part| {
            Ok(combine(so_far, self.count(part, text, scratch, check)?))
        })
    }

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

/// Counts a phrase's pass over a text towards the limits, since there may be any number of phrases.
fn count_scan(text: &str, check: &mut dyn FnMut() -> Result<()>) -> Result<()> {
    const BYTES_IN_A_STEP: usize = 256;
    (0..=text.len() / BYTES_IN_A_STEP).try_for_each(|_| check())
}

/// Walks a selection in the order in which [`Selection::for_each_child`] gives its operands.
struct Binder<'a> {
    operands: slice::Iter<'a, Vec<Atomic>>,
    phrases: Vec<Phrase>,
}

impl<'a> Binder<'a> {
    fn selection(&mut self, selection: &Selection) -> Result<Condition> {
        Ok(match selection {
            Selection::Words(words) => self.words(words)?,
            Selection::Or(left, right) => {
                Condition::Any(vec![self.selection(left)?, self.selection(right)?])
            }
            Selection::And(left, right) => {
                Condition::All(vec![self.selection(left)?, self.selection(right)?])
            }
            Selection::MildNot(left, right) => {
                Condition::NotIn(self.selection(left)?.into(), self.selection(right)?.into())
            }
            Selection::Not(inner) => Condition::Not(self.selection(inner)?.into()),
            Selection::Filtered(inner, filter) => {
                Condition::Filtered(self.selection(inner)?.into(), self.filter(filter)?)
            }
        })
    }

    fn filter(&mut self, filter: &PositionFilter) -> Result<Filter> {
        Ok(match filter {
            PositionFilter::Ordered => Filter::Ordered,
            PositionFilter::Window(_) => Filter::Window(self.integer()?),
            PositionFilter::Distance(range) => Filter::Distance(self.range(range)?),
            PositionFilter::AtStart => Filter::AtStart,
            PositionFilter::AtEnd => Filter::AtEnd,
            PositionFilter::EntireContent => Filter::EntireContent,
        })
    }

    fn words(&mut self, words: &Words) -> Result<Condition> {
        let mut strings = Vec::new();
        for value in self.operand() {
            if value.as_text().is_none() {
                return Err(Code::XPTY0004.error(format!(
                    "contains text looks for strings, not for an {}",
                    value.atomic_type()
                )));
            }
            strings.push(value.string_value());
        }
        let phrases = match words.mode {
            WordsMode::Phrase => vec![Phrase::new(&strings, &words.options)?],
            WordsMode::AnyWord | WordsMode::AllWords => {
                Phrase::new(&strings, &words.options)?.into_words()
            }
            WordsMode::Any | WordsMode::All => strings
                .chunks(1)
                .map(|string| Phrase::new(string, &words.options))
                .collect::<Result<_>>()?,
        };
        let parts: Vec<_> = (self.phrases.len()..)
            .take(phrases.len())
            .map(Condition::Phrase)
            .collect();
        self.phrases.extend(phrases);
        let condition = match words.mode {
            WordsMode::All | WordsMode::AllWords if !parts.is_empty() => Condition::All(parts),
            _ => Condition::Any(parts),
        };
        let Some(range) = &words.occurs else {
            return Ok(condition);
        };
        let (least, most) = self.range(range)?.into_inner();
        let at_least =
            |count: i64| Condition::Repeated(condition.clone().into(), count.max(0) as usize);
        Ok(match most.checked_add(1) {
            Some(too_many) => Condition::All(vec![
                at_least(least),
                Condition::Not(at_least(too_many).into()),
            ]),
            None => at_least(least),
        })
    }

    fn range(&mut self, range: &CountRange) -> Result<RangeInclusive<i64>> {
        let bound = self.integer()?;
        Ok(match range {
            CountRange::Exactly(_) => bound..=bound,
            CountRange::AtLeast(_) => bound..=i64::MAX,
            CountRange::AtMost(_) => i64::MIN..=bound,
            CountRange::FromTo(..) => bound..=self.integer()?,
        })
    }

    fn integer(&mut self) -> Result<i64> {
        let integer = match self.operand() {
            [value @ (Atomic::Untyped(_) | Atomic::Converted(_))] => {
                cast(value, AtomicType::Integer)?.as_integer()
            }
            [value] => value.as_integer(),
            _ => None,
        };
        let integer = integer.ok_or_else(|| {
            Code::XPTY0004.error("a window, distance or number of occurrences must be one integer")
        })?;
        Ok(integer.saturating_i64())
    }

    fn operand(&mut self) -> &'a [Atomic] {
        self.operands.next().map_or(&[], Vec::as_slice)
    }
}
