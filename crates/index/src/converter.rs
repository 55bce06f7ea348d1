//! What a specification makes of indexed text. It is given with each query, and no segment depends
//! on it, so a query sees one specification whatever is being built meanwhile.

use std::sync::Arc;

use tamarack_document::{Annotation, ReadError};

use crate::filter::{FieldUse, Operand};
use crate::summary::SegmentPath;

/// How a term compares.
pub enum ConvertedKeys {
    /// As stored text with no conversion does.
    Plain,
    /// As any of these values does.
    Keys(Vec<Operand>),
    /// Only a test's own expression can say.
    Unsure,
}

/// Of the terms of one path, or of a field on one path.
pub trait KeyConverter: Send + Sync {
    /// Equal only for meanings that give each term the same sense.
    fn id(&self) -> u64;

    /// For a tree whose text nodes are the terms.
    fn annotation(self: Arc<Self>) -> Annotation;

    /// Whether comparing values of different types is an error rather than no match.
    fn is_strict(&self) -> bool;

    fn convert(&self, term: &str) -> ConvertedKeys;
}

pub struct FieldConverter {
    /// Of its record; absent where the field is not on the path, whose nodes have the empty term.
    pub fingerprint: Option<u64>,
    pub converter: Arc<dyn KeyConverter>,
}

pub trait KeyConverters: Send + Sync {
    /// For the trees of stored documents.
    fn annotation(&self) -> &Annotation;

    /// Nothing if no conversion is about the path.
    fn of_values(&self, path: SegmentPath<'_>) -> Result<Option<Arc<dyn KeyConverter>>, ReadError>;

    /// Nothing if the path's nodes must be read.
    fn of_field(
        &self,
        field: &FieldUse,
        path: SegmentPath<'_>,
    ) -> Result<Option<FieldConverter>, ReadError>;
}
