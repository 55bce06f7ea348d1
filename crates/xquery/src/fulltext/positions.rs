//! Matches with positions, for the filters and for `not in`.
//!
//! As in the standard, a match is a set of spans that are *included* and a set that are *excluded*;
//! a text satisfies a selection if some match excludes nothing. Matches are never listed in full:
//! each is built on a stack and passed to a callback, and the first that holds ends the search.
//! Under a window or a greatest distance, only occurrences near the match's first span are tried.

use super::condition::{Condition, Filter};
use super::text::Layout;
use crate::error::{Code, Result};
use crate::syntax::Unit;

/// Some selections have exponentially many matches.
const MAXIMUM_STEPS: usize = 100_000_000;
/// A negation makes matches of any number of spans, and filters pass over them all.
const SPANS_PER_STEP: usize = 4;
const STEPS_BETWEEN_CHECKS: usize = 4096;
/// Each phrase of a conjunction takes a few frames of the stack.
const MAXIMUM_SPANS: usize = 256;
const MAXIMUM_LISTED: usize = 1 << 20;

#[derive(Clone, Copy, Debug)]
struct WordSpan {
    /// The phrase's place in the query.
    phrase: usize,
    first: i64,
    last: i64,
    is_included: bool,
    /// Whether each word between the ends is part of the match.
    is_contiguous: bool,
}

impl WordSpan {
    /// The number of units between the two spans.
    fn distance(&self, other: &WordSpan) -> i64 {
        let (earlier, later) = if (self.first, self.last) <= (other.first, other.last) {
            (self, other)
        } else {
            (other, self)
        };
        later.first - earlier.last - 1
    }

    fn keeps_order_with(&self, other: &WordSpan) -> bool {
        (self.first <= other.first && self.phrase <= other.phrase)
            || (self.first >= other.first && self.phrase >= other.phrase)
    }

    fn covers(&self, position: i64) -> bool {
        (self.first..=self.last).contains(&position)
    }
}

/// The included spans from this index of the stack on must lie within so many words.
#[derive(Clone, Copy)]
struct WidthLimit {
    from: usize,
    width: i64,
}

/// Takes the match that is on the stack, and tells whether the search is over.
type OnMatch<'next> = &'next mut dyn FnMut(&mut MatchState) -> Result<bool>;

/// The state that changes during a search.
struct MatchState<'a> {
    stack: Vec<WordSpan>,
    steps: usize,
    check: &'a mut dyn FnMut() -> Result<()>,
}

impl MatchState<'_> {
    /// Counts a step that has handled so many spans.
    fn step(&mut self, spans: usize) -> Result<()> {
        let before = self.steps;
        self.steps += 1 + spans / SPANS_PER_STEP;
        if self.steps / STEPS_BETWEEN_CHECKS != before / STEPS_BETWEEN_CHECKS {
            (self.check)()?;
        }
        if self.steps > MAXIMUM_STEPS {
            return Err(too_complex());
        }
        Ok(())
    }

    /// Calls `next` on the match with these spans added.
    fn with(&mut self, spans: impl IntoIterator<Item = WordSpan>, next: OnMatch) -> Result<bool> {
        let height = self.stack.len();
        self.stack.extend(spans);
        self.step(self.stack.len() - height)?;
        let outcome = next(self);
        self.stack.truncate(height);
        outcome
    }
}

fn too_complex() -> crate::error::Error {
    Code::XPDY0130.error("a full-text selection has too many ways to match this text")
}

/// Where some phrases stand in a text.
pub(super) struct Occurrences {
    first_phrase: usize,
    /// For each phrase from that on, the first and the last position of each occurrence, sorted.
    spans: Vec<Vec<(i64, i64)>>,
    /// Empty unless [`Condition::needs_layout`].
    layout: Layout,
    /// How many positions the text has, or without a layout how many it must have.
    words: i64,
}

pub(super) fn has_match(
    text: &Occurrences,
    condition: &Condition,
    check: &mut dyn FnMut() -> Result<()>,
) -> Result<bool> {
    if text.extent(condition).0 > MAXIMUM_SPANS as i64 {
        return Err(Code::XPDY0130.error(format!(
            "a positional filter can apply to at most {MAXIMUM_SPANS} phrases at once"
        )));
    }
    let mut state = MatchState {
        stack: Vec::new(),
        steps: 0,
        check,
    };
    text.each(condition, None, &mut state, &mut |state| {
        Ok(state.stack.iter().all(|span| span.is_included))
    })
}

