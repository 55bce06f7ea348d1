//! One word of a search, prepared for comparison with those of a text under match options.

use std::sync::Arc;

use tamarack_document::words::WordMatcher;
use tamarack_document::words::{self, Folding};

use super::fuzzy::{Nearness, nearness};
use super::stemming::{Language, Stemming, Stems};
use super::word_query::WordTest;
use crate::normalization::composed;
use crate::regex::Regex;

#[derive(Clone, Debug)]
pub(super) enum Term {
    /// Folded, and with its stems in each language that it may be compared in.
    Word(String, Vec<(Language, Stems)>),
    /// With the letters that stand before its first wildcard.
    Pattern(Arc<Regex>, String),
    /// Folded. It stands for the words that differ by one slip at most.
    Near(String),
    /// A stop word, which stands for any word.
    Any,
}

/// How words are compared.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Matching {
    pub folding: Folding,
    pub stemming: Stemming,
}

impl Matching {
    pub fn folded(self, word: &str) -> String {
        let mut folded = String::new();
        self.folding.apply(word, &mut folded);
        folded
    }

    pub(super) fn term(self, word: &str) -> Term {
        let folded = self.folded(word);
        let languages = Language::all_in(match self.stemming {
            Stemming::Off => 0,
            Stemming::In(language) => language.bit(),
            Stemming::ByText => u32::MAX,
        });
        let stems = |it| Some((it, Stems::of(word, &folded, self.folding, it)?));
        let stems = languages.filter_map(stems).collect();
        Term::Word(folded, stems)
    }

    /// `language` is that of the word's text.
    #[inline]
    pub(super) fn accepts(
        self,
        term: &Term,
        word: &str,
        language: Language,
        scratch: &mut String,
    ) -> bool {
        let folding = self.folding;
        match term {
            Term::Any => return true,
            Term::Word(wanted, stems) if stems.is_empty() && word.is_ascii() => {
                return match folding.case {
                    true => word.eq_ignore_ascii_case(wanted),
                    false => word == wanted,
                };
            }
            _ => scratch.clear(),
        }
        folding.apply(word, scratch);
        match term {
            Term::Any => true,
            Term::Word(wanted, stems) => {
                let applies = |own: Language| self.stemming != Stemming::ByText || own == language;
                let mut stems = stems.iter().filter(|(own, _)| applies(*own));
                scratch == wanted || stems.any(|(_, it)| it.are_shared_with(word, scratch, folding))
            }
            Term::Near(wanted) => nearness(wanted, scratch) == Nearness::Near,
            Term::Pattern(pattern, _) => {
                let is_match = pattern.is_match_unchecked(&composed(scratch));
                if is_match || word.is_ascii() {
                    return is_match;
                }
                scratch.clear();
                folding.apply_letter_by_letter(word, scratch);
                pattern.is_match_unchecked(&composed(scratch))
            }
        }
    }

    /// A test that every word of the term passes, and whether no other word does.
    pub(super) fn word_test(self, term: &Term) -> Option<(WordTest, bool)> {
        let is_full = self.folding == Folding::FULL;
        let own = term.clone();
        let mut pattern = WordMatcher {
            start: String::new(),
            part: String::new(),
            accepts: Box::new(move |word, languages| {
                let scratch = &mut String::new();
                let is_accepted = |it: &Language| self.accepts(&own, word, *it, scratch);
                let accepted = Language::all_in(languages).filter(is_accepted);
                accepted.map(Language::bit).sum()
            }),
            language_of: None,
            skips: None,
            depends_on_spelling: true,
        };
        let is_exact = match term {
            Term::Any => return None,
            Term::Word(word, stems) if stems.is_empty() => {
                return Some((WordTest::Is(word.clone()), is_full));
            }
            // Stemmers handle only lower case, so a stem says nothing of the folded word's stem.
            Term::Word(..) if !self.folding.case => return None,
            Term::Word(word, stems) => {
                if stems.iter().all(|(_, it)| it.keep_the_first_letter()) {
                    pattern.start = guaranteed_prefix(word);
                    (pattern.start).truncate(pattern.start.ceil_char_boundary(1));
                }
                if self.stemming == Stemming::ByText {
                    pattern.language_of = Some(|tag| Language::of_text(tag).bit());
                }
                true
            }
            Term::Near(word) => {
                let sought = word.clone();
                pattern.depends_on_spelling = false;
                pattern.skips = Some(Box::new(move |word| match nearness(&sought, word) {
                    Nearness::FarFrom(bytes) => Some(bytes),
                    Nearness::Near | Nearness::TooShort => None,
                }));
                is_full
            }
            Term::Pattern(_, start) => {
                pattern.start = guaranteed_prefix(start);
                if !is_full {
                    pattern.accepts = Box::new(|_, languages| languages);
                    pattern.depends_on_spelling = false;
                }
                is_full
            }
        };
        Some((WordTest::Like(pattern), is_exact))
    }
}

/// What the fully folded form of a word must begin with, if the word begins with these letters.
/// Composing may move combining marks, so the prefix ends at the first mark.
fn guaranteed_prefix(letters: &str) -> String {
    let mut start = String::new();
    Folding::FULL.apply(letters, &mut start);
    start.truncate(start.find(words::is_combining_mark).unwrap_or(start.len()));
    start
}
