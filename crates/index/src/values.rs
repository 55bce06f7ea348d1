//! How string values become terms, and the column that leads from a node back to its value.
//!
//! Every node has exactly one term in its path's dictionary:
//!
//! | term | the node's string value |
//! |---|---|
//! | the value | is within the segment's limit, by default [`LONGEST_VALUE`] bytes |
//! | [`PREFIX_BYTES`] bytes, then `FF` | is longer, and starts so |
//! | `FE` | is spread over too many nodes to gather |
//!
//! Neither byte occurs in UTF-8. The term of a document node is its URI, whatever its length.

use std::sync::Arc;

use tamarack_document::{ReadError, Rows, Table};

use crate::cache::MemorySize;
use crate::dictionary::Dictionary;

pub const LONGEST_VALUE: usize = 128;
pub const PREFIX_BYTES: usize = 16;
pub const TRUNCATED: u8 = 0xFF;
pub const UNKNOWN: &[u8] = &[0xFE];

/// The term shared by the long values that start as this text does. The text must be at least as
/// long as a prefix.
pub fn long_term(text: &[u8]) -> [u8; PREFIX_BYTES + 1] {
    let mut term = [TRUNCATED; PREFIX_BYTES + 1];
    term[..PREFIX_BYTES].copy_from_slice(&text[..PREFIX_BYTES]);
    term
}

/// One path's values by row.
pub struct ValueColumn {
    /// For each row, the ordinal of its term.
    pub ordinals: Vec<u32>,
    /// For each ordinal, a text node that has the value.
    pub values: Arc<Table>,
    /// For each ordinal, whether the term is the whole value.
    pub is_whole: Vec<bool>,
}

impl ValueColumn {
    pub fn gather(dictionary: &Dictionary<'_>, rows: u32) -> Result<Self, ReadError> {
        let mut listed = Vec::new();
        let mut values = Rows::default();
        let mut is_whole = Vec::new();
        for page in dictionary.pages() {
            let page = page?;
            for index in 0..page.terms.len() {
                listed.extend(page.list(index).iter().map(|&row| (row, values.len())));
                let value = std::str::from_utf8(page.terms.get(index)).ok();
                values.push_text(value.unwrap_or_default());
                is_whole.push(value.is_some());
            }
        }
        if listed.len() != rows as usize {
            return Err(ReadError::damaged("a dictionary does not list every node"));
        }
        let mut ordinals = vec![0; listed.len()];
        for (row, ordinal) in listed {
            ordinals[row as usize] = ordinal;
        }
        let values = Arc::new(Table {
            rows: values,
            names: Arc::default(),
        });
        Ok(Self {
            ordinals,
            values,
            is_whole,
        })
    }
}

impl MemorySize for ValueColumn {
    fn bytes_in_memory(&self) -> usize {
        4 * self.ordinals.len() + self.values.rows.bytes_in_memory() + self.is_whole.len()
    }
}
