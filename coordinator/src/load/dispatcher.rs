//! Turning requests into jobs for the parsers: whole files in groups, longer ones as streams.

use std::sync::Arc;

use tamarack_proto::v1::{FilePiece, LoadRequest};
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use super::file::File;
use crate::blocking::blocking;
use crate::catalog::Catalog;

const GROUP_BYTES: usize = 512 << 10;
/// How far the client may run ahead of the parser within a file.
const QUEUED_PIECES: usize = 8;

pub struct Dispatcher {
    catalog: Arc<dyn Catalog>,
    jobs: flume::Sender<Vec<File>>,
    group: Vec<File>,
    group_bytes: usize,
    /// Takes the pieces of the file that has not ended yet.
    open_file: Option<flume::Sender<FilePiece>>,
}

impl Dispatcher {
    pub fn new(catalog: Arc<dyn Catalog>, jobs: flume::Sender<Vec<File>>) -> Dispatcher {
        Dispatcher {
            catalog,
            jobs,
            group: Vec::new(),
            group_bytes: 0,
            open_file: None,
        }
    }

    pub async fn run(
        mut self,
        mut requests: impl Stream<Item = Result<LoadRequest, Status>> + Unpin,
    ) -> Result<(), Status> {
        // The parsers hang up only on a failure, which is theirs to report.
        while !self.jobs.is_disconnected()
            && let Some(request) = requests.try_next().await?
        {
            self.dispatch(request.pieces).await?;
        }
        Ok(())
    }

    async fn dispatch(&mut self, pieces: Vec<FilePiece>) -> Result<(), Status> {
        let mut sequence_numbers = 0..0;
        let count = pieces.len() as u64;
        for piece in pieces {
            // A piece with a URI begins a file, even if the one before it never ended.
            let open_file = self.open_file.take().filter(|_| piece.uri.is_empty());
            if let Some(file) = open_file {
                if !piece.external_files.is_empty() {
                    let message = "external files go with a file's first piece";
                    return Err(Status::invalid_argument(message));
                }
                let is_last = piece.last;
                // A parser that has met a fault takes no more of the file.
                file.send_async(piece).await.ok();
                self.open_file = (!is_last).then_some(file);
                continue;
            }
            if sequence_numbers.is_empty() {
                let catalog = Arc::clone(&self.catalog);
                sequence_numbers = blocking(move || catalog.take_sequence_numbers(count)).await?;
            }
            self.begin_file(piece, sequence_numbers.start).await;
            sequence_numbers.start += 1;
        }
        self.send_group().await;
        Ok(())
    }

    async fn begin_file(&mut self, first: FilePiece, sequence_number: u64) {
        let (open_file, rest) = (!first.last).then(|| flume::bounded(QUEUED_PIECES)).unzip();
        self.open_file = open_file;
        self.group_bytes += first.data.len();
        self.group.push(File {
            sequence_number,
            first,
            rest,
        });
        if self.open_file.is_some() || self.group_bytes >= GROUP_BYTES {
            self.send_group().await;
        }
    }

    async fn send_group(&mut self) {
        if !self.group.is_empty() {
            self.group_bytes = 0;
            self.jobs
                .send_async(std::mem::take(&mut self.group))
                .await
                .ok();
        }
    }
}
