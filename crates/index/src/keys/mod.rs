//! Key indexes: from the keys that a converter makes of a column's terms, to the rows.
//!
//! A key index is one or more *runs*, each a dictionary for some consecutive rows. They are stored
//! in a part of their own, which a merge joins into one run. Where that part is missing, or a path
//! has too few rows to be worth storing, runs are derived into the cache. So a conversion can
//! change without anything stored being wrong.
//!
//! | term | lists the rows |
//! |---|---|
//! | `00`, then a point's term | that have this number, date or time |
//! | `01`, then text | that have this text, or one that starts so and is longer than [`LONGEST_TEXT`] |
//! | `02`, then a [`KeyKind`] | that have a key of this kind |
//! | [`UNSURE`] | whose keys only the test's own expression knows |
//!
//! A term that the converter leaves as it is has no key. Numbers are ordered as doubles, which may
//! round two of them to one key. So a key that equals the operand is never sure, and goes to the
//! predicate evaluator, which needs no document for it.

mod search;
mod writer;

use std::ops::Range;
use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use crate::cache::{CachedItem, MemorySize};
use crate::column::ColumnCursor;
use crate::converter::KeyConverter;
use crate::dictionary::Dictionary;
use crate::directory::Directory;
use crate::field::StoredField;
use crate::filter::Operand;
use crate::ranges::Scale;
use crate::records::new_part_id;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::storage::{MemoryPart, Output, Part};
use crate::summary::PathId;
pub use writer::KeyWriter;

/// How many rows a derived run has.
pub(crate) const STRIPE_ROWS: u32 = 1 << 16;

const POINT: u8 = 0;
const TEXT: u8 = 1;
const KIND: u8 = 2;
const UNSURE: &[u8] = &[3];
const LONGEST_TEXT: usize = 128;

/// Keys of different kinds cannot be compared.
#[derive(Clone, Copy, PartialEq, Eq)]
enum KeyKind {
    Number,
    Date,
    DateTime,
    Text,
}

impl KeyKind {
    const ALL: [Self; 4] = [Self::Number, Self::Date, Self::DateTime, Self::Text];

    fn of(key: &Operand) -> Self {
        match key {
            Operand::Text(_) | Operand::Untyped(_) => Self::Text,
            Operand::NotANumber => Self::Number,
            Operand::Point(point) => match point.scale {
                Scale::Number => Self::Number,
                Scale::Date => Self::Date,
                Scale::DateTime => Self::DateTime,
            },
        }
    }

    fn term(self) -> [u8; 2] {
        [KIND, self as u8]
    }
}

/// NaN has none, as it is equal to nothing.
fn term_of(key: &Operand) -> Option<Vec<u8>> {
    match key {
        Operand::Text(text) | Operand::Untyped(text) => {
            Some([&[TEXT], &text.as_bytes()[..text.len().min(LONGEST_TEXT)]].concat())
        }
        Operand::Point(point) => Some([&[POINT][..], &point.term()].concat()),
        Operand::NotANumber => None,
    }
}

/// Where a part has one run.
#[derive(Clone)]
pub(crate) struct StoredRun {
    pub path: PathId,
    pub converter: u64,
    pub rows: Range<u32>,
    pub terms: Directory,
}

impl StoredRun {
    pub fn encode(&self, out: &mut Vec<u8>) {
        varint::put(out, self.path);
        varint::put(out, self.converter);
        varint::put(out, self.rows.start);
        varint::put(out, self.rows.end);
        self.terms.encode(out);
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, ReadError> {
        Ok(Self {
            path: input.u32()?,
            converter: input.u64()?,
            rows: input.u32()?..input.u32()?,
            terms: Directory::decode(input)?,
        })
    }
}

pub(crate) struct KeyRun {
    pub rows: Range<u32>,
    pub dictionary: Dictionary,
}

struct DerivedRun {
    part: Arc<MemoryPart>,
    /// Identifies the part in the cache.
    id: u64,
    terms: Directory,
}

impl MemorySize for DerivedRun {
    fn bytes_in_memory(&self) -> usize {
        self.part.bytes() as usize
    }
}

/// The terms of one path, or of a field on one path, with what converts them.
#[derive(Clone)]
pub struct KeyedColumn {
    pub path: PathId,
    pub terms: ColumnCursor,
    pub converter: Arc<dyn KeyConverter>,
}

impl KeyedColumn {
    /// With fewer rows, deriving its index takes no longer than reading it would.
    pub fn is_worth_storing(&self, settings: BuildSettings) -> bool {
        self.terms.rows as usize > settings.longest_inline_list()
    }

    /// In the order of their rows. None if they are not stored.
    fn stored_runs(&self, segment: &Segment) -> Result<Vec<KeyRun>, ReadError> {
        let part = segment.field(self.converter.part())?;
        let runs = |part: Arc<StoredField>| part.key_runs(segment, self.path, self.converter.id());
        Ok(part.map(runs).unwrap_or_default())
    }

    /// The run of the stripe that has a row.
    fn derived_run(&mut self, row: u32) -> Result<KeyRun, ReadError> {
        let (first_row, all) = (row - row % STRIPE_ROWS, self.terms.rows);
        let rows = first_row..all.min(first_row.saturating_add(STRIPE_ROWS));
        let item = CachedItem::KeyRun {
            path: self.path,
            first_row,
            converter: self.converter.id(),
        };
        let (records, part) = (self.terms.records.clone(), Part::Main);
        let run = records.item(item, || {
            let (mut run, mut records) = (writer::RunBuilder::default(), Vec::new());
            run.add(self, rows.clone())?;
            let terms = run.write(&Output::new(&mut records), BuildSettings::default())?;
            let (head, id) = (Vec::new(), new_part_id());
            let part = Arc::new(MemoryPart {
                part,
                head,
                records,
            });
            Ok((DerivedRun { part, id, terms }, 0))
        })?;
        let records = records.of_part(Arc::clone(&run.part) as _, part, run.id);
        let dictionary = Dictionary::new(&records, run.terms, all);
        Ok(KeyRun { rows, dictionary })
    }
}
