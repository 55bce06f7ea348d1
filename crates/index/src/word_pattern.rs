//! Finding the words that a wildcard or a stem stands for, by going through a segment's dictionary.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;
use roaring::RoaringBitmap;
use tamarack_document::ReadError;

use crate::dictionary::{Dictionary, TermEntry};
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::words::{CROSSES_MARKUP, LONGEST_WORD, SPELLING};

type Accepts = Box<dyn Fn(&str) -> bool + Send + Sync>;

pub struct WordPattern {
    start: String,
    accepts: Accepts,
    /// A segment's paths are decided one after another, and all need the same lists.
    latest: Mutex<Option<(u64, Arc<MatchingNodes>)>>,
}

/// The ranks of text nodes.
pub(crate) struct MatchingNodes {
    /// The nodes that by themselves have a matching word.
    pub sure: RoaringBitmap,
    /// The nodes that may have one: their word is truncated, or only some of its spellings are
    /// accepted.
    pub unsure: RoaringBitmap,
    /// The nodes where a matching word may start and continue across markup.
    pub crossing_markup: RoaringBitmap,
}

/// The union of many term lists.
#[derive(Default)]
struct Union {
    done: RoaringBitmap,
    pending: Vec<u32>,
}

impl Union {
    const MOST_PENDING: usize = 1 << 20;

    fn add(&mut self, entry: TermEntry<'_>) -> Result<(), ReadError> {
        entry.append_all(&mut self.pending)?;
        if self.pending.len() > Self::MOST_PENDING {
            self.done = std::mem::take(self).finish();
        }
        Ok(())
    }

    fn finish(self) -> RoaringBitmap {
        let sorted = RoaringBitmap::from_sorted_iter(RowSet::from_unsorted(self.pending).iter());
        self.done | sorted.unwrap_or_default()
    }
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

    pub(crate) fn accepts(&self, word: &str) -> bool {
        (self.accepts)(word)
    }

    pub(crate) fn matching_nodes(
        &self,
        segment: &Segment,
    ) -> Result<Arc<MatchingNodes>, ReadError> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, matching_nodes)) = latest
            .as_ref()
            .filter(|(id, _)| *id == segment.records.id())
        {
            return Ok(Arc::clone(matching_nodes));
        }
        let matching_nodes = Arc::new(self.gather(&mut segment.words())?);
        *latest = Some((segment.records.id(), Arc::clone(&matching_nodes)));
        Ok(matching_nodes)
    }

    fn gather(&self, dictionary: &mut Dictionary) -> Result<MatchingNodes, ReadError> {
        // For each word with diacritics: whether any of its spellings is accepted, and whether all
        // are.
        let mut spelled: HashMap<Vec<u8>, (bool, bool)> = HashMap::default();
        self.each_term(dictionary, &[SPELLING], |term, _| {
            if let Some((word, spelling)) = String::from_utf8_lossy(term).split_once('\0') {
                let is_accepted = self.accepts(spelling);
                let (any, all) = spelled.entry(word.into()).or_insert((false, true));
                (*any, *all) = (*any || is_accepted, *all && is_accepted);
            }
            Ok(())
        })?;
        let accepts_term = |term: &[u8]| {
            let whole = std::str::from_utf8(term).ok()?;
            let plain = self.accepts(whole);
            let (any, all) = spelled.get(term).copied().unwrap_or((false, true));
            ((plain || any) == (plain && all)).then_some(plain)
        };
        let [mut sure, mut unsure, mut crossing_markup] = <[Union; 3]>::default();
        self.each_term(dictionary, &[], |term, entry| match accepts_term(term) {
            Some(true) => sure.add(entry),
            Some(false) => Ok(()),
            None => unsure.add(entry),
        })?;
        self.each_term(
            dictionary,
            &[CROSSES_MARKUP],
            |term, entry| match accepts_term(term) {
                Some(false) => Ok(()),
                _ => crossing_markup.add(entry),
            },
        )?;
        Ok(MatchingNodes {
            sure: sure.finish(),
            unsure: unsure.finish(),
            crossing_markup: crossing_markup.finish(),
        })
    }

    /// Visits the terms of one kind whose words have the pattern's start, without their marker.
    fn each_term(
        &self,
        dictionary: &mut Dictionary,
        marker: &[u8],
        mut visit: impl FnMut(&[u8], TermEntry<'_>) -> Result<(), ReadError>,
    ) -> Result<(), ReadError> {
        let start = &self.start.as_bytes()[..self.start.len().min(LONGEST_WORD)];
        let ordinals = match [marker, start].concat().as_slice() {
            [] => 0..dictionary.rank(&[SPELLING])?,
            prefix => dictionary.with_prefix(prefix)?,
        };
        for ordinal in ordinals {
            let entry = dictionary.entry(ordinal)?;
            visit(entry.term().get(marker.len()..).unwrap_or_default(), entry)?;
        }
        Ok(())
    }
}

impl fmt::Debug for WordPattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "words like {:?}", self.start)
    }
}
