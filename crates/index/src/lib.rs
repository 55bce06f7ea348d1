//! Segments: immutable batches of documents with their indexes, and the filters that select nodes
//! from them.
//!
//! A segment is built once, into records that the caller keeps under their [`RecordKey`]s, and is
//! read back through [`RecordStorage`]. This crate knows no database, no network and no query
//! syntax: where an index cannot decide a test, it asks a [`PredicateEvaluator`].

mod build;
mod cache;
mod converter;
mod dictionary;
mod documents;
mod field;
mod filter;
mod key_index;
mod ranges;
mod reader;
mod record_key;
mod row_set;
mod rules;
mod segment;
mod select;
mod sizes;
mod storage;
mod summary;
mod term_list;
mod values;
mod word_pattern;
mod words;

pub use build::{BuildSettings, SegmentBuilder};
pub use cache::SegmentCache;
pub use converter::{ConvertedKeys, FieldConverter, KeyConverter, KeyConverters};
pub use documents::{DocumentOrder, Documents};
pub use field::{FieldFailure, FieldRecord, FieldWriter};
pub use filter::{Column, Comparison, Condition, Lookup, Operand, SetOperation, Step, Test, Word};
pub use filter::{FieldUse, UriKind};
pub use key_index::KeyIndex;
pub use reader::{ReadCount, ReadSet, SegmentReader};
pub use record_key::{RecordKey, Records};
pub use row_set::RowSet;
pub use rules::{IndexLimits, IndexRules};
pub use segment::Segment;
pub use select::PredicateEvaluator;
pub use select::{
    ColumnInput, Inputs, PlainValue, Selection, Selector, SignatureMemo, Tuples, VisitBudget,
};
pub use storage::RecordStorage;
pub use summary::{PathId, SegmentPath};
pub use values::ValueColumn;
pub use word_pattern::WordPattern;
