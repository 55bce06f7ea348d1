//! Finding the words that a wildcard, a stem or a misspelling stands for, by going through a
//! segment's dictionary.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;
use memchr::memchr;
use memchr::memmem::Finder;
use tamarack_document::ReadError;
pub use tamarack_document::words::{Languages, WordMatcher};

use crate::dictionary::{Dictionary, after_prefix};
use crate::segment::Segment;
use crate::values::TRUNCATED;
use crate::words::{CROSSES_MARKUP, LONGEST_WORD, SPELLING};

/// That of all text, if languages make no difference.
pub(crate) const ANY_LANGUAGE: Languages = 1;

pub struct WordPattern {
    pub(crate) matcher: WordMatcher,
    /// By segment, whose paths and windows all need the same terms.
    known: Mutex<HashMap<u64, Arc<MatchingTerms>>>,
}

/// Ordinals in the dictionaries of words, which are counted end to end.
#[derive(Default)]
pub(crate) struct MatchingTerms {
    /// The words that match in every language of the segment.
    pub sure: Vec<u32>,
    /// Those that match in only some, by those languages.
    pub by_language: HashMap<Languages, Vec<u32>>,
    /// The words that are truncated, or of whose spellings only some are accepted.
    pub unsure: Vec<u32>,
    /// The words that may match, and run across markup.
    pub crossing_markup: Vec<u32>,
}

impl WordPattern {
    pub fn new(matcher: WordMatcher) -> Self {
        Self {
            matcher,
            known: Mutex::default(),
        }
    }

    pub(crate) fn matching_terms(
        &self,
        segment: &Segment,
    ) -> Result<Arc<MatchingTerms>, ReadError> {
        let known = || self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(terms) = known().get(&segment.records.id()) {
            return Ok(Arc::clone(terms));
        }
        let languages = match self.matcher.language_of {
            Some(language_of) => segment.languages(language_of)?,
            None => ANY_LANGUAGE,
        };
        let (mut terms, mut first) = (MatchingTerms::default(), 0);
        for mut index in segment.word_indexes() {
            self.gather(&mut index.dictionary, first, languages, &mut terms)?;
            first += index.dictionary.len();
        }
        let terms = Arc::new(terms);
        known().insert(segment.records.id(), Arc::clone(&terms));
        Ok(terms)
    }

    fn gather(
        &self,
        dictionary: &mut Dictionary,
        first: u32,
        all: Languages,
        terms: &mut MatchingTerms,
    ) -> Result<(), ReadError> {
        let accepts = |word: &str| (self.matcher.accepts)(word, all);
        // For each word with other spellings: the languages in which any is accepted, and all are.
        let mut spelled: HashMap<Vec<u8>, (Languages, Languages)> = HashMap::default();
        if self.matcher.depends_on_spelling {
            self.each_term(dictionary, &[SPELLING], |term, _| {
                if let Some((word, spelling)) = String::from_utf8_lossy(term).split_once('\0') {
                    let accepted = accepts(spelling);
                    let (any, every) = spelled.entry(word.into()).or_insert((0, all));
                    (*any, *every) = (*any | accepted, *every & accepted);
                }
            })?;
        }
        let accepts_term = |term: &[u8]| {
            let plain = accepts(str::from_utf8(term).ok()?);
            let others = (!spelled.is_empty()).then(|| spelled.get(term)).flatten();
            let (any, every) = others.copied().unwrap_or((0, all));
            (plain | any == plain & every).then_some(plain)
        };
        self.each_term(dictionary, &[], |term, ordinal| match accepts_term(term) {
            Some(0) => {}
            Some(languages) if languages == all => terms.sure.push(first + ordinal),
            Some(languages) => terms
                .by_language
                .entry(languages)
                .or_default()
                .push(first + ordinal),
            None => terms.unsure.push(first + ordinal),
        })?;
        self.each_term(dictionary, &[CROSSES_MARKUP], |term, ordinal| {
            (terms.crossing_markup)
                .extend((accepts_term(term) != Some(0)).then_some(first + ordinal));
        })
    }

    /// Visits the terms of one kind that may match, without their marker.
    fn each_term(
        &self,
        dictionary: &mut Dictionary,
        marker: &[u8],
        mut visit: impl FnMut(&[u8], u32),
    ) -> Result<(), ReadError> {
        let start = self.matcher.start.as_bytes();
        let mut ordinals = match [marker, &start[..start.len().min(LONGEST_WORD)]]
            .concat()
            .as_slice()
        {
            [] => 0..dictionary.rank(&[SPELLING])?,
            prefix => dictionary.with_prefix(prefix)?,
        };
        let finder = Finder::new(&self.matcher.part);
        // A word that is cut short may have the part beyond its end.
        let find = |bytes: &[u8]| {
            let found = finder.find(bytes);
            memchr(TRUNCATED, &bytes[..found.unwrap_or(bytes.len())]).or(found)
        };
        loop {
            let next = match self.matcher.part.is_empty() {
                true => ordinals.next(),
                false => dictionary.search(ordinals.clone(), find)?,
            };
            let Some(ordinal) = next else {
                return Ok(());
            };
            ordinals.start = ordinal + 1;
            let term = dictionary.entry(ordinal)?.term();
            let word = term.get(marker.len()..).unwrap_or_default();
            let skips = self.matcher.skips.as_ref();
            match skips.and_then(|skips| skips(str::from_utf8(word).ok()?)) {
                Some(bytes) => {
                    let past = after_prefix(&term[..marker.len() + bytes]);
                    ordinals.start = ordinals.start.max(dictionary.rank(&past)?);
                }
                None => visit(word, ordinal),
            }
        }
    }
}

impl fmt::Debug for WordPattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "words like {:?}", self.matcher.start)
    }
}
