//! A selection with its operands evaluated, and the test of a text against it.

use std::sync::Arc;

use tamarack_document::words::{self, bm25::Bm25};

use super::condition::Condition;
use super::phrase::Phrase;
use super::positions::{self, Occurrences};
use super::text::SearchedText;
use super::word_query::WordQuery;
use crate::error::{Code, Result};
use crate::regex::Regex;

/// A score variable compares a text with one of this many words.
const TYPICAL_TEXT: Bm25 = Bm25 {
    nodes: 1,
    words: 100,
};
/// How often a test of positions may check its limits before the node is left to be read, where
/// the query can be cancelled.
const MOST_CHECKS_IN_AN_INDEX: usize = 64;

pub(super) type Check<'check> = &'check mut dyn FnMut() -> Result<()>;

#[derive(Clone, Debug)]
pub(super) struct Search {
    /// In the order of the query, which is the order that `ordered` asks for.
    pub phrases: Vec<Phrase>,
    /// For each phrase. That of one that is excluded is 0.
    pub weights: Vec<f64>,
    pub root: Condition,
    pub costly_patterns: Vec<Arc<Regex>>,
}

/// What a condition is tested on.
enum Subject<'subject> {
    Text(
        &'subject [Phrase],
        &'subject SearchedText<'subject>,
        &'subject mut String,
    ),
    Listed(&'subject Occurrences),
}

impl Subject<'_> {
    fn holds(&mut self, condition: &Condition, check: Check<'_>) -> Result<bool> {
        match (condition, &mut *self) {
            (Condition::Phrase(index), Self::Text(phrases, text, scratch)) => {
                count_scan(text, check)?;
                Ok(phrases[*index].occurs(text, scratch))
            }
            (Condition::Phrase(_), Self::Listed(_)) => Ok(self.count(condition, check)? > 0),
            (Condition::Any(parts) | Condition::All(parts), _) => {
                let decisive = matches!(condition, Condition::Any(_));
                for part in parts {
                    if self.holds(part, check)? == decisive {
                        return Ok(decisive);
                    }
                }
                Ok(!decisive)
            }
            (Condition::Not(inner), _) => Ok(!self.holds(inner, check)?),
            (Condition::Repeated(words, least), _) => Ok(self.count(words, check)? >= *least),
            (_, Self::Listed(occurrences)) => positions::has_match(occurrences, condition, check),
            (_, Self::Text(phrases, text, _)) => {
                let (own, mut spans) = (condition.phrases(), Vec::new());
                for phrase in &phrases[own.clone()] {
                    count_scan(text, check)?;
                    let found = phrase.occurrences(text).into_iter().map(|it| it.positions);
                    spans.push(
                        found
                            .map(|it| (it.start as i64, it.end as i64 - 1))
                            .collect(),
                    );
                }
                let layout = condition.needs_layout().then(|| text.layout());
                positions::has_match(
                    &Occurrences::new(own.start, spans, layout),
                    condition,
                    check,
                )
            }
        }
    }

    /// The number of matches of the operand of `occurs`. A match of `all` is one choice of an
    /// occurrence for each phrase.
    fn count(&self, words: &Condition, check: Check<'_>) -> Result<usize> {
        let (parts, start, combine): (_, usize, fn(usize, usize) -> usize) = match (words, self) {
            (Condition::Phrase(index), Self::Text(phrases, text, _)) => {
                count_scan(text, check)?;
                return Ok(phrases[*index].counted_occurrences(text).len());
            }
            (Condition::Phrase(index), Self::Listed(listed)) => return Ok(listed.of(*index).len()),
            (Condition::Any(parts), _) => (parts, 0, usize::saturating_add),
            (Condition::All(parts), _) => (parts, 1, usize::saturating_mul),
            _ => return Ok(0),
        };
        (parts.iter()).try_fold(start, |so_far, part| {
            Ok(combine(so_far, self.count(part, check)?))
        })
    }
}

