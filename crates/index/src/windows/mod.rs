//! Indexing more than fits in memory. The documents are taken a window at a time, each window is
//! built as a segment, and a [`crate::Merge`] of those gives what one build of all would.
//!
//! A window has whole documents, or else a run of one large document's rows. Then it also has the
//! context that decides their paths, values and words.

mod large;
mod row_stream;
mod stored;

use tamarack_document::ReadError;

use crate::build::SegmentBuilder;
use crate::rules::IndexRules;
use crate::settings::BuildSettings;
use crate::storage::MemoryPart;
pub(crate) use large::window_on;
pub use stored::StoredDocument;

pub struct Indexer<'caller> {
    pub rules: &'caller IndexRules,
    pub settings: BuildSettings,
    /// Takes each window's segment, in document order. An error ends the work.
    pub receive: &'caller mut (dyn FnMut(MemoryPart) -> Result<(), ReadError> + Send),
}

impl Indexer<'_> {
    fn build(&mut self, builder: SegmentBuilder) -> Result<(), ReadError> {
        match builder.is_empty() {
            true => Ok(()),
            false => (self.receive)(builder.build(self.rules, self.settings)?),
        }
    }
}