impl Occurrences {
    pub fn new(first_phrase: usize, spans: Vec<Vec<(i64, i64)>>, layout: Option<Layout>) -> Self {
        let layout = layout.unwrap_or_default();
        let ends = spans.iter().flatten().map(|(_, last)| last + 1);
        Self {
            words: ends.fold(layout.sentences.len() as i64, i64::max),
            first_phrase,
            spans,
            layout,
        }
    }

    pub fn of(&self, phrase: usize) -> &[(i64, i64)] {
        &self.spans[phrase - self.first_phrase]
    }

    /// The span, with its ends counted in a unit.
    fn in_unit(&self, unit: Unit, span: &WordSpan) -> WordSpan {
        let numbers = match unit {
            Unit::Words => return *span,
            Unit::Sentences => &self.layout.sentences,
            Unit::Paragraphs => &self.layout.paragraphs,
        };
        WordSpan {
            first: numbers[span.first as usize],
            last: numbers[span.last as usize],
            ..*span
        }
    }

    /// Puts each match of the condition on the stack in turn, until `next` ends the search.
    fn each(
        &self,
        condition: &Condition,
        width_limit: Option<WidthLimit>,
        state: &mut MatchState,
        next: OnMatch,
    ) -> Result<bool> {
        match condition {
            Condition::Phrase(phrase) => self.each_occurrence(*phrase, width_limit, state, next),
            Condition::Any(parts) => any(parts, |part| self.each(part, width_limit, state, next)),
            Condition::All(parts) => self.each_of_all(parts, width_limit, state, next),
            Condition::Not(inner) => each_negation(&self.list(inner, state)?, state, next),
            Condition::Repeated(inner, least) => {
                each_combination(&self.list(inner, state)?, *least, state, next)
            }
            Condition::NotIn(wanted, unwanted) => {
                let (wanted, unwanted) = (self.list(wanted, state)?, self.list(unwanted, state)?);
                if wanted
                    .iter()
                    .chain(&unwanted)
                    .flatten()
                    .any(|span| !span.is_included)
                {
                    return Err(Code::FTDY0017.error(
                        "an operand of `not in` cannot use ftnot or an upper limit on occurrences",
                    ));
                }
                any(&wanted, |spans| {
                    let positions = || spans.iter().flat_map(|span| span.first..=span.last);
                    let is_within = |other: &Vec<WordSpan>| {
                        positions().all(|position| other.iter().any(|span| span.covers(position)))
                    };
                    (state.check)()?;
                    Ok(!unwanted.iter().any(is_within)
                        && state.with(spans.iter().copied(), next)?)
                })
            }
            Condition::Filtered(inner, filter) => {
                let from = state.stack.len();
                let width_limit = self
                    .width(inner, filter)
                    .map(|width| WidthLimit { from, width })
                    .or(width_limit);
                self.each(inner, width_limit, state, &mut |state| {
                    let spans = state.stack.split_off(from);
                    let outcome = self.filter(filter, &spans, state, next);
                    state.stack.extend(spans);
                    outcome
                })
            }
        }
    }

    fn each_occurrence(
        &self,
        phrase: usize,
        width_limit: Option<WidthLimit>,
        state: &mut MatchState,
        next: OnMatch,
    ) -> Result<bool> {
        let mut starts = self.of(phrase);
        if let Some(WidthLimit { from, width }) = width_limit
            && let Some(anchor) = state.stack[from..].iter().find(|span| span.is_included)
        {
            starts = &starts[starts
                .partition_point(|&(start, _)| start < anchor.first.saturating_sub(width))..];
            starts = &starts[..starts
                .partition_point(|&(start, _)| start <= anchor.first.saturating_add(width))];
        }
        any(starts, |&(first, last)| {
            state.with(
                [WordSpan {
                    phrase,
                    first,
                    last,
                    is_included: true,
                    is_contiguous: true,
                }],
                next,
            )
        })
    }

    fn each_of_all(
        &self,
        parts: &[Condition],
        width_limit: Option<WidthLimit>,
        state: &mut MatchState,
        next: OnMatch,
    ) -> Result<bool> {
        match parts.split_first() {
            Some((first, rest)) => self.each(first, width_limit, state, &mut |state| {
                self.each_of_all(rest, width_limit, state, next)
            }),
            None => next(state),
        }
    }

