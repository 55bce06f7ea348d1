//! Reading the inputs one after another, and packing their bytes into requests of an even size.

use std::io::{self, BufRead, Cursor, Read};
use std::sync::Arc;

use bytes::Bytes;
use tamarack_document::reader::{Mode, Options};
use tamarack_proto::v1::{FilePiece, LoadOptions, LoadRequest};
use tokio::sync::mpsc;

use super::archive::{Member, visit_tar, visit_zip};
use super::compression::{BUFFER_BYTES, CountingReader, unpacked};
use super::external::{FolderTree, gather};
use super::inputs::{Input, open};
use super::progress::Progress;
use super::selection::{Format, Selection};
use crate::arguments::ReadingFlags;

const REQUEST_BYTES: usize = 512 << 10;
/// What a piece is taken to cost beyond its data, so that empty files fill a request too.
const PIECE_OVERHEAD_BYTES: usize = 64;

pub struct Sender {
    queue: mpsc::Sender<LoadRequest>,
    request: LoadRequest,
    request_bytes: usize,
    is_atomic: bool,
    selection: Selection,
    most_ratio: u64,
    /// How to read DOCTYPEs, if external files are to be sent.
    doctype_options: Option<Options>,
    progress: Arc<Progress>,
}

impl Sender {
    pub fn new(
        queue: mpsc::Sender<LoadRequest>,
        options: LoadOptions,
        reading: &ReadingFlags,
        selection: Selection,
        progress: Arc<Progress>,
    ) -> Sender {
        let doctype_options = reading.dtd.then(|| Options {
            mode: Mode::Forgiving,
            encoding: reading.encoding,
            limits: reading.limits.limits(),
            ..Options::default()
        });
        Sender {
            queue,
            is_atomic: options.atomic,
            request: LoadRequest {
                options: Some(options),
                ..LoadRequest::default()
            },
            request_bytes: 0,
            selection,
            most_ratio: reading.max_compression_ratio(),
            doctype_options,
            progress,
        }
    }

    pub fn send_all(mut self, inputs: &[Input]) {
        for input in inputs {
            if self.queue.is_closed() {
                return;
            }
            if let Err(error) = self.send_input(input) {
                self.progress.fail(input.path.display(), error);
            }
        }
        // The server knows nothing of a file that could not be opened.
        self.request.commit = self.is_atomic && !self.progress.has_failures();
        self.flush();
    }

    fn send_input(&mut self, input: &Input) -> io::Result<()> {
        let file = open(&input.path)?;
        let most_ratio = self.most_ratio;
        match input.format {
            Format::Zip => visit_zip(file, most_ratio, &mut self.member_visitor(input)),
            Format::Tar => visit_tar(file, most_ratio, &mut self.member_visitor(input)),
            Format::Document => {
                let tree = match self.doctype_options {
                    Some(_) => FolderTree::around(&input.path, input.found_in.as_deref()),
                    None => FolderTree::NONE,
                };
                let progress = Arc::clone(&self.progress);
                let source = CountingReader {
                    source: file,
                    on_read: |bytes| progress.advance(bytes),
                };
                self.send_file(input.path.display().to_string(), &input.uri, source, tree);
                Ok(())
            }
        }
    }

    /// An archive on the command line stands for a folder. One that `--include` found in a folder
    /// stands for a subfolder, of which the XML files are taken too.
    fn member_visitor(&mut self, archive: &Input) -> impl FnMut(Member) {
        let is_subfolder = archive.found_in.is_some();
        let prefix = if is_subfolder {
            format!("{}/", archive.uri)
        } else {
            String::new()
        };
        let archive_bytes = archive.size().unwrap_or(0) as f64;
        move |Member {
                  path,
                  share,
                  content,
              }| {
            let uri = format!("{prefix}{path}");
            let is_taken = Format::of(path) == Format::Document
                && (self.selection.takes(&uri)
                    || (is_subfolder && Selection::XML_FILES.takes(path)));
            let origin = format!("{}/{path}", archive.path.display());
            match content.filter(|_| is_taken) {
                Some(Ok(content)) => self.send_file(origin, &uri, content, FolderTree::NONE),
                Some(Err(error)) => self.progress.fail(origin, error),
                None => self.progress.pass_over(),
            }
            self.progress.advance((share * archive_bytes) as u64);
        }
    }

    /// `origin` is what the user knows the file by.
    fn send_file(&mut self, origin: String, uri: &str, source: impl Read, tree: FolderTree) {
        if !self.progress.lock(uri, origin) {
            return;
        }
        let mut piece = FilePiece {
            uri: uri.to_owned(),
            ..FilePiece::default()
        };
        let sent = unpacked(source, self.most_ratio).and_then(|mut content| {
            let Some(options) = &self.doctype_options else {
                return self.send_content(&mut content, &mut piece);
            };
            let (external_files, start) = gather(&mut content, tree, options.clone())?;
            piece.external_files = external_files;
            self.send_content(&mut Cursor::new(start).chain(content), &mut piece)
        });
        piece.last = true;
        piece.failure = sent
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default();
        self.push(piece);
    }

    /// Sends all but the last piece, which is left in `piece`.
    fn send_content(&mut self, content: &mut dyn BufRead, piece: &mut FilePiece) -> io::Result<()> {
        let mut data = Vec::new();
        let outcome = loop {
            let bytes = match content.fill_buf() {
                Ok([]) => break Ok(()),
                Ok(bytes) => &bytes[..bytes.len().min(BUFFER_BYTES)],
                Err(error) => break Err(error),
            };
            if data.len() >= BUFFER_BYTES / 2 {
                piece.data = Bytes::from(std::mem::take(&mut data));
                self.push(std::mem::take(piece));
                if self.queue.is_closed() || self.progress.is_refused() {
                    break Err(io::Error::other("the rest of the file was not sent"));
                }
            }
            data.extend_from_slice(bytes);
            let length = bytes.len();
            content.consume(length);
        };
        piece.data = Bytes::from(data);
        outcome
    }

    fn push(&mut self, piece: FilePiece) {
        let external_bytes: usize = piece
            .external_files
            .iter()
            .map(|file| file.data.len())
            .sum();
        self.request_bytes +=
            piece.uri.len() + piece.data.len() + external_bytes + PIECE_OVERHEAD_BYTES;
        self.request.pieces.push(piece);
        if self.request_bytes >= REQUEST_BYTES {
            self.flush();
        }
    }

    fn flush(&mut self) {
        self.request_bytes = 0;
        // A closed queue means that the load has failed, which the other thread reports.
        let _ = self.queue.blocking_send(std::mem::take(&mut self.request));
    }
}
