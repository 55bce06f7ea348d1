//! A dump's chunk that is too large for memory: the same bytes as any other, handled field by field.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use prost::Message;
use prost::encoding::{WireType, decode_key, decode_varint, encode_key, encode_varint};
use tonic::Status;

use super::{DumpPart, LONGEST_VARINT, Packed, Packing, malformed, temporary_file_failure};
use crate::shard::{Chunk, NewDocument};

/// The number of [`Chunk::rows`].
const ROWS_FIELD: u32 = 2;
const BUFFER_BYTES: usize = 256 << 10;

/// The bytes that stand before and after a document's encoded rows, when it is a chunk of its own.
pub fn frame_document(
    names: Vec<u8>,
    uri: &str,
    (sequence_number, record): (u64, u64),
    rows_bytes: u64,
) -> [Vec<u8>; 2] {
    let names = Chunk {
        names,
        ..Chunk::default()
    };
    let mut fields = names.encode_to_vec();
    encode_key(ROWS_FIELD, WireType::LengthDelimited, &mut fields);
    encode_varint(rows_bytes, &mut fields);
    let after = Chunk {
        uris: uri.to_owned(),
        documents: vec![NewDocument {
            sequence_number,
            record,
            rows_end: rows_bytes,
            uri_end: uri.len() as u64,
        }],
        ..Chunk::default()
    };
    let (mut before, after) = (Vec::new(), after.encode_to_vec());
    encode_varint(
        (fields.len() + after.len()) as u64 + rows_bytes,
        &mut before,
    );
    before.extend(fields);
    [before, after]
}

/// A document whose encoded rows are in a temporary file.
pub struct LargeDocument {
    pub names: Vec<u8>,
    pub uri: String,
    pub sequence_number: u64,
    pub record: u64,
    rows: FileRange,
}

impl LargeDocument {
    /// Each call reads them from their start.
    pub fn rows(&self) -> impl BufRead + use<> {
        BufReader::with_capacity(BUFFER_BYTES, self.rows.clone())
    }
}

#[derive(Clone)]
struct FileRange {
    file: Arc<File>,
    range: Range<u64>,
}

impl FileRange {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// `within` counts from this range's start.
    fn part(&self, within: Range<u64>) -> Result<FileRange, Status> {
        if within.start > within.end || within.end > self.len() {
            return Err(malformed());
        }
        Ok(FileRange {
            file: Arc::clone(&self.file),
            range: self.range.start + within.start..self.range.start + within.end,
        })
    }

    fn into_bytes(mut self) -> Result<Vec<u8>, Status> {
        let mut bytes = vec![0; self.len() as usize];
        self.read_exact(&mut bytes)
            .map_err(temporary_file_failure)?;
        Ok(bytes)
    }
}

impl Read for FileRange {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.len().min(buffer.len() as u64) as usize;
        let read = self.file.read_at(&mut buffer[..wanted], self.range.start)?;
        self.range.start += read as u64;
        Ok(read)
    }
}

/// The chunk without its rows, and where those are.
fn decode_all_but_rows(encoded: &FileRange) -> Result<(Chunk, FileRange), Status> {
    let (mut chunk, mut rows, mut start) = (Chunk::default(), encoded.part(0..0)?, 0);
    while start < encoded.len() {
        let head_end = encoded.len().min(start + 2 * LONGEST_VARINT as u64);
        let head = encoded.part(start..head_end)?.into_bytes()?;
        let mut rest = &head[..];
        let (Ok((field, WireType::LengthDelimited)), Ok(length)) =
            (decode_key(&mut rest), decode_varint(&mut rest))
        else {
            return Err(malformed());
        };
        let value_start = head_end - rest.len() as u64;
        let end = value_start.saturating_add(length);
        if field == ROWS_FIELD {
            rows = encoded.part(value_start..end)?;
        } else {
            let field = encoded.part(start..end)?.into_bytes()?;
            chunk.merge(&field[..]).map_err(|_| malformed())?;
        }
        start = end;
    }
    Ok((chunk, rows))
}

/// The documents of the chunk that is all of a file, in order. The first of them are read into
/// memory, as far as `memory_bytes` go.
pub(super) fn parts_of(file: File, mut memory_bytes: u64) -> Result<VecDeque<DumpPart>, Status> {
    let encoded = FileRange {
        range: 0..file.metadata().map_err(temporary_file_failure)?.len(),
        file: Arc::new(file),
    };
    let (chunk, all_rows) = decode_all_but_rows(&encoded)?;
    let (mut first, mut large) = (Packing::default(), VecDeque::new());
    let mut before = NewDocument::default();
    for &document in &chunk.documents {
        let uri = (chunk.uris).get(before.uri_end as usize..document.uri_end as usize);
        let (uri, record) = (uri.ok_or_else(malformed)?, document.record);
        let rows = all_rows.part(before.rows_end..document.rows_end)?;
        if large.is_empty() && rows.len() <= memory_bytes {
            memory_bytes -= rows.len();
            let rows = &rows.into_bytes()?;
            first.add(&Packed { uri, record, rows }, document.sequence_number);
        } else {
            large.push_back(DumpPart::Large(LargeDocument {
                names: chunk.names.clone(),
                uri: uri.to_owned(),
                sequence_number: document.sequence_number,
                record,
                rows,
            }));
        }
        before = document;
    }
    if first.bytes() > 0 {
        large.push_front(DumpPart::Chunk(first.finish(chunk.names)));
    }
    Ok(large)
}