    /// All matches of a condition.
    fn list(&self, condition: &Condition, state: &mut MatchState) -> Result<Vec<Vec<WordSpan>>> {
        let (from, mut matches) = (state.stack.len(), Vec::new());
        self.each(condition, None, state, &mut |state| {
            matches.push(state.stack[from..].to_vec());
            if matches.len() > MAXIMUM_LISTED {
                Err(too_complex())
            } else {
                Ok(false)
            }
        })?;
        Ok(matches)
    }

    /// The most words that a match can spread over and still pass the filter.
    fn width(&self, inner: &Condition, filter: &Filter) -> Option<i64> {
        match (filter, self.extent(inner)) {
            (Filter::Window(width, Unit::Words), _) => Some(*width),
            (Filter::Distance(range, Unit::Words), (spans, Some(words))) => {
                spans.checked_mul(*range.end().max(&0))?.checked_add(words)
            }
            _ => None,
        }
    }

    /// The most phrases in a match, and the most words in its spans if that is known.
    fn extent(&self, condition: &Condition) -> (i64, Option<i64>) {
        let combine = |parts: &[Condition], join: fn(i64, i64) -> i64| {
            parts
                .iter()
                .map(|part| self.extent(part))
                .fold((0, Some(0)), |total, part| {
                    (
                        join(total.0, part.0),
                        total.1.zip(part.1).map(|(total, part)| join(total, part)),
                    )
                })
        };
        match condition {
            Condition::Phrase(phrase) => {
                let lengths = self
                    .of(*phrase)
                    .iter()
                    .map(|(first, last)| last - first + 1);
                (1, Some(lengths.max().unwrap_or(0)))
            }
            Condition::Any(parts) => combine(parts, i64::max),
            Condition::All(parts) => combine(parts, i64::saturating_add),
            Condition::NotIn(inner, other) => (
                self.extent(inner).0.max(self.extent(other).0),
                self.extent(inner).1,
            ),
            Condition::Not(inner)
            | Condition::Repeated(inner, _)
            | Condition::Filtered(inner, _) => (self.extent(inner).0, None),
        }
    }

    /// Applies the filter to a match, and calls `next` on each result.
    fn filter(
        &self,
        filter: &Filter,
        spans: &[WordSpan],
        state: &mut MatchState,
        next: OnMatch,
    ) -> Result<bool> {
        let (mut included, excluded): (Vec<WordSpan>, Vec<WordSpan>) =
            spans.iter().partition(|span| span.is_included);
        included.sort_by_key(|span| (span.first, span.last));
        let is_covered = |position: i64| included.iter().any(|span| span.covers(position));
        let passes = match filter {
            Filter::AtStart => is_covered(0),
            Filter::AtEnd => is_covered(self.words - 1),
            Filter::EntireContent => (0..self.words).all(|position| {
                included
                    .iter()
                    .any(|span| span.is_contiguous && span.covers(position))
            }),
            Filter::Ordered => {
                let keeps_order =
                    |span: &WordSpan| included.iter().all(|other| span.keeps_order_with(other));
                let kept = included
                    .iter()
                    .copied()
                    .chain(excluded.into_iter().filter(keeps_order));
                return Ok(included.iter().all(keeps_order) && state.with(kept, next)?);
            }
            Filter::Same(unit) => {
                let whole = joined(&included).map(|span| self.in_unit(*unit, &span));
                let is_in_it = |span: &WordSpan| {
                    let own = self.in_unit(*unit, span);
                    whole.is_none_or(|whole| (own.first, own.last) == (whole.first, whole.first))
                };
                let kept = (included.iter().copied()).chain(excluded.into_iter().filter(is_in_it));
                return Ok(included.iter().all(is_in_it) && state.with(kept, next)?);
            }
            Filter::Different(unit) => {
                let share_one = |one: &WordSpan, other: &WordSpan| {
                    let [one, other] = [one, other].map(|span| self.in_unit(*unit, span));
                    [one.last, other.first, other.last] == [one.first; 3]
                };
                let is_apart = |span: &WordSpan, others: &[WordSpan]| {
                    !others.iter().any(|other| share_one(span, other))
                };
                let are_apart = included.len() > 1
                    && (1..included.len()).all(|it| is_apart(&included[it], &included[..it]));
                let kept = excluded
                    .into_iter()
                    .filter(|span| is_apart(span, &included));
                return Ok(are_apart && state.with(included.iter().copied().chain(kept), next)?);
            }
            Filter::Distance(range, unit) => {
                let is_within = |one: &WordSpan, other: &WordSpan| {
                    range.contains(
                        &self
                            .in_unit(*unit, one)
                            .distance(&self.in_unit(*unit, other)),
                    )
                };
                let is_near = |span: &WordSpan| included.iter().any(|other| is_within(span, other));
                let kept = joined(&included)
                    .into_iter()
                    .chain(excluded.into_iter().filter(is_near));
                return Ok(included
                    .windows(2)
                    .all(|pair| is_within(&pair[0], &pair[1]))
                    && state.with(kept, next)?);
            }
            Filter::Window(width, unit) => {
                return self.each_window(
                    (*width, *unit),
                    joined(&included),
                    &excluded,
                    state,
                    next,
                );
            }
        };
        Ok(passes && state.with(spans.iter().copied(), next)?)
    }

