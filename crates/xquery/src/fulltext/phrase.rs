//! Words that must follow one another, and finding them in a text.

use std::ops::{ControlFlow, Range};
use std::sync::{Arc, OnceLock};

use memchr::memmem::Finder;
use tamarack_document::words::{self, Folding};

use super::terms::{Matching, Term};
use super::text::SearchedText;
use super::wildcards::Token;
use super::word_query::{WordQuery, WordTest};
use crate::error::{Code, Result};
use crate::regex::Regex;

const MOST_PATTERNS: usize = 1024;
/// Of the words for each of which a whole dictionary is searched.
const MOST_UNANCHORED: usize = 32;

/// Counts the words of one search that stand for many.
#[derive(Default)]
pub(crate) struct PatternCount {
    patterns: usize,
    unanchored: usize,
}

impl PatternCount {
    fn add(&mut self, is_anchored: bool) -> Result<()> {
        self.patterns += 1;
        self.unanchored += usize::from(!is_anchored);
        let cause = if self.unanchored > MOST_UNANCHORED {
            format!("{MOST_UNANCHORED} words that are fuzzy or begin with a wildcard")
        } else if self.patterns > MOST_PATTERNS {
            format!("{MOST_PATTERNS} words with wildcards")
        } else {
            return Ok(());
        };
        Err(Code::XPDY0130.error(format!("a search may have at most {cause}")))
    }
}

/// Where a phrase stands in a text.
pub(crate) struct Occurrence {
    /// Counted in words from 0, with each text node split by itself.
    pub positions: Range<usize>,
    pub bytes: Range<usize>,
}

/// With no words, it matches nothing.
#[derive(Clone, Debug)]
pub(crate) struct Phrase {
    /// Each with its fully folded spelling, which is empty unless it is a plain word.
    terms: Vec<(Term, String)>,
    matching: Matching,
    /// Finds the first word in a text of ASCII, if it is to be matched letter for letter.
    first: OnceLock<Option<Box<Finder<'static>>>>,
}

/// The form in which a thesaurus is asked about some words.
pub(crate) fn thesaurus_key(text: &str) -> String {
    let mut key = String::new();
    for word in words::split(text) {
        key.extend((!key.is_empty()).then_some(' '));
        Folding::FULL.apply(word, &mut key);
    }
    key
}

impl Phrase {
    /// `is_stop_word` is given folded words.
    pub fn new(
        tokens: impl IntoIterator<Item = Token>,
        matching: Matching,
        is_stop_word: impl Fn(&str) -> bool,
        count: &mut PatternCount,
    ) -> Result<Phrase> {
        let mut terms = Vec::new();
        for token in tokens {
            terms.push(match token {
                Token::Word(word) if is_stop_word(&matching.folded(&word)) => {
                    (Term::Any, thesaurus_key(&word))
                }
                Token::Word(word) => (matching.term(&word), thesaurus_key(&word)),
                Token::Near(word) => {
                    count.add(false)?;
                    (Term::Near(matching.folded(&word)), String::new())
                }
                Token::Pattern { pattern, start } => {
                    count.add(!start.is_empty())?;
                    let pattern = Arc::new(Regex::new(&pattern, "s")?);
                    (Term::Pattern(pattern, start), String::new())
                }
            });
        }
        Ok(Phrase {
            terms,
            matching,
            first: OnceLock::new(),
        })
    }

    pub fn len(&self) -> usize {
        self.terms.len()
    }

    /// See [`thesaurus_key`]. `None` unless all its words are plain.
    pub fn thesaurus_key(&self) -> Option<String> {
        let words: Vec<_> = self.terms.iter().map(|(_, word)| word.as_str()).collect();
        (!words.contains(&"")).then(|| words.join(" "))
    }

    /// The wildcard patterns whose cost must be checked against each word of a text before the text
    /// is searched.
    pub fn costly_patterns(&self) -> impl Iterator<Item = Arc<Regex>> {
        self.terms.iter().filter_map(|(term, _)| match term {
            Term::Pattern(pattern, _) if pattern.is_costly() => Some(Arc::clone(pattern)),
            _ => None,
        })
    }

    /// Each word as a phrase of its own.
    pub fn words(&self) -> impl Iterator<Item = Phrase> {
        self.terms.iter().map(|term| Phrase {
            terms: vec![term.clone()],
            matching: self.matching,
            first: OnceLock::new(),
        })
    }

