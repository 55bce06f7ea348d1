//! Packing parsed documents for one shard, and how much of that makes one write.

use std::fmt::Write;

use tamarack_document::Builder;
use tamarack_document::encoding::Packer;
use tamarack_proto::shard::{Chunk, NewDocument};

/// A batch is written once its documents weigh this much, which is about 25 MB of XML.
pub const BATCH_WEIGHT: usize = 36 << 20;
/// With many shards, the heaviest batch goes early to keep all of them within this weight.
pub const WAITING_WEIGHT: usize = 4 * BATCH_WEIGHT;
const LONGEST_URI: usize = 4096;
/// What a shard spends on a document beyond its rows and its URI.
pub const DOCUMENT_WEIGHT: usize = 128;
/// More than most rows take when encoded, beside their values.
const ROW_BYTES: usize = 5;

pub fn check_uri(uri: &str) -> Result<(), String> {
    if uri.is_empty() {
        Err("the URI is empty".to_owned())
    } else if uri.len() > LONGEST_URI {
        Err(format!("the URI is longer than {LONGEST_URI} bytes"))
    } else if uri.contains(char::is_control) {
        Err("the URI has a control character".to_owned())
    } else {
        Ok(())
    }
}

/// Appends the URI of a file's record or, with no record, of the whole file.
pub fn push_uri(out: &mut String, file: &str, record: Option<u64>) {
    out.push_str(file);
    if let Some(record) = record {
        // Writing to a string cannot fail.
        let _ = write!(out, "#{record}");
    }
}

/// All of its documents must have been built with one table of names.
#[derive(Default)]
pub struct OpenChunk {
    packer: Packer,
    /// Its rows are kept apart until it is closed.
    chunk: Chunk,
    rows: Vec<u8>,
    /// About how many bytes its documents take once a shard has decoded them.
    pub weight: usize,
}

impl OpenChunk {
    pub fn add(
        &mut self,
        document: &Builder,
        uri: &str,
        sequence_number: u64,
        record: Option<u64>,
    ) {
        let (rows, names) = (document.rows(), document.names().names());
        // Growing step by step would copy a large document, and hold it twice meanwhile.
        self.rows
            .reserve(rows.text_of(0..rows.len()).len() + ROW_BYTES * rows.len() as usize);
        self.packer
            .pack_rows(rows, 0..rows.len(), names, &mut self.rows);
        self.chunk.uris.push_str(uri);
        self.chunk.documents.push(NewDocument {
            sequence_number,
            record: record.unwrap_or(0),
            rows_end: self.rows.len() as u64,
            uri_end: self.chunk.uris.len() as u64,
        });
        self.weight += rows.bytes_in_memory() + 2 * uri.len() + DOCUMENT_WEIGHT;
    }

    pub fn close(mut self) -> Chunk {
        self.chunk.names = self.packer.finish();
        self.rows.shrink_to_fit();
        self.chunk.rows = self.rows.into();
        self.chunk
    }
}