    /// Tries each place of a window around the included span, keeping the exclusions within it.
    fn each_window(
        &self,
        (width, unit): (i64, Unit),
        included: Option<WordSpan>,
        excluded: &[WordSpan],
        state: &mut MatchState,
        next: OnMatch,
    ) -> Result<bool> {
        let both = included.map(|span| (span, self.in_unit(unit, &span)));
        let Some((whole, included)) = both.filter(|(_, span)| span.last - span.first < width)
        else {
            return Ok(false);
        };
        // A window may overhang the text, but a width beyond twice the text's length covers nothing
        // more.
        let width = width.min(2 * self.words);
        let earliest = if excluded.is_empty() {
            included.first
        } else {
            included.last - width + 1
        };
        any(earliest..=included.first, |start| {
            state.step(excluded.len())?;
            let inside = excluded.iter().filter(|span| {
                let own = self.in_unit(unit, span);
                own.first >= start && own.last < start + width
            });
            state.with([whole].into_iter().chain(inside.copied()), next)
        })
    }
}

fn any<Choice>(
    choices: impl IntoIterator<Item = Choice>,
    mut attempt: impl FnMut(Choice) -> Result<bool>,
) -> Result<bool> {
    for choice in choices {
        if attempt(choice)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// One span from the first to the last of these, which are in order.
fn joined(spans: &[WordSpan]) -> Option<WordSpan> {
    spans.iter().copied().reduce(|whole, span| WordSpan {
        phrase: whole.phrase.min(span.phrase),
        last: whole.last.max(span.last),
        is_contiguous: whole.is_contiguous && span.is_contiguous && span.first <= whole.last + 1,
        ..whole
    })
}

/// The negation of some matches contradicts one span of each, in every possible way.
fn each_negation(matches: &[Vec<WordSpan>], state: &mut MatchState, next: OnMatch) -> Result<bool> {
    if matches.iter().any(Vec::is_empty) {
        return Ok(false);
    }
    let mut choices = vec![0; matches.len()];
    loop {
        let chosen = matches
            .iter()
            .zip(&choices)
            .map(|(spans, &choice)| spans[choice]);
        if state.with(
            chosen.map(|span| WordSpan {
                is_included: !span.is_included,
                ..span
            }),
            next,
        )? {
            return Ok(true);
        }
        let Some(place) =
            (0..choices.len()).find(|&place| choices[place] + 1 < matches[place].len())
        else {
            return Ok(false);
        };
        choices[..place].fill(0);
        choices[place] += 1;
    }
}

/// Each way to choose so many of the matches, together.
fn each_combination(
    matches: &[Vec<WordSpan>],
    count: usize,
    state: &mut MatchState,
    next: OnMatch,
) -> Result<bool> {
    let Some(spare) = matches.len().checked_sub(count) else {
        return Ok(false);
    };
    let mut chosen: Vec<usize> = (0..count).collect();
    loop {
        if state.with(
            chosen
                .iter()
                .flat_map(|&index| matches[index].iter().copied()),
            next,
        )? {
            return Ok(true);
        }
        let Some(place) = (0..count).rfind(|&place| chosen[place] < place + spare) else {
            return Ok(false);
        };
        let first = chosen[place] + 1;
        for (offset, index) in chosen[place..].iter_mut().enumerate() {
            *index = first + offset;
        }
    }
}
