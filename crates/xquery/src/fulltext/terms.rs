//! The words of a search string, prepared for comparison with those of a text under match options.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use memchr::memmem::Finder;
use rust_stemmers::{Algorithm, Stemmer};
use tamarack_document::words::{self, Folding};

use super::wildcards::{self, Token};
use super::word_query::{WordQuery, WordTest};
use crate::error::{Code, Result, quoted};
use crate::normalization::composed;
use crate::regex::Regex;
use crate::syntax::{CaseOption, MatchOptions};

/// How words are normalized before they are compared.
#[derive(Clone, Copy, Debug)]
struct Normalization {
    folding: Folding,
    stemming: Option<Algorithm>,
}

impl Normalization {
    fn apply(self, word: &str, reduced: &mut String) {
        reduced.clear();
        let Some(algorithm) = self.stemming else {
            return self.folding.apply(word, reduced);
        };
        // Stemmers need accents to recognize endings, so diacritics are removed last.
        Folding {
            diacritics: false,
            ..self.folding
        }
        .apply(word, reduced);
        let stem = Stemmer::create(algorithm)
            .stem(&composed(reduced))
            .into_owned();
        reduced.clear();
        self.folding.apply(&stem, reduced);
    }
}

#[derive(Clone, Debug)]
enum Term {
    Word(String),
    /// With the letters that stand before its first wildcard.
    Pattern(Arc<Regex>, String),
    /// A stop word, which stands for any word.
    Any,
}

/// Words that must follow one another. With none, it matches nothing.
#[derive(Clone, Debug)]
pub(crate) struct Phrase {
    terms: Vec<Term>,
    normalization: Normalization,
    /// Finds the first word in a text of ASCII, if it is to be matched letter for letter.
    first: OnceLock<Option<Box<Finder<'static>>>>,
}

impl Phrase {
    /// The words of the strings, one after another.
    pub fn new(strings: &[Cow<str>], options: &MatchOptions) -> Result<Phrase> {
        let folding = Folding {
            case: options
                .case
                .is_none_or(|case| case == CaseOption::Insensitive),
            diacritics: options.diacritics_sensitive != Some(true),
        };
        let stemming = (options.stemming == Some(true))
            .then(|| algorithm(options.language.as_deref()))
            .transpose()?;
        let mut phrase = Phrase {
            terms: Vec::new(),
            normalization: Normalization { folding, stemming },
            first: OnceLock::new(),
        };
        for string in strings {
            let string = match options.case {
                Some(CaseOption::Lowercase) => string.to_lowercase().into(),
                Some(CaseOption::Uppercase) => string.to_uppercase().into(),
                _ => string.clone(),
            };
            let tokens = match options.wildcards {
                Some(true) => wildcards::tokens(&string, folding)?,
                _ => words::split(&string)
                    .map(|word| Token::Word(word.to_owned()))
                    .collect(),
            };
            for token in tokens {
                phrase.terms.push(match token {
                    Token::Word(word) => {
                        phrase.term(&word, options.stop_words.as_deref().unwrap_or_default())
                    }
                    Token::Pattern { pattern, start } => {
                        Term::Pattern(Arc::new(Regex::new(&pattern, "s")?), start)
                    }
                });
            }
        }
        Ok(phrase)
    }

    fn term(&self, word: &str, stop_words: &[String]) -> Term {
        let reduced = |word: &str, normalization: Normalization| {
            let mut reduced = String::new();
            normalization.apply(word, &mut reduced);
            reduced
        };
        let folding = Normalization {
            stemming: None,
            ..self.normalization
        };
        if stop_words
            .iter()
            .any(|stop_word| reduced(stop_word, folding) == reduced(word, folding))
        {
            return Term::Any;
        }
        Term::Word(reduced(word, self.normalization))
    }

    pub fn len(&self) -> usize {
        self.terms.len()
    }

