//! A file on its way from the dispatcher to a parser.

use std::io::{self, BufRead, Read};

use bytes::{Buf, Bytes};
use tamarack_document::reader::ExternalFiles;
use tamarack_proto::v1::{ExternalFile, FilePiece};

use super::progress::Progress;

pub struct File {
    /// Its place in document order.
    pub sequence_number: u64,
    pub first: FilePiece,
    /// Unless the first piece is the last.
    pub rest: Option<flume::Receiver<FilePiece>>,
}

/// A file's bytes. They end in an error unless the client said that the file was complete.
pub struct Content<'load> {
    data: Bytes,
    is_last: bool,
    failure: String,
    rest: Option<flume::Receiver<FilePiece>>,
    progress: &'load Progress,
}

impl<'load> Content<'load> {
    pub fn new(file: File, progress: &'load Progress) -> Content<'load> {
        progress.count_read(file.first.data.len());
        Content {
            data: file.first.data,
            is_last: file.first.last,
            failure: file.first.failure,
            rest: file.rest,
            progress,
        }
    }
}

impl BufRead for Content<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.data.is_empty() {
            if !self.failure.is_empty() {
                return Err(io::Error::other(self.failure.clone()));
            }
            if self.is_last {
                break;
            }
            let piece = self.rest.as_ref().and_then(|rest| rest.recv().ok());
            let piece =
                piece.ok_or_else(|| io::Error::other("the file's last piece was not sent"))?;
            self.progress.count_read(piece.data.len());
            (self.data, self.is_last, self.failure) = (piece.data, piece.last, piece.failure);
        }
        Ok(&self.data)
    }

    fn consume(&mut self, bytes: usize) {
        self.data.advance(bytes);
    }
}

impl Read for Content<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

/// The DTDs and entities that came with a file.
pub struct SentFiles(pub Vec<ExternalFile>);

impl ExternalFiles for SentFiles {
    fn read(&self, path: &str) -> Result<Vec<u8>, String> {
        match self.0.iter().find(|file| file.path == path) {
            Some(file) if file.failure.is_empty() => Ok(file.data.clone()),
            Some(file) => Err(file.failure.clone()),
            None => Err("it was not sent with the document".to_owned()),
        }
    }
}
