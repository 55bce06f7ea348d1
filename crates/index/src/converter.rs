//! How a specification converts indexed text into keys. The converters are given with each query,
//! and stored keys are named by their converter, so a query sees one specification whatever is
//! being built meanwhile.

use std::sync::Arc;

use tamarack_document::{Annotation, Pattern, ReadError};

use crate::filter::{FieldUse, Operand};
use crate::summary::SegmentPath;

/// The keys by which a term is compared.
pub enum ConvertedKeys {
    /// The term compares as stored text with no conversion.
    Plain,
    /// The term matches if any of these keys does, or, unless the converter is strict, its own
    /// text.
    Keys(Vec<Operand>),
    /// Only the test's own expression can decide.
    Unsure,
}

/// Converts the terms of one path, or of a field on one path.
pub trait KeyConverter: Send + Sync {
    /// Equal only for converters that give each term the same keys, in any release.
    fn id(&self) -> u64;

    /// The fingerprint of the part that has its keys, if a segment stores them.
    fn part(&self) -> u64;

    /// The annotation for a tree whose text nodes are the terms.
    fn annotation(self: Arc<Self>) -> Annotation;

    /// Whether comparing values of different types is an error rather than no match.
    fn is_strict(&self) -> bool;

    fn convert(&self, term: &str) -> ConvertedKeys;
}

pub struct FieldConverter {
    /// Names the field's record. Absent where the field is not on the path, whose nodes then have
    /// the empty term.
    pub fingerprint: Option<u64>,
    pub converter: Arc<dyn KeyConverter>,
}

pub trait KeyConverters: Send + Sync {
    /// The annotation for the trees of stored documents.
    fn annotation(&self) -> &Annotation;

    /// As [`crate::IndexRules::inline`].
    fn inline_rules(&self) -> &[(Pattern, bool)];

    /// `None` if no conversion applies to the path.
    fn of_values(&self, path: SegmentPath<'_>) -> Result<Option<Arc<dyn KeyConverter>>, ReadError>;

    /// `None` if the path's nodes must be read.
    fn of_field(
        &self,
        field: &FieldUse,
        path: SegmentPath<'_>,
    ) -> Result<Option<FieldConverter>, ReadError>;
}