    /// The wildcard patterns whose cost must be checked against each word of a text before the text
    /// is searched.
    pub fn costly_patterns(&self) -> impl Iterator<Item = Arc<Regex>> {
        self.terms.iter().filter_map(|term| match term {
            Term::Pattern(pattern, _) if pattern.is_costly() => Some(Arc::clone(pattern)),
            _ => None,
        })
    }

    /// Each word as a phrase of its own.
    pub fn into_words(self) -> Vec<Phrase> {
        let normalization = self.normalization;
        self.terms
            .into_iter()
            .map(|term| Phrase {
                terms: vec![term],
                first: OnceLock::new(),
                normalization,
            })
            .collect()
    }

    /// Whether the text has the phrase. Searching for the first word's bytes is several times as
    /// quick as going from word to word.
    pub fn occurs(&self, text: &str, scratch: &mut String) -> bool {
        let first = self.first.get_or_init(|| match self.terms.first()? {
            Term::Word(word)
                if self.normalization.stemming.is_none()
                    && !word.is_empty()
                    && word.bytes().all(|byte| byte.is_ascii_alphanumeric()) =>
            {
                Some(Box::new(Finder::new(word).into_owned()))
            }
            _ => None,
        });
        let Some(first) = first.as_ref().filter(|_| text.is_ascii()) else {
            return self.occurrences(text, scratch).next().is_some();
        };
        scratch.clear();
        scratch.push_str(text);
        if self.normalization.folding.case {
            scratch.make_ascii_lowercase();
        }
        let is_letter = |at: usize| {
            text.as_bytes()
                .get(at)
                .is_some_and(u8::is_ascii_alphanumeric)
        };
        first.find_iter(scratch.as_bytes()).any(|start| {
            let end = start + first.needle().len();
            !is_letter(start.wrapping_sub(1))
                && !is_letter(end)
                && self.continues(&text[end..], &mut String::new())
        })
    }

    /// Whether a text starts with the words after the first.
    fn continues(&self, text: &str, scratch: &mut String) -> bool {
        let mut following = words::split(text);
        let is_next = |term| {
            following
                .next()
                .is_some_and(|word| self.accepts(term, word, scratch))
        };
        self.terms[1..].iter().all(is_next)
    }

