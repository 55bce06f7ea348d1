//! Sending a large document to its shard a piece at a time, ahead of the write that stores it.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use tamarack_document::reader::Limits;
use tamarack_document::{Outline, Piece, PiecedDocument, ReadError};
use tamarack_proto::dump::temporary_file_failure;
use tamarack_proto::shard::{ShardId, UploadPiece, UploadedDocument, WriteRequest, WriteResponse};
use tamarack_proto::{Feature, Reply};
use tonic::Status;

use super::keys::checks_of;
use crate::catalog::Collection;
use crate::collections::Collections;

/// The memory up to which a document is sent whole.
pub fn whole_bytes(collections: &Collections, limits: &Limits) -> u64 {
    match collections.catalog.allows(Feature::Pieces) {
        true if collections.catalog.is_shared() => limits.whole_bytes(),
        true => limits.whole_bytes_in_one_process(),
        false => u64::MAX,
    }
}

/// Dropping it discards the pieces, if the shard still has them.
pub struct Upload<'collections> {
    collections: &'collections Collections,
    shard: ShardId,
    document: UploadedDocument,
    /// The write of the latest piece, which goes on while the next is read.
    pending: Option<Reply<WriteResponse>>,
    /// Kept if the collection has keys to compute from the document.
    copy: Option<LocalCopy>,
}

impl<'collections> Upload<'collections> {
    pub fn begin(
        collections: &'collections Collections,
        collection: &Collection,
        uri: &str,
        sequence_number: u64,
        record: u64,
    ) -> Result<Self, Status> {
        let upload = collections.catalog.take_sequence_numbers(1)?.start;
        let current = collections.catalog.by_id(collection.id);
        let copy = match checks_of(current.as_ref().unwrap_or(collection))?.is_empty() {
            true => None,
            false => Some(LocalCopy::new(collections)?),
        };
        Ok(Upload {
            collections,
            shard: collection.shard_id(collection.shard_of(uri)),
            document: UploadedDocument {
                upload,
                uri: uri.to_owned(),
                sequence_number,
                record,
                ..UploadedDocument::default()
            },
            pending: None,
            copy,
        })
    }

    pub fn shard(&self) -> u32 {
        self.shard.number
    }

    pub fn document(&self) -> &UploadedDocument {
        &self.document
    }

    pub(super) fn copy(&self) -> Option<&LocalCopy> {
        self.copy.as_ref()
    }

    pub fn add(&mut self, piece: &Piece<'_>) -> Result<(), Status> {
        let data = piece.encode();
        if let Some(copy) = &mut self.copy {
            copy.add(&data)?;
        }
        self.wait()?;
        self.document.bytes += data.len() as u64;
        self.pending = Some(self.send(WriteRequest {
            piece: Some(UploadPiece {
                upload: self.document.upload,
                index: self.document.pieces,
                data: data.into(),
            }),
            ..WriteRequest::default()
        })?);
        self.document.pieces += 1;
        Ok(())
    }

    /// Returns once the shard has every piece that was added.
    pub(super) fn wait(&mut self) -> Result<(), Status> {
        self.pending.take().map_or(Ok(()), |it| it().map(drop))
    }

    fn send(&self, request: WriteRequest) -> Result<Reply<WriteResponse>, Status> {
        Ok(self.collections.shards.write(WriteRequest {
            shard: Some(self.shard),
            sequence_number: self.collections.catalog.take_sequence_numbers(1)?.start,
            ..request
        }))
    }
}

/// A write that succeeds may leave the pieces too: a shard does not apply one that a client repeats.
impl Drop for Upload<'_> {
    fn drop(&mut self) {
        self.wait().ok();
        // A shard that cannot be reached now finds the upload abandoned later.
        let discard = WriteRequest {
            discards: vec![self.document.upload],
            ..WriteRequest::default()
        };
        self.send(discard).and_then(|reply| reply()).ok();
    }
}

/// An upload's pieces, end to end in a temporary file.
pub(super) struct LocalCopy {
    file: Arc<File>,
    /// Where each piece starts, and then where the last ends.
    offsets: Vec<u64>,
    outline: Outline,
}

impl LocalCopy {
    fn new(collections: &Collections) -> Result<LocalCopy, Status> {
        let file = collections.catalog.temporary_file();
        Ok(LocalCopy {
            file: Arc::new(file.map_err(temporary_file_failure)?),
            offsets: vec![0],
            outline: Outline::default(),
        })
    }

    fn add(&mut self, piece: &[u8]) -> Result<(), Status> {
        let start = self.offsets[self.offsets.len() - 1];
        let written = self.file.write_all_at(piece, start);
        written.map_err(temporary_file_failure)?;
        self.offsets.push(start + piece.len() as u64);
        let added = self.outline.add(piece);
        added.map_err(|error| Status::internal(error.to_string()))
    }

    pub fn document(&self) -> Result<impl PiecedDocument + use<>, ReadError> {
        let (file, offsets) = (Arc::clone(&self.file), self.offsets.clone());
        self.outline.clone().into_document(move |index| {
            let (start, end) = (offsets[index], offsets[index + 1]);
            let mut piece = vec![0; (end - start) as usize];
            let read = file.read_exact_at(&mut piece, start);
            read.map(|()| piece).map_err(ReadError::new)
        })
    }
}
