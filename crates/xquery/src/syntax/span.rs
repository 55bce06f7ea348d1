//! Byte ranges in a query's text.

use std::ops::Range;

use crate::error::Error;

/// A byte range of the query. The default, an empty range at the start, means that there is no
/// span.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }

    /// Gives an error this span, unless it has one already.
    #[cold]
    pub fn locate(self, error: Error) -> Error {
        if self == Self::default() {
            error
        } else {
            error.at(self.range())
        }
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }
}