    /// The positions, counted in words from 0, at which the phrase begins.
    pub fn occurrences<'a>(
        &'a self,
        text: &'a str,
        scratch: &'a mut String,
    ) -> impl Iterator<Item = usize> + 'a {
        words::ranges(text)
            .enumerate()
            .filter_map(move |(position, word)| {
                let starts = self.accepts(self.terms.first()?, &text[word.clone()], scratch);
                (starts && self.continues(&text[word.end..], scratch)).then_some(position)
            })
    }

    pub fn word_query(&self) -> WordQuery {
        match self.terms.as_slice() {
            [] => WordQuery::Any(Vec::new()),
            [only] => self.word_query_of(only),
            terms => WordQuery::All(terms.iter().map(|term| self.word_query_of(term)).collect())
                .into_necessary_condition(),
        }
    }

    fn word_query_of(&self, term: &Term) -> WordQuery {
        let Normalization { folding, stemming } = self.normalization;
        let accepted = || {
            let (phrase, term) = (self.clone(), term.clone());
            Box::new(move |word: &str| phrase.accepts(&term, word, &mut String::new()))
        };
        let test = match (term, stemming) {
            (Term::Any, _) => return WordQuery::Unknown,
            (Term::Word(word), None) => WordTest::Is(word.clone()),
            // Stemmers handle only lower case, so a stem says nothing of the folded word's stem.
            (Term::Word(_), Some(_)) if !folding.case => return WordQuery::Unknown,
            (Term::Word(stem), Some(algorithm)) => {
                return WordQuery::Word(WordTest::Like {
                    start: guaranteed_prefix(initial_of_stem(stem, algorithm)),
                    accepts: accepted(),
                });
            }
            (Term::Pattern(_, start), _) => WordTest::Like {
                start: guaranteed_prefix(start),
                accepts: match folding {
                    Folding::FULL => accepted(),
                    _ => Box::new(|_| true),
                },
            },
        };
        match folding {
            Folding::FULL => WordQuery::Word(test),
            _ => WordQuery::Word(test).into_necessary_condition(),
        }
    }

    #[inline]
    fn accepts(&self, term: &Term, word: &str, scratch: &mut String) -> bool {
        let Normalization { folding, stemming } = self.normalization;
        match term {
            Term::Any => true,
            Term::Word(wanted) if stemming.is_none() && word.is_ascii() => {
                if folding.case {
                    word.eq_ignore_ascii_case(wanted)
                } else {
                    word == wanted
                }
            }
            Term::Word(wanted) => {
                self.normalization.apply(word, scratch);
                scratch == wanted
            }
            Term::Pattern(pattern, _) => {
                scratch.clear();
                folding.apply(word, scratch);
                pattern.is_match_unchecked(&composed(scratch))
            }
        }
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

/// The stem's first letter, if every word with that stem has it too.
fn initial_of_stem(stem: &str, algorithm: Algorithm) -> &str {
    let changes_beginnings = matches!(
        algorithm,
        Algorithm::Arabic | Algorithm::Greek | Algorithm::Tamil
    );
    // The German stemmer spells out a sharp s.
    if changes_beginnings || stem.starts_with("ss") {
        return "";
    }
    &stem[..stem.ceil_char_boundary(1)]
}

fn algorithm(language: Option<&str>) -> Result<Algorithm> {
    let language = language.unwrap_or("en");
    let primary = language
        .split('-')
        .next()
        .unwrap_or_default()
        .to_ascii_lowercase();
    Ok(match primary.as_str() {
        "ar" => Algorithm::Arabic,
        "da" => Algorithm::Danish,
        "de" => Algorithm::German,
        "el" => Algorithm::Greek,
        "en" => Algorithm::English,
        "es" => Algorithm::Spanish,
        "fi" => Algorithm::Finnish,
        "fr" => Algorithm::French,
        "hu" => Algorithm::Hungarian,
        "it" => Algorithm::Italian,
        "nb" | "no" => Algorithm::Norwegian,
        "nl" => Algorithm::Dutch,
        "pt" => Algorithm::Portuguese,
        "ro" => Algorithm::Romanian,
        "ru" => Algorithm::Russian,
        "sv" => Algorithm::Swedish,
        "ta" => Algorithm::Tamil,
        "tr" => Algorithm::Turkish,
        _ => {
            return Err(Code::FTST0009.error(format!(
                "there is no stemmer for the language {}",
                quoted(language)
            )));
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The word index is searched only under the prefix that the word query gives.
    #[test]
    fn a_word_has_the_prefix_that_the_word_query_of_its_stem_gives() {
        let alphabets = [
            ("da de en es fi fr hu it nl no pt ro sv tr", "aeinsuydáäãßı"),
            ("ru", "аеийёнсья"),
            ("el", "αεησωςί"),
            ("ar", "الوبكفة"),
            ("ta", "அஇஎவக்ி"),
        ];
        for (languages, letters) in alphabets {
            let mut words = vec![String::new()];
            for index in 0..letters.chars().count().pow(2) + letters.chars().count() + 1 {
                let shorter = words[index].clone();
                words.extend(letters.chars().map(|letter| format!("{shorter}{letter}")));
            }
            for language in languages.split(' ') {
                let options = MatchOptions {
                    stemming: Some(true),
                    language: Some(language.to_owned()),
                    ..MatchOptions::default()
                };
                for word in &words[1..] {
                    let phrase = Phrase::new(&[word.into()], &options).unwrap();
                    let WordQuery::Word(WordTest::Like { start, .. }) = phrase.word_query() else {
                        panic!("{word} has no pattern");
                    };
                    assert!(
                        guaranteed_prefix(word).starts_with(&start),
                        "{language} {word}"
                    );
                }
            }
        }
    }
}
