//! Finding the words that a wildcard or a stem stands for, by going through a segment's dictionary.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;
use tamarack_document::ReadError;

use crate::dictionary::{Dictionary, Entry};
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::words::{LONGEST_WORD, RUNS_ON, SPELLED};

type Accepts = Box<dyn Fn(&str) -> bool + Send + Sync>;

pub struct WordPattern {
    start: String,
    accepts: Accepts,
    /// A segment's paths are decided one after another, and all need the same lists.
    latest: Mutex<Option<(u64, Arc<Listed>)>>,
}

/// The ranks of text nodes, ascending.
#[derive(Default)]
pub(super) struct Listed {
    /// Those that have such a word, taken alone.
    pub certain: Vec<u32>,
    /// Those that may: their word is cut, or only some of its spellings are accepted.
    pub doubtful: Vec<u32>,
    /// Those where such a word may start and run on.
    pub running_on: Vec<u32>,
}

impl WordPattern {
    /// `accepts` is given words whose case is folded. Any that it accepts begins with `start` once
    /// its diacritics are folded too.
    pub fn new(start: String, accepts: Accepts) -> Self {
        Self {
            start,
            accepts,
            latest: Mutex::default(),
        }
    }

    pub(super) fn accepts(&self, word: &str) -> bool {
        (self.accepts)(word)
    }

    pub(super) fn listed(&self, segment: &Segment) -> Result<Arc<Listed>, ReadError> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, listed)) = latest.as_ref().filter(|(id, _)| *id == segment.cache_id) {
            return Ok(Arc::clone(listed));
        }
        let listed = Arc::new(self.gather(&segment.words()?)?);
        *latest = Some((segment.cache_id, Arc::clone(&listed)));
        Ok(listed)
    }

    fn gather(&self, dictionary: &Dictionary<'_>) -> Result<Listed, ReadError> {
        // For each word with diacritics: whether any of its spellings is accepted, and whether all are.
        let mut spelled: HashMap<Vec<u8>, (bool, bool)> = HashMap::default();
        self.each_term(dictionary, &[SPELLED], |term, _| {
            if let Some((word, spelling)) = String::from_utf8_lossy(term).split_once('\0') {
                let is_accepted = self.accepts(spelling);
                let (any, all) = spelled.entry(word.into()).or_insert((false, true));
                (*any, *all) = (*any || is_accepted, *all && is_accepted);
            }
        })?;
        let evaluator = |term: &[u8]| {
            let whole = std::str::from_utf8(term).ok()?;
            let plain = self.accepts(whole);
            let (any, all) = spelled.get(term).copied().unwrap_or((false, true));
            ((plain || any) == (plain && all)).then_some(plain)
        };
        let mut listed = Listed::default();
        self.each_term(dictionary, &[], |term, entry| match evaluator(term) {
            Some(true) => listed.certain.extend(entry.list()),
            Some(false) => {}
            None => listed.doubtful.extend(entry.list()),
        })?;
        self.each_term(dictionary, &[RUNS_ON], |term, entry| {
            if evaluator(term) != Some(false) {
                listed.running_on.extend(entry.list());
            }
        })?;
        let sorted = |ranks| RowSet::from_unsorted(ranks).iter().collect();
        Ok(Listed {
            certain: sorted(listed.certain),
            doubtful: sorted(listed.doubtful),
            running_on: sorted(listed.running_on),
        })
    }

    /// Visits the terms of one kind whose words have the pattern's start, without their marker.
    fn each_term(
        &self,
        dictionary: &Dictionary<'_>,
        marker: &[u8],
        mut visit: impl FnMut(&[u8], &Entry),
    ) -> Result<(), ReadError> {
        let start = &self.start.as_bytes()[..self.start.len().min(LONGEST_WORD)];
        let ordinals = match [marker, start].concat().as_slice() {
            [] => 0..dictionary.rank(&[SPELLED])?,
            prefix => dictionary.with_prefix(prefix)?,
        };
        for ordinal in ordinals {
            let entry = dictionary.entry(ordinal)?;
            visit(&entry.term()[marker.len()..], &entry);
        }
        Ok(())
    }
}

impl fmt::Debug for WordPattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "words like {:?}", self.start)
    }
}
