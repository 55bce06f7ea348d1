//! The bytes of a dump: chunks of documents in document order, each after its length as a varint.
//!
//! Documents stay in their stored form, since XML would lose which attributes a DTD made IDs.

use bytes::{Buf, BytesMut};
use prost::Message;
use tonic::Status;

use crate::shard::{Chunk, NewDocument};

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

/// Puts chunks together from pieces of any size.
#[derive(Default)]
pub struct Chunks(BytesMut);

impl Chunks {
    pub fn push(&mut self, piece: &[u8]) {
        self.0.extend_from_slice(piece);
    }

    /// The next chunk, if all of it is there.
    pub fn take(&mut self) -> Result<Option<Chunk>, Status> {
        let mut rest = &self.0[..];
        let length = match prost::decode_length_delimiter(&mut rest) {
            Ok(length) if length <= rest.len() => length,
            Err(_) if self.0.len() >= LONGEST_VARINT => return Err(malformed()),
            _ => return Ok(None),
        };
        self.0.advance(self.0.len() - rest.len());
        let chunk = Chunk::decode(self.0.split_to(length).freeze());
        chunk.map(Some).map_err(|_| malformed())
    }

    pub fn finish(self) -> Result<(), Status> {
        self.0.is_empty().then_some(()).ok_or_else(malformed)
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
