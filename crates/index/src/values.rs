//! How string values become terms, and terms become text nodes that an expression can be given.
//!
//! Every node has exactly one term in its path's dictionary:
//!
//! | term | the node's string value |
//! |---|---|
//! | the value | is within the segment's limit, by default [`LONGEST_VALUE`] bytes |
//! | [`PREFIX_BYTES`] bytes, then `FF` | is longer, and starts so |
//! | `FE` | is spread over too many nodes to gather |
//!
//! Neither byte occurs in UTF-8. The term of a document node is its URI, whatever its length.

use std::sync::{Arc, OnceLock};

use memchr::memmem::Finder;
use tamarack_document::{Rows, Table};

use crate::cache::MemorySize;
use crate::ranges::{ParsedPoint, Scale, parse_point};
use crate::settings::BuildSettings;
use crate::terms::Terms;

pub const LONGEST_VALUE: usize = 128;
pub const PREFIX_BYTES: usize = 16;
pub const TRUNCATED: u8 = 0xFF;
pub const UNKNOWN: &[u8] = &[0xFE];
/// How many of an element's descendants are looked at to gather its value. Without a limit, deep
/// trees with little text would cost their depth squared.
pub const MOST_NODES_GATHERED: u32 = 64;
/// What a term takes in a [`ValueTable`], beside its bytes.
const BYTES_FOR_A_TERM: usize = 20;
const WHOLE: u32 = u32::MAX;

/// The term shared by the long values that start as this text does. The text must be at least as
/// long as a prefix.
pub fn long_term(text: &[u8]) -> [u8; PREFIX_BYTES + 1] {
    let mut term = [TRUNCATED; PREFIX_BYTES + 1];
    term[..PREFIX_BYTES].copy_from_slice(&text[..PREFIX_BYTES]);
    term
}

/// Whether a column with these distinct terms is stored as ordinals. That saves little if most
/// terms occur once, and blocks are quicker to merge.
pub(crate) fn are_few(terms: &Terms, rows: usize, settings: BuildSettings) -> bool {
    let bytes = terms.total_bytes() + BYTES_FOR_A_TERM * terms.len();
    let are_mostly_distinct = 8 * terms.len() > 7 * rows;
    terms.len() <= 1 || bytes <= settings.coded_bytes / if are_mostly_distinct { 16 } else { 1 }
}

/// Terms by ordinal.
pub struct ValueTable {
    /// For each ordinal, a text node. It is empty unless the term is a whole value.
    texts: Arc<Table>,
    /// For each ordinal, [`WHOLE`] or its index in `partial`.
    places: Vec<u32>,
    partial: Terms,
    points: OnceLock<Vec<ParsedPoint>>,
}

#[derive(Default)]
pub(crate) struct ValueTableBuilder {
    texts: Rows,
    places: Vec<u32>,
    partial: Terms,
}

impl ValueTableBuilder {
    fn push_text(&mut self, text: &str, place: u32) -> u32 {
        self.texts.push_text(text);
        self.places.push(place);
        self.texts.len() - 1
    }

    /// Gives the term's ordinal.
    pub fn push(&mut self, term: &[u8]) -> u32 {
        if let Ok(text) = str::from_utf8(term) {
            return self.push_text(text, WHOLE);
        }
        self.partial.push(term);
        self.push_text("", self.partial.len() as u32 - 1)
    }

    pub fn copy(&mut self, other: &ValueTable, ordinal: u32) -> u32 {
        match other.is_whole(ordinal) {
            true => self.push_text(other.text(ordinal), WHOLE),
            false => self.push(other.term(ordinal)),
        }
    }

    pub fn finish(self) -> ValueTable {
        let (rows, names) = (self.texts, Arc::default());
        ValueTable {
            texts: Arc::new(Table { rows, names }),
            places: self.places,
            partial: self.partial,
            points: OnceLock::new(),
        }
    }
}

impl ValueTable {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    /// Whether the term is the whole value. An ordinal past the last stands for an unknown value.
    #[inline]
    pub fn is_whole(&self, ordinal: u32) -> bool {
        self.places.get(ordinal as usize) == Some(&WHOLE)
    }

    pub(crate) fn are_whole(&self, ordinals: &[u32]) -> bool {
        match self.partial.len() {
            0 => (ordinals.iter().copied().max()).is_none_or(|it| self.is_whole(it)),
            _ => ordinals.iter().all(|&it| self.is_whole(it)),
        }
    }

    /// Visits the ordinals of the whole values that have a part, which is not empty. The values lie
    /// end to end, so one search goes through them all.
    pub(crate) fn each_containing(&self, part: &Finder<'_>, mut visit: impl FnMut(u32)) {
        let rows = &self.texts.rows;
        let (all, mut from, mut ordinal) = (rows.text_of(0..rows.len()).as_bytes(), 0, 0);
        while let Some(start) = part.find(&all[from..]).map(|at| from + at) {
            while rows.text_start(ordinal + 1) <= start {
                ordinal += 1;
            }
            from = rows.text_start(ordinal + 1);
            if start + part.needle().len() <= from {
                visit(ordinal);
            }
        }
    }

    /// Empty unless the term is the whole value.
    #[inline]
    pub fn text(&self, ordinal: u32) -> &str {
        self.texts.rows.value(ordinal)
    }

    #[inline]
    pub(crate) fn term(&self, ordinal: u32) -> &[u8] {
        match self.places[ordinal as usize] {
            WHOLE => self.text(ordinal).as_bytes(),
            place => self.partial.get(place as usize),
        }
    }

    pub(crate) fn texts(&self) -> &Arc<Table> {
        &self.texts
    }

    /// A term as a double, or NaN if only a cast can tell.
    #[inline]
    pub(crate) fn number(&self, points: &[ParsedPoint], ordinal: u32) -> f64 {
        match points[ordinal as usize] {
            ParsedPoint::Sure(point) if point.scale == Scale::Number => match point.number() {
                // A point does not keep the sign of a zero.
                0.0 if self.text(ordinal).contains('-') => f64::NAN,
                number => number,
            },
            _ => f64::NAN,
        }
    }

    /// Each term as a number or an instant. They are parsed when first asked for.
    pub(crate) fn points(&self) -> &[ParsedPoint] {
        let parse = |ordinal| parse_point(self.term(ordinal));
        (self.points).get_or_init(|| (0..self.len() as u32).map(parse).collect())
    }
}

impl MemorySize for ValueTable {
    fn bytes_in_memory(&self) -> usize {
        let for_a_term = size_of::<u32>() + size_of::<ParsedPoint>();
        self.texts.rows.bytes_in_memory() + self.partial.bytes_in_memory() + for_a_term * self.len()
    }
}

/// The values of some rows of a path.
pub struct Values {
    /// For each of the rows in turn, the ordinal of its term. Equal terms may have several.
    pub ordinals: Vec<u32>,
    pub table: Arc<ValueTable>,
}

impl Values {
    /// The value of the row at an index, if its term is the whole value.
    #[inline]
    pub fn text(&self, index: usize) -> Option<&str> {
        let ordinal = self.ordinals[index];
        (self.table.is_whole(ordinal)).then(|| self.table.text(ordinal))
    }
}
