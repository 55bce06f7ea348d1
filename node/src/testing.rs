//! What the unit tests of several modules share.

use tamarack_document::encoding::{Packer, decode_names};
use tamarack_document::reader::{Flow, Options, Part, Reader};
use tamarack_document::varint::Decoder;
use tamarack_index::SegmentBuilder;
use tamarack_proto::shard::{
    Chunk, CommitStep, NewDocument, UploadPiece, UploadedDocument, WriteRequest,
};

use crate::declared::Declared;
use crate::shard::Shard;
use crate::sink::UNCHECKED;
use crate::snapshot::LiveSegment;
use crate::staging::Staging;

/// Of one document, whose URI is `a`.
fn chunk(xml: &str, sequence_number: u64) -> Chunk {
    let (mut packer, mut rows) = (Packer::default(), Vec::new());
    let read = Reader::new().read(xml.as_bytes(), &Options::default(), |document| {
        let all = 0..document.rows().len();
        packer.pack_rows(document.rows(), all, document.names().names(), &mut rows);
        Flow::Continue
    });
    read.unwrap();
    let document = NewDocument {
        sequence_number,
        record: 0,
        rows_end: rows.len() as u64,
        uri_end: 1,
    };
    Chunk {
        names: packer.finish(),
        rows: rows.into(),
        uris: "a".to_owned(),
        documents: vec![document],
    }
}

pub fn builder(xml: &str) -> SegmentBuilder {
    let (chunk, mut builder) = (chunk(xml, 0), SegmentBuilder::default());
    let names = builder.intern_names(&decode_names(&mut Decoder::new(&chunk.names)).unwrap());
    builder
        .add(Default::default(), &chunk.uris, &chunk.rows, &names)
        .unwrap();
    builder
}

pub fn put(sequence_number: u64) -> WriteRequest {
    WriteRequest {
        chunks: vec![chunk("<a/>", sequence_number)],
        sequence_number,
        ..WriteRequest::default()
    }
}

/// The writes that store a document as `a`, with a piece for each row. They take the sequence
/// numbers from `upload` on.
pub fn put_in_pieces(xml: &str, upload: u64) -> Vec<WriteRequest> {
    let (mut options, mut writes) = (Options::default(), Vec::new());
    options.limits.piece_bytes = 1;
    let read = Reader::new().read_in_pieces(xml.as_bytes(), &options, 0, |part| {
        let index = writes.len() as u32;
        let mut write = WriteRequest {
            sequence_number: upload + u64::from(index),
            ..WriteRequest::default()
        };
        if let Part::Piece(piece) = part {
            let data = piece.encode().into();
            write.piece = Some(UploadPiece {
                upload,
                index,
                data,
            });
        } else {
            write.uploaded = Some(UploadedDocument {
                upload,
                pieces: index,
                bytes: xml.len() as u64,
                uri: "a".to_owned(),
                sequence_number: upload,
                record: 0,
            });
        }
        writes.push(write);
        Flow::Continue
    });
    read.unwrap();
    writes
}

pub fn delete(sequence_number: u64) -> WriteRequest {
    WriteRequest {
        deletions: vec!["a".to_owned()],
        sequence_number,
        ..WriteRequest::default()
    }
}

/// The write as a commit of one step, whose version is its sequence number.
pub fn with_version(write: WriteRequest) -> WriteRequest {
    WriteRequest {
        step: CommitStep::Commit.into(),
        version: write.sequence_number,
        ..write
    }
}

/// As a segment of its own.
pub fn add_document(shard: &Shard, xml: &str) {
    let staged =
        Staging::new(shard, Declared::of(&shard.store).unwrap(), UNCHECKED).build(builder(xml));
    let added = shard.edit(|edit| {
        edit.add(LiveSegment::of(staged?), Vec::new());
        Ok(())
    });
    added.unwrap();
}