    /// Whether the text has the phrase. Searching for the first word's bytes is several times as
    /// quick as going from word to word.
    pub fn occurs(&self, searched: &SearchedText<'_>, scratch: &mut String) -> bool {
        let first = self.first.get_or_init(|| match &self.terms.first()?.0 {
            Term::Word(word, stems)
                if stems.is_empty()
                    && !word.is_empty()
                    && word.bytes().all(|byte| byte.is_ascii_alphanumeric()) =>
            {
                Some(Box::new(Finder::new(word).into_owned()))
            }
            _ => None,
        });
        let text = &*searched.text;
        let Some(first) = (first.as_ref()).filter(|_| !searched.has_joints && text.is_ascii())
        else {
            let found = self.each_occurrence(searched, scratch, |_| ControlFlow::Break(()));
            return found.is_break();
        };
        scratch.clear();
        scratch.push_str(text);
        if self.matching.folding.case {
            scratch.make_ascii_lowercase();
        }
        let is_letter =
            |at: usize| (text.as_bytes().get(at)).is_some_and(u8::is_ascii_alphanumeric);
        first.find_iter(scratch.as_bytes()).any(|start| {
            let end = start + first.needle().len();
            !is_letter(start.wrapping_sub(1))
                && !is_letter(end)
                && (self.end_of(&self.terms[1..], searched, end, &mut String::new())).is_some()
        })
    }

    /// Where some terms end, if they are the next words from a byte on. No word may run across
    /// markup.
    #[inline]
    fn end_of(
        &self,
        terms: &[(Term, String)],
        searched: &SearchedText<'_>,
        from: usize,
        scratch: &mut String,
    ) -> Option<usize> {
        let text = &searched.text[from..];
        let mut following = words::ranges(text);
        terms.iter().try_fold(from, |_, (term, _)| {
            let word = following.next()?;
            let language = searched.language_at(from + word.start);
            let is_next = (self.matching).accepts(term, &text[word.clone()], language, scratch);
            is_next.then_some(from + word.end)
        })
    }

    /// Each way in which the phrase can end, as a byte and a number of positions, if it starts at
    /// a byte.
    fn ends_across_markup(
        &self,
        searched: &SearchedText<'_>,
        from: usize,
        scratch: &mut String,
    ) -> Vec<(usize, usize)> {
        let mut ends = Vec::new();
        for (index, (term, _)) in self.terms.iter().enumerate() {
            let earlier = std::mem::take(&mut ends);
            for &(from, positions) in earlier.iter().chain((index == 0).then_some(&(from, 0))) {
                let Some(word) = words::ranges(&searched.text[from..]).next() else {
                    continue;
                };
                let language = searched.language_at(from + word.start);
                searched.each_token(from + word.start..from + word.end, |token| {
                    if self.matching.accepts(term, token.word, language, scratch) {
                        ends.push((token.end, positions + token.positions));
                    }
                });
            }
            if ends.is_empty() {
                break;
            }
            ends.sort_unstable();
            ends.dedup();
        }
        ends
    }

    /// In the order of their starts, and then of their ends.
    fn each_occurrence(
        &self,
        searched: &SearchedText<'_>,
        scratch: &mut String,
        mut visit: impl FnMut(Occurrence) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Some(((first, _), later)) = self.terms.split_first() else {
            return ControlFlow::Continue(());
        };
        for (position, word) in words::ranges(&searched.text).enumerate() {
            let mut found = |(end, positions): (usize, usize)| {
                visit(Occurrence {
                    positions: position..position + positions,
                    bytes: word.start..end,
                })
            };
            if searched.has_joints {
                let ends = self.ends_across_markup(searched, word.start, scratch);
                ends.into_iter().try_for_each(found)?;
                continue;
            }
            let language = searched.language_at(word.start);
            if (self.matching).accepts(first, &searched.text[word.clone()], language, scratch)
                && let Some(end) = self.end_of(later, searched, word.end, scratch)
            {
                found((end, self.len()))?;
            }
        }
        ControlFlow::Continue(())
    }

    /// In the order of their starts. Where words run across markup, several may share a start.
    pub fn occurrences(&self, searched: &SearchedText<'_>) -> Vec<Occurrence> {
        let mut all = Vec::new();
        let _ = self.each_occurrence(searched, &mut String::new(), |found| {
            all.push(found);
            ControlFlow::Continue(())
        });
        all
    }

    /// Of the occurrences that share a start, the shortest. These are the ones that are counted.
    pub fn counted_occurrences(&self, searched: &SearchedText<'_>) -> Vec<Occurrence> {
        let mut all = self.occurrences(searched);
        all.dedup_by_key(|found| found.positions.start);
        all
    }

    /// Tests that just its words pass, if the word index has such.
    pub fn exact_tests(&self) -> Option<Vec<WordTest>> {
        let exact = |(term, _): &(Term, _)| self.matching.word_test(term).filter(|it| it.1);
        self.terms.iter().map(|it| Some(exact(it)?.0)).collect()
    }

    pub fn word_query(&self) -> WordQuery {
        match self.exact_tests() {
            Some(words) if words.is_empty() => WordQuery::Any(Vec::new()),
            Some(words) => WordQuery::Phrase(words),
            None => {
                let tests = (self.terms.iter()).filter_map(|(it, _)| self.matching.word_test(it));
                WordQuery::All(tests.map(|(it, _)| WordQuery::Phrase(vec![it])).collect())
                    .into_necessary_condition()
            }
        }
    }
}
