//! A declared field's record: for each path that it is on, the term of each node.
//!
//! ```text
//! field = failure  (path  count  term...  ordinal for each row)...
//! ```
//!
//! A segment that lacks the record, or a record that lacks a path, costs reading and nothing else.

use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::varint::{self, Decoder};
use tamarack_document::{ReadError, Rows, Table};

use crate::cache::{Part, Weigh};
use crate::key::Key;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::values::ValueColumn;

/// Of one path's distinct terms. A table's text is numbered with 32 bits.
const MOST_BYTES: usize = 1 << 30;

pub struct FieldRecord {
    /// Why it has no columns, if building it failed.
    pub failure: String,
    pub columns: Vec<(PathId, Arc<ValueColumn>)>,
    /// Its size as it is stored, before compression.
    pub bytes: usize,
}

impl FieldRecord {
    fn decode(bytes: &[u8], segment: &Segment) -> Result<Self, ReadError> {
        let malformed = || ReadError::damaged("a field's record is malformed");
        let mut input = Decoder::new(bytes);
        let (failure, mut columns) = (input.text()?.to_owned(), Vec::new());
        while !input.is_empty() {
            let (path, mut terms) = (input.u32()?, Rows::default());
            for _ in 0..input.count()? {
                terms.push_text(input.text()?);
            }
            let ordinal = |_| {
                Some(input.u32()?)
                    .filter(|ordinal| *ordinal < terms.len())
                    .ok_or_else(malformed)
            };
            let rows = 0..segment.rows_of(path).ok_or_else(malformed)?;
            let ordinals = rows.map(ordinal).collect::<Result<_, _>>()?;
            columns.push((path, Arc::new(ValueColumn::of_terms(terms, ordinals))));
        }
        Ok(Self {
            failure,
            columns,
            bytes: bytes.len(),
        })
    }

    pub(crate) fn column(&self, path: PathId) -> Option<Arc<ValueColumn>> {
        let found = self.columns.binary_search_by_key(&path, |(own, _)| *own);
        Some(Arc::clone(&self.columns[found.ok()?].1))
    }
}

impl Weigh for FieldRecord {
    fn bytes_in_memory(&self) -> usize {
        self.columns
            .iter()
            .map(|(_, column)| column.bytes_in_memory())
            .sum()
    }
}

impl ValueColumn {
    pub(crate) fn of_terms(rows: Rows, ordinals: Vec<u32>) -> Self {
        let (is_whole, names) = (vec![true; rows.len() as usize], Arc::default());
        Self {
            ordinals,
            values: Arc::new(Table { rows, names }),
            is_whole,
        }
    }
}

impl Segment {
    pub fn field(&self, fingerprint: u64) -> Result<Option<Arc<FieldRecord>>, ReadError> {
        let (key, mut is_missing) = (Key::Field(fingerprint), false);
        let found = self
            .cache
            .get_or_load(self.cache_id, Part::Record(key), || {
                let bytes = self.storage.find(key)?;
                is_missing = bytes.is_none();
                FieldRecord::decode(&bytes.unwrap_or_default(), self)
            });
        (!is_missing).then_some(found).transpose()
    }
}

#[derive(Default)]
struct PathTerms {
    known: HashMap<String, u32>,
    terms: Vec<u8>,
    ordinals: Vec<u8>,
}

/// Takes the term of every node of some paths. Those of one path come in the order of its rows.
#[derive(Default)]
pub struct FieldWriter(std::collections::BTreeMap<PathId, PathTerms>);

impl FieldWriter {
    /// Fails if the terms have grown too large.
    pub fn push(&mut self, path: PathId, term: String) -> Result<(), &'static str> {
        let PathTerms {
            known,
            terms,
            ordinals,
        } = self.0.entry(path).or_default();
        let next = known.len() as u32;
        let ordinal = known.entry(term).or_insert_with_key(|term| {
            varint::put_bytes(terms, term.as_bytes());
            next
        });
        varint::put(ordinals, *ordinal);
        (terms.len() < MOST_BYTES)
            .then_some(())
            .ok_or("the field's values take more than 1 GB in one segment")
    }

    pub fn finish(self) -> Vec<u8> {
        let mut out = Self::failed("");
        for (path, own) in self.0 {
            varint::put(&mut out, path);
            varint::put_len(&mut out, own.known.len());
            out.extend(own.terms);
            out.extend(own.ordinals);
        }
        out
    }

    /// The record of a field that could not be built, so that it is not tried again and again.
    pub fn failed(cause: &str) -> Vec<u8> {
        let mut out = Vec::new();
        varint::put_bytes(&mut out, cause.as_bytes());
        out
    }
}
