//! Segments: immutable batches of documents with their indexes, and the filters that select nodes
//! from them.
//!
//! A segment is built once, into records that the caller keeps under their [`Key`]s, and is read
//! back through [`Storage`]. This crate knows no database, no network and no query syntax: where
//! an index cannot decide a test, it asks a [`PredicateEvaluator`].

mod build;
mod cache;
mod converter;
mod dictionary;
mod documents;
mod field;
mod filter;
mod key;
mod keys;
mod ranges;
mod reader;
mod row_set;
mod rules;
mod segment;
mod select;
mod sizes;
mod summary;
mod term_list;
mod values;
mod words;

pub use build::{SegmentBuilder, Settings};
pub use cache::Cache;
pub use converter::{ConvertedKeys, FieldConverter, FieldUse, KeyConverter, KeyConverters};
pub use documents::{DocumentOrder, Documents};
pub use field::{FieldFailure, FieldRecord, FieldWriter};
pub use filter::{
    Column, Comparison, Condition, Lookup, Operand, PredicateEvaluator, SetOperation, Step, Test,
    Word,
};
pub use key::{Key, Records};
pub use keys::Keys;
pub use reader::{ReadCount, Reader, Reads};
pub use row_set::RowSet;
pub use rules::{Limits, Rules};
pub use segment::{Segment, Storage};
pub use select::{
    Budget, ColumnInput, Inputs, Memo, PlainValue, Selection, Selector, Tuples, WordPattern,
};
pub use summary::{Path, PathId};
pub use values::ValueColumn;
