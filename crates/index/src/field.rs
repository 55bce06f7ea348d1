//! A declared field's record: for each path that it is on, the term of each node.
//!
//! ```text
//! field   = failure  (path  count  term...  ordinal for each row)...
//! failure = empty, or a URI, a line feed and a cause; then nothing follows
//! ```
//!
//! A segment that lacks the record, or a record that lacks a path, changes no answer: the nodes are
//! read instead.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use tamarack_document::varint::{self, Decoder};
use tamarack_document::{ReadError, Rows, Table};

use crate::cache::{CachedItem, MemorySize};
use crate::record_key::RecordKey;
use crate::segment::Segment;
use crate::summary::PathId;
use crate::values::ValueColumn;

/// The limit for a field's distinct terms, as a table's text has 32-bit offsets.
const MOST_BYTES: u64 = 1 << 30;

/// Why a field could not be built for a segment.
pub struct FieldFailure {
    pub uri: String,
    pub cause: String,
}

impl FieldFailure {
    /// What is stored in place of the record.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        varint::put_bytes(&mut out, format!("{}\n{}", self.uri, self.cause).as_bytes());
        out
    }
}

pub struct FieldRecord {
    pub columns: Vec<(PathId, Arc<ValueColumn>)>,
    /// Its size as it is stored, before compression.
    pub bytes: usize,
}

impl FieldRecord {
    /// The failure that is stored in place of a record, if there is one.
    pub fn failure_in(bytes: &[u8]) -> Option<FieldFailure> {
        let (uri, cause) = Decoder::new(bytes).text().ok()?.split_once('\n')?;
        Some(FieldFailure {
            uri: uri.to_owned(),
            cause: cause.to_owned(),
        })
    }

    pub fn decode(bytes: &[u8], segment: &Segment) -> Result<Self, ReadError> {
        let malformed = || ReadError::damaged("a field's record is malformed");
        let mut input = Decoder::new(bytes);
        input.text()?;
        let mut columns = Vec::new();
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
            columns,
            bytes: bytes.len(),
        })
    }

    pub(crate) fn column(&self, path: PathId) -> Option<Arc<ValueColumn>> {
        let found = self.columns.binary_search_by_key(&path, |(own, _)| *own);
        Some(Arc::clone(&self.columns[found.ok()?].1))
    }
}

impl MemorySize for FieldRecord {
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
    pub fn field_failure(&self, fingerprint: u64) -> Result<Option<FieldFailure>, ReadError> {
        let bytes = self.records.storage.find(RecordKey::Field(fingerprint))?;
        Ok(bytes.and_then(|bytes| FieldRecord::failure_in(&bytes)))
    }

    /// `None` if the field has not been built. Its absence is not cached, as it may be built at any
    /// time.
    pub fn field(&self, fingerprint: u64) -> Result<Option<Arc<FieldRecord>>, ReadError> {
        let (key, mut is_missing) = (RecordKey::Field(fingerprint), false);
        let found =
            self.records
                .cache
                .get_or_load(self.records.cache_id, CachedItem::Record(key), || {
                    let bytes = self.records.storage.find(key)?;
                    let bytes = bytes.filter(|bytes| FieldRecord::failure_in(bytes).is_none());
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
pub struct FieldWriter {
    paths: BTreeMap<PathId, PathTerms>,
    bytes: u64,
    most_bytes: u64,
}

impl FieldWriter {
    pub fn new(most_bytes: u64) -> Self {
        Self {
            paths: BTreeMap::new(),
            bytes: 0,
            most_bytes: most_bytes.min(MOST_BYTES),
        }
    }

    /// Fails if the distinct terms have grown too large.
    pub fn push(&mut self, path: PathId, term: String) -> Result<(), String> {
        let PathTerms {
            known,
            terms,
            ordinals,
        } = self.paths.entry(path).or_default();
        let next = known.len() as u32;
        let ordinal = known.entry(term).or_insert_with_key(|term| {
            varint::put_bytes(terms, term.as_bytes());
            self.bytes += term.len() as u64;
            next
        });
        varint::put(ordinals, *ordinal);
        if self.bytes > self.most_bytes {
            let most = self.most_bytes >> 20;
            return Err(format!(
                "the field's values take more than {most} MiB in one segment"
            ));
        }
        Ok(())
    }

    pub fn finish(self) -> Vec<u8> {
        let mut out = Vec::new();
        varint::put_bytes(&mut out, b"");
        for (path, own) in self.paths {
            varint::put(&mut out, path);
            varint::put_len(&mut out, own.known.len());
            out.extend(own.terms);
            out.extend(own.ordinals);
        }
        out
    }
}
