//! Places in a query's text.

use std::ops::Range;

use crate::error::Error;

/// A run of bytes of the query. The default, an empty run at the start, stands for no place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }

    /// Places an error here, unless it has a place already.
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
