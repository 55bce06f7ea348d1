//! Segments: immutable batches of documents with their indexes, and the filters that select nodes
//! from them.
//!
//! A segment is built in memory or merged from others, into records that the caller keeps, and is
//! read back a block at a time through [`RecordStorage`]. This crate knows no database, no network
//! and no query syntax: where an index cannot decide a test, it asks a [`PredicateEvaluator`].

mod build;
mod cache;
mod column;
mod converter;
mod dictionary;
mod directory;
mod documents;
mod field;
mod filter;
pub mod format_1;
mod fragments;
mod header;
mod inherited;
mod interner;
mod keys;
mod list;
mod merge;
mod occurrences;
mod packing;
mod ranges;
mod reader;
mod records;
mod renamer;
mod renumbering;
mod row_set;
mod rules;
mod segment;
mod select;
mod settings;
mod sizes;
mod splice;
mod storage;
mod summary;
mod terms;
#[cfg(test)]
mod tests;
mod values;
mod verification;
mod windows;
mod word_pattern;
mod words;
mod workers;

pub use build::SegmentBuilder;
pub use cache::SegmentCache;
pub use column::ColumnCursor;
pub use converter::{ConvertedKeys, FieldConverter, KeyConverter, KeyConverters};
pub use documents::{Document, DocumentOrder, Documents};
pub use field::{FieldFailure, FieldWriter, StoredField};
pub use filter::{Column, Comparison, Condition, Lookup, Operand, SetOperation, Step, Test, Word};
pub use filter::{FieldUse, Phrase, PositionTest, UriKind};
pub use keys::{KeyWriter, KeyedColumn};
pub use list::ListCursor;
pub use merge::{Merge, MergeInput, Runs};
pub use reader::{ReadCount, ReadSet, SegmentReader};
pub use row_set::RowSet;
pub use rules::{IndexLimits, IndexRules};
pub use segment::Segment;
pub use select::PredicateEvaluator;
pub use select::{
    ColumnInput, Inputs, PlainColumn, PlainValue, Ranking, ScoredTerm, Selection, Selector,
    SignatureMemo, TermUnits, TextSearch, Tuples, VisitBudget, live_rows,
};
pub use settings::BuildSettings;
pub use splice::Splicer;
pub use storage::{MemoryPart, Output, Part, RecordId, RecordSink, RecordStorage};
pub use summary::{PathId, SegmentPath};
pub use values::{ValueTable, Values};
pub use windows::{Indexer, StoredDocument};
pub use word_pattern::{WordMatcher, WordPattern};
