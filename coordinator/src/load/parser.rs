//! One parsing thread: files in, and chunks for each shard out.

use std::sync::Arc;

use tamarack_document::Builder;
use tamarack_document::reader::{Flow, Options, Part, Reader, SplitName, Summary};
use tamarack_proto::v1::Problem;

use super::Load;
use super::batcher::Batcher;
use super::file::{Content, File, SentFiles};
use crate::write::replacement::LoadedFile;
use crate::write::{OpenChunk, Upload, check_uri, push_uri, whole_bytes};

/// The chunks are flushed when they weigh this much together.
const HELD_WEIGHT: usize = 4 << 20;
/// Input that keeps bringing new names must not make the reader's table grow without end.
const MOST_NAMES_KEPT: usize = 20_000;

pub(super) struct Parser<'load, 'budget> {
    load: &'budget Load,
    reader: Reader,
    chunks: Chunks<'load, 'budget>,
    loaded: Vec<LoadedFile>,
}

/// An open chunk for each shard.
struct Chunks<'load, 'budget> {
    batcher: &'load Batcher<'budget>,
    open: Vec<OpenChunk>,
    weight: usize,
    /// Set when the reader is to begin a new table of names, which needs new chunks.
    needs_new_names: bool,
}

impl<'load, 'budget> Parser<'load, 'budget> {
    pub fn new(load: &'budget Load, batcher: &'load Batcher<'budget>) -> Self {
        let open = (0..load.collection.shards).map(|_| OpenChunk::default());
        Parser {
            load,
            reader: Reader::new(),
            chunks: Chunks {
                batcher,
                open: open.collect(),
                weight: 0,
                needs_new_names: false,
            },
            loaded: Vec::new(),
        }
    }

    /// Returns the files that were read to their ends and gave a document.
    pub fn run(mut self, jobs: &flume::Receiver<Vec<File>>) -> Vec<LoadedFile> {
        for file in jobs.iter().flatten() {
            if self.load.progress.is_stopped() {
                break;
            }
            if let Err(problem) = self.parse(file) {
                self.load.incomplete.lock().insert(problem.uri.clone());
                self.load.progress.report(problem);
            }
        }
        self.chunks.flush();
        self.loaded
    }

    fn parse(&mut self, mut file: File) -> Result<(), Problem> {
        let Load {
            collections,
            collection,
            progress,
            ..
        } = self.load;
        let (file_uri, sequence_number) =
            (std::mem::take(&mut file.first.uri), file.sequence_number);
        check_uri(&file_uri).map_err(|cause| Problem {
            uri: file_uri.clone(),
            cause,
            ..Problem::default()
        })?;
        let with_files = self.load.reads_external_files.then(|| Options {
            external_files: Some(Arc::new(SentFiles(std::mem::take(
                &mut file.first.external_files,
            )))),
            ..self.load.reading.clone()
        });
        let options = with_files.as_ref().unwrap_or(&self.load.reading);
        let (mut records, mut uri, mut upload) = (0, String::new(), None);
        let take = |part: Part<'_>| {
            let record = options.split.is_some().then_some(records + 1);
            uri.clear();
            push_uri(&mut uri, &file_uri, record);
            let flow = match part {
                Part::Document(document) => {
                    let chunk = &mut self.chunks.open[collection.shard_of(&uri) as usize];
                    let before = chunk.weight;
                    chunk.add(document, &uri, sequence_number, record);
                    self.chunks.weight += chunk.weight - before;
                    self.chunks.flow_after(document)
                }
                Part::Piece(piece) => {
                    let mut send = || {
                        progress.check()?;
                        let begun = upload.take().map(Ok).unwrap_or_else(|| {
                            // The open chunks use names that the reader is about to forget.
                            self.chunks.flush();
                            let record = record.unwrap_or(0);
                            Upload::begin(collections, collection, &uri, sequence_number, record)
                        })?;
                        upload.insert(begun).add(&piece)
                    };
                    let sent = send().map_err(|status| progress.fail(status));
                    return sent.map_or(Flow::Stop, |()| Flow::Continue);
                }
                Part::EndOfPieces => {
                    if let Some(upload) = upload.take() {
                        self.chunks.batcher.add_upload(upload);
                    }
                    Flow::ForgetNames
                }
            };
            records += 1;
            if record.is_some() {
                self.chunks.flush_if_due();
            }
            flow
        };
        let content = Content::new(file, progress);
        let whole_bytes = whole_bytes(collections, &options.limits);
        let read = (self.reader).read_in_pieces(content, options, whole_bytes, take);
        drop(upload);
        // Flushing may mean waiting, which is best done once the reader has freed the document.
        self.chunks.flush_if_due();
        match read {
            Ok(_) if progress.is_stopped() => {}
            Ok(summary) => self.conclude(file_uri, sequence_number, summary),
            Err(error) => {
                // What the bad file has left in the reader may be large.
                self.reader = Reader::new();
                self.chunks.flush();
                return Err(Problem {
                    uri: file_uri,
                    line: error.line,
                    column: error.column,
                    cause: error.explanation(),
                    records_stored: records,
                    warning: false,
                });
            }
        }
        Ok(())
    }

    fn conclude(&mut self, uri: String, sequence_number: u64, summary: Summary) {
        for warning in summary.warnings {
            self.load.progress.warn(&uri, warning);
        }
        let records = match (&self.load.reading.split, summary.documents) {
            (None, _) => 0,
            (Some(name), 0) => {
                let cause = no_match(name, &summary.frequent_names);
                return self.load.progress.warn(&uri, cause);
            }
            (Some(_), records) => records,
        };
        self.loaded.push(LoadedFile {
            uri,
            sequence_number,
            records,
        });
    }
}

fn no_match(name: &SplitName, frequent_names: &[(String, u64)]) -> String {
    let names = frequent_names
        .iter()
        .map(|(name, count)| format!("{name} ({count})"));
    let names = names.collect::<Vec<_>>().join(", ");
    format!("no element is named {name}; the commonest names are {names}")
}

impl Chunks<'_, '_> {
    /// Says how the reader is to go on after a document that has been added.
    fn flow_after(&mut self, document: &Builder) -> Flow {
        let is_large = document.rows().bytes_in_memory() > HELD_WEIGHT;
        self.needs_new_names = is_large || document.names().names().len() > MOST_NAMES_KEPT;
        if self.needs_new_names {
            Flow::ForgetNames
        } else {
            Flow::Continue
        }
    }

    fn flush_if_due(&mut self) {
        if self.needs_new_names || self.weight >= HELD_WEIGHT {
            self.flush();
        }
    }

    fn flush(&mut self) {
        (self.weight, self.needs_new_names) = (0, false);
        for (shard, chunk) in (0..).zip(&mut self.open) {
            if chunk.weight > 0 {
                self.batcher.add(shard, std::mem::take(chunk));
            }
        }
    }
}
