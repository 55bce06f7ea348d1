//! The bytes of a dump: chunks of documents in document order, each after its length as a varint.
//!
//! Documents stay in their stored form, since XML would lose which attributes a DTD made IDs.

mod large;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};

use bytes::{Buf, BytesMut};
use prost::Message;
use tonic::Status;

use crate::shard::{Chunk, NewDocument};
pub use large::{LargeDocument, frame_document};

/// Of this framing, and of the encoded rows within it.
pub const DUMP_FORMAT: u32 = 1;
const LONGEST_VARINT: usize = 10;

fn malformed() -> Status {
    Status::invalid_argument("the dump is malformed")
}

pub fn check_format(format: u32) -> Result<(), Status> {
    match format {
        DUMP_FORMAT => Ok(()),
        _ => Err(Status::failed_precondition(format!(
            "the documents have format version {format}, and this release reads version {DUMP_FORMAT}"
        ))),
    }
}

/// The next documents of a dump.
pub enum DumpPart {
    Chunk(Chunk),
    Large(LargeDocument),
}

/// Puts a dump's chunks together from bytes that come in any amounts. A chunk's URIs follow its
/// rows, so one that is too large for memory is gathered in a temporary file.
pub struct DumpReader<CreateFile> {
    buffer: BytesMut,
    largest_chunk: usize,
    create_file: CreateFile,
    /// With the number of bytes that the chunk still lacks.
    spilling: Option<(File, usize)>,
    ready: VecDeque<DumpPart>,
}

impl<CreateFile: Fn() -> io::Result<File>> DumpReader<CreateFile> {
    /// A chunk of up to `largest_chunk` bytes is kept in memory.
    pub fn new(largest_chunk: u64, create_file: CreateFile) -> Self {
        DumpReader {
            buffer: BytesMut::new(),
            largest_chunk: usize::try_from(largest_chunk).unwrap_or(usize::MAX),
            create_file,
            spilling: None,
            ready: VecDeque::new(),
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// The next part, if all of it is there.
    pub fn take(&mut self) -> Result<Option<DumpPart>, Status> {
        while self.ready.is_empty() && self.advance()? {}
        Ok(self.ready.pop_front())
    }

    /// Says whether it got any further.
    fn advance(&mut self) -> Result<bool, Status> {
        if let Some((mut file, missing)) = self.spilling.take() {
            let bytes = self.buffer.split_to(missing.min(self.buffer.len()));
            file.write_all(&bytes).map_err(temporary_file_failure)?;
            if bytes.len() < missing {
                self.spilling = Some((file, missing - bytes.len()));
                return Ok(false);
            }
            self.ready = large::parts_of(file, self.largest_chunk as u64)?;
            return Ok(true);
        }
        let mut rest = &self.buffer[..];
        let length = match prost::decode_length_delimiter(&mut rest) {
            Ok(length) if length <= rest.len() || length > self.largest_chunk => length,
            Err(_) if self.buffer.len() >= LONGEST_VARINT => return Err(malformed()),
            _ => return Ok(false),
        };
        self.buffer.advance(self.buffer.len() - rest.len());
        if length > self.largest_chunk {
            let file = (self.create_file)().map_err(temporary_file_failure)?;
            self.spilling = Some((file, length));
        } else {
            let chunk = Chunk::decode(self.buffer.split_to(length).freeze());
            let chunk = chunk.map_err(|_| malformed())?;
            self.ready.push_back(DumpPart::Chunk(chunk));
        }
        Ok(true)
    }

    pub fn finish(&self) -> Result<(), Status> {
        let is_complete = self.buffer.is_empty() && self.spilling.is_none();
        is_complete.then_some(()).ok_or_else(malformed)
    }
}

pub fn temporary_file_failure(error: io::Error) -> Status {
    let message = format!("cannot keep a large document in a temporary file: {error}");
    match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            Status::resource_exhausted(message)
        }
        _ => Status::internal(message),
    }
}

/// One document of a chunk.
pub struct Packed<'chunk> {
    pub uri: &'chunk str,
    pub record: u64,
    pub rows: &'chunk [u8],
}

pub fn unpack(chunk: &Chunk) -> Result<Vec<Packed<'_>>, Status> {
    let mut before = NewDocument::default();
    let documents = chunk.documents.iter().map(|document| {
        let start = std::mem::replace(&mut before, *document);
        Some(Packed {
            uri: (chunk.uris).get(start.uri_end as usize..document.uri_end as usize)?,
            record: document.record,
            rows: (chunk.rows).get(start.rows_end as usize..document.rows_end as usize)?,
        })
    });
    documents.collect::<Option<_>>().ok_or_else(malformed)
}

/// Makes a chunk of documents whose rows use one list of names.
#[derive(Default)]
pub struct Packing {
    chunk: Chunk,
    rows: Vec<u8>,
}

impl Packing {
    pub fn add(&mut self, document: &Packed<'_>, sequence_number: u64) {
        self.rows.extend_from_slice(document.rows);
        self.chunk.uris.push_str(document.uri);
        self.chunk.documents.push(NewDocument {
            sequence_number,
            record: document.record,
            rows_end: self.rows.len() as u64,
            uri_end: self.chunk.uris.len() as u64,
        });
    }

    pub fn bytes(&self) -> usize {
        self.rows.len() + self.chunk.uris.len()
    }

    pub fn finish(self, names: Vec<u8>) -> Chunk {
        Chunk {
            names,
            rows: self.rows.into(),
            ..self.chunk
        }
    }
}