impl Search {
    pub fn matches(
        &self,
        text: &SearchedText<'_>,
        scratch: &mut String,
        check: Check<'_>,
    ) -> Result<bool> {
        for pattern in &self.costly_patterns {
            words::split(&text.text).try_for_each(|word| pattern.check_cost(word))?;
        }
        Subject::Text(&self.phrases, text, scratch).holds(&self.root, check)
    }

    /// From 0 to 1, for a text that matches: the weighted mean of its phrases' shares of their
    /// greatest BM25 scores.
    pub fn score(&self, text: &SearchedText<'_>, check: Check<'_>) -> Result<f64> {
        let damping = TYPICAL_TEXT.damping(words::ranges(&text.text).count() as u64);
        let (mut sum, mut total_weight) = (0.0, 0.0);
        for (phrase, weight) in self.phrases.iter().zip(&self.weights) {
            count_scan(text, check)?;
            let frequency = phrase.counted_occurrences(text).len() as f64;
            sum += Bm25::part(*weight, frequency, damping);
            total_weight += Bm25::greatest_part(weight.abs());
        }
        Ok(if sum > 0.0 { sum / total_weight } else { 0.0 })
    }

    pub fn word_query(&self) -> WordQuery {
        self.word_query_of(&self.root, false)
    }

    /// With `is_loose`, it is only a necessary condition. Under a positional filter, a negation
    /// excludes only words that are near.
    fn word_query_of(&self, condition: &Condition, is_loose: bool) -> WordQuery {
        let of = |part| self.word_query_of(part, is_loose);
        match condition {
            Condition::Phrase(index) => self.phrases[*index].word_query(),
            Condition::Any(parts) => WordQuery::Any(parts.iter().map(of).collect()),
            Condition::All(parts) => WordQuery::All(parts.iter().map(of).collect()),
            Condition::Not(_) if is_loose => WordQuery::Unknown,
            Condition::Not(inner) => WordQuery::Not(of(inner).into()),
            Condition::Repeated(_, 0) => WordQuery::All(Vec::new()),
            Condition::Repeated(words, 1) => of(words),
            Condition::Repeated(inner, _)
            | Condition::NotIn(inner, _)
            | Condition::Filtered(inner, _) => {
                let necessary = self.word_query_of(inner, true);
                match is_loose {
                    true => necessary,
                    false => self.by_positions(condition, necessary),
                }
            }
        }
    }

    fn by_positions(&self, condition: &Condition, necessary: WordQuery) -> WordQuery {
        let own = condition.phrases();
        let phrases = self.phrases[own.clone()].iter().map(Phrase::exact_tests);
        let phrases = phrases.collect::<Option<Vec<_>>>();
        let is_listed =
            |it: &Vec<Vec<_>>| !condition.needs_layout() && !it.iter().any(Vec::is_empty);
        let Some(phrases) = phrases.filter(is_listed) else {
            return necessary.into_necessary_condition();
        };
        let lengths: Vec<_> = phrases.iter().map(|words| words.len() as i64).collect();
        let condition = condition.clone();
        let holds = move |starts: &[Vec<u32>]| {
            let spans = starts.iter().zip(&lengths).map(|(starts, length)| {
                let starts = starts.iter().copied().map(i64::from);
                starts.map(|first| (first, first + length - 1)).collect()
            });
            let mut checks = 0..MOST_CHECKS_IN_AN_INDEX;
            let mut check = || (checks.next().map(drop)).ok_or_else(|| Code::XPDY0130.error(""));
            let listed = Occurrences::new(own.start, spans.collect(), None);
            Subject::Listed(&listed).holds(&condition, &mut check).ok()
        };
        WordQuery::Positions {
            necessary: necessary.into(),
            phrases,
            holds: Box::new(holds),
        }
    }
}

/// Counts a phrase's pass over a text towards the limits, since there may be any number of phrases.
fn count_scan(text: &SearchedText<'_>, check: Check<'_>) -> Result<()> {
    const BYTES_IN_A_STEP: usize = 256;
    (0..=text.text.len() / BYTES_IN_A_STEP).try_for_each(|_| check())
}
