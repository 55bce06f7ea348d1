//! The Snowball stemmers, and comparing words by their stems.

use std::ops::RangeInclusive;

use rust_stemmers::{Algorithm, Stemmer};
use tamarack_document::words::Folding;

use crate::error::{Code, Result, quoted};
use crate::normalization::composed;

const LANGUAGES: [(&str, Algorithm); 18] = [
    ("en", Algorithm::English),
    ("ar", Algorithm::Arabic),
    ("da", Algorithm::Danish),
    ("de", Algorithm::German),
    ("el", Algorithm::Greek),
    ("es", Algorithm::Spanish),
    ("fi", Algorithm::Finnish),
    ("fr", Algorithm::French),
    ("hu", Algorithm::Hungarian),
    ("it", Algorithm::Italian),
    ("nl", Algorithm::Dutch),
    ("no", Algorithm::Norwegian),
    ("pt", Algorithm::Portuguese),
    ("ro", Algorithm::Romanian),
    ("ru", Algorithm::Russian),
    ("sv", Algorithm::Swedish),
    ("ta", Algorithm::Tamil),
    ("tr", Algorithm::Turkish),
];

/// An index into [`LANGUAGES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Language(u8);

impl Language {
    /// Any language that has no stemmer.
    pub const NONE: Self = Self(LANGUAGES.len() as u8);

    /// Text that names no language is taken to be English, as a query is.
    pub fn of_text(tag: &str) -> Self {
        let primary = tag.trim().split(['-', '_']).next().unwrap_or_default();
        let primary = match primary.to_ascii_lowercase().as_str() {
            "" => "en".to_owned(),
            "nb" => "no".to_owned(),
            other => other.to_owned(),
        };
        let found = LANGUAGES.iter().position(|(own, _)| *own == primary);
        found.map_or(Self::NONE, |index| Self(index as u8))
    }

    pub fn with_a_stemmer(tag: &str) -> Result<Self> {
        let found = Some(Self::of_text(tag)).filter(|&it| it != Self::NONE && !tag.is_empty());
        found.ok_or_else(|| {
            Code::FTST0009.error(format!(
                "there is no stemmer for the language {}",
                quoted(tag)
            ))
        })
    }

    /// Its place in a set of languages.
    pub fn bit(self) -> u32 {
        1 << self.0
    }

    pub fn all_in(set: u32) -> impl Iterator<Item = Self> {
        (0..=Self::NONE.0)
            .map(Self)
            .filter(move |it| set & it.bit() != 0)
    }

    fn algorithm(self) -> Option<Algorithm> {
        Some(LANGUAGES.get(usize::from(self.0))?.1)
    }
}

/// The script of a stemmer that changes the beginnings of words. The others keep the first letter.
fn script_of_changed_beginnings(algorithm: Algorithm) -> Option<RangeInclusive<char>> {
    match algorithm {
        Algorithm::Arabic => Some('\u{600}'..='\u{6FF}'),
        Algorithm::Greek => Some('\u{370}'..='\u{3FF}'),
        Algorithm::Tamil => Some('\u{B80}'..='\u{BFF}'),
        _ => None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stemming {
    Off,
    In(Language),
    /// In the language of each text node.
    ByText,
}

/// A word's stems in one language. Stemmers need accents to recognize endings, and people leave
/// accents out, so there is one for the word as it is and one for its folded form.
#[derive(Clone, Debug)]
pub(super) struct Stems {
    algorithm: Algorithm,
    stems: [String; 2],
}

fn stem(algorithm: Algorithm, folding: Folding, word: &str) -> String {
    let mut stem = String::new();
    folding.apply(&Stemmer::create(algorithm).stem(&composed(word)), &mut stem);
    stem
}

fn with_accents(folding: Folding, word: &str) -> String {
    let (mut accented, diacritics) = (String::new(), false);
    Folding {
        diacritics,
        ..folding
    }
    .apply(word, &mut accented);
    accented
}

impl Stems {
    /// `None` if the language has no stemmer for the word.
    pub fn of(word: &str, folded: &str, folding: Folding, language: Language) -> Option<Self> {
        let algorithm = language.algorithm()?;
        let script = script_of_changed_beginnings(algorithm);
        let is_in_script = script.is_none_or(|script| folded.contains(|it| script.contains(&it)));
        let forms = [&with_accents(folding, word), folded];
        is_in_script.then(|| Self {
            algorithm,
            stems: forms.map(|form| stem(algorithm, folding, form)),
        })
    }

    /// Whether every word that has one of the stems starts with the same letter as the word itself.
    pub fn keep_the_first_letter(&self) -> bool {
        script_of_changed_beginnings(self.algorithm).is_none()
            && self.stems.iter().all(|stem| !stem.is_empty())
    }

    pub fn are_shared_with(&self, word: &str, folded: &str, folding: Folding) -> bool {
        let has_stem = |form: &str| self.stems.contains(&stem(self.algorithm, folding, form));
        has_stem(folded) || (!word.is_ascii() && has_stem(&with_accents(folding, word)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The word index is searched only under that letter.
    #[test]
    fn a_stem_has_the_first_letter_of_its_word_where_that_is_claimed() {
        let alphabets = [
            ("da de en es fi fr hu it nl no pt ro sv tr", "aeinsuydáäãßı"),
            ("ru", "аеийёнсья"),
        ];
        for (languages, letters) in alphabets {
            let mut words = vec![String::new()];
            for index in 0..letters.chars().count().pow(2) + letters.chars().count() + 1 {
                let shorter = words[index].clone();
                words.extend(letters.chars().map(|letter| format!("{shorter}{letter}")));
            }
            for (tag, word) in
                (languages.split(' ')).flat_map(|it| words[1..].iter().map(move |word| (it, word)))
            {
                let mut folded = String::new();
                Folding::FULL.apply(word, &mut folded);
                let own = Stems::of(word, &folded, Folding::FULL, Language::of_text(tag)).unwrap();
                for stem in own.stems.iter().filter(|stem| !stem.is_empty()) {
                    assert_eq!(stem.chars().next(), folded.chars().next(), "{tag} {word}");
                }
            }
        }
    }
}
