//! Storing a dump in a collection with any number of shards.
//!
//! Documents are distributed by their URIs as they are, without being parsed or decoded. They get
//! new places in document order, in the order in which they come. If increments follow, each
//! place is the one in the dump, moved by one distance for all. Only a large document is decoded, to
//! be cut into pieces.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::thread::{Scope, ScopedJoinHandle};

use tamarack_document::encoding::decode_names;
use tamarack_document::reader::Limits;
use tamarack_document::streamed::FragmentDecoder;
use tamarack_document::varint::Decoder;
use tamarack_document::{Piece, ReadError};
use tamarack_proto::dump::{
    DumpPart, DumpReader, LargeDocument, Packed, Packing, check_format, unpack,
};
use tamarack_proto::shard::Chunk;
use tamarack_proto::v1::{DeleteRequest, RestoreRequest, RestoreResponse};
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use crate::blocking::on_own_thread;
use crate::catalog::{Collection, name_or_default};
use crate::collections::Collections;
use crate::write::{
    self, BATCH_WEIGHT, DOCUMENT_WEIGHT, Documents, Upload, WAITING_WEIGHT, Written, check_uri,
};

const WRITES_AT_ONCE: usize = 3;
/// Restores must not use up the sequence numbers.
const MOST_PLACES: u64 = 1 << 48;
/// What a row takes in a shard's memory, beside its text.
const ROW_WEIGHT: usize = 16;

pub async fn run(
    collections: Arc<Collections>,
    limits: Limits,
    mut requests: impl Stream<Item = Result<RestoreRequest, Status>> + Unpin,
) -> Result<RestoreResponse, Status> {
    let first = requests.try_next().await?.unwrap_or_default();
    check_format(first.format)?;
    if first.places > MOST_PLACES {
        return Err(Status::invalid_argument("no dump has so many places"));
    }
    let (name, places) = (first.collection.clone(), first.places);
    let (sender, pieces) = flume::bounded(2);
    let relay = async move {
        let (name, format) = (first.collection.clone(), first.format);
        let requests = requests.map(|request| check_later(request?, &name, format));
        let mut requests = tokio_stream::once(Ok(first)).chain(requests);
        while let Some(request) = requests.try_next().await?
            && sender.send_async(request).await.is_ok()
        {}
        Ok(())
    };
    let storing = on_own_thread(move || {
        std::thread::scope(|threads| store(&collections, (&name, places), limits, pieces, threads))
    });
    let (documents, ()) = tokio::try_join!(storing, relay)?;
    Ok(RestoreResponse { documents })
}

fn check_later(request: RestoreRequest, name: &str, format: u32) -> Result<RestoreRequest, Status> {
    let is_same = ["", name_or_default(name)].contains(&request.collection.as_str())
        && [0, format].contains(&request.format);
    is_same.then_some(request).ok_or_else(|| {
        Status::invalid_argument("a restore keeps the collection and format of its first request")
    })
}

fn store<'scope>(
    collections: &'scope Collections,
    (name, places): (&str, u64),
    limits: Limits,
    pieces: flume::Receiver<RestoreRequest>,
    threads: &'scope Scope<'scope, '_>,
) -> Result<u64, Status> {
    collections.catalog.refresh()?;
    let collection = collections.find(name)?;
    let declared = &collection.declared;
    if (declared.current.iter().chain(&declared.next)).any(|it| !it.text.is_empty()) {
        return Err(Status::failed_precondition(
            "the collection has an index specification; restore the documents first, then apply it",
        ));
    }
    let limits = write::limits_for(collections, &collection, limits);
    let mut batcher = ShardBatcher {
        collections,
        waiting: vec![Batch::default(); collection.shards as usize],
        collection,
        places: (places > 0)
            .then(|| collections.catalog.take_sequence_numbers(places))
            .transpose()?,
        threads,
        writes: VecDeque::new(),
    };
    let largest_chunk = write::whole_bytes(collections, &limits);
    let mut dump = DumpReader::new(largest_chunk, || collections.catalog.temporary_file());
    let mut documents = 0;
    for piece in pieces {
        if piece.begins_increment {
            dump.finish()?;
            batcher.write_all()?;
        }
        if batcher.places.is_none() && (piece.begins_increment || !piece.removed.is_empty()) {
            return Err(Status::invalid_argument(
                "increments need `places` in the first request",
            ));
        } else if !piece.removed.is_empty() {
            let (collection, uris) = (name.to_owned(), piece.removed);
            write::delete(
                collections,
                DeleteRequest {
                    collection,
                    uris,
                    ..DeleteRequest::default()
                },
            )?;
        }
        dump.push(&piece.data);
        while let Some(part) = dump.take()? {
            match part {
                DumpPart::Chunk(chunk) => {
                    batcher.distribute(&chunk)?;
                    documents += chunk.documents.len() as u64;
                }
                DumpPart::Large(document) => {
                    batcher.upload(&document, limits.piece_bytes as usize)?;
                    documents += 1;
                }
            }
        }
    }
    dump.finish()?;
    batcher.write_all()?;
    Ok(documents)
}

#[derive(Clone, Default)]
struct Batch {
    chunks: Vec<Chunk>,
    weight: usize,
}

struct ShardBatcher<'scope, 'database> {
    collections: &'scope Collections,
    threads: &'scope Scope<'scope, 'database>,
    collection: Arc<Collection>,
    /// The sequence numbers that stand for the dumps' own.
    places: Option<Range<u64>>,
    /// By shard.
    waiting: Vec<Batch>,
    writes: VecDeque<ScopedJoinHandle<'scope, Result<(), Status>>>,
}

fn malformed(error: ReadError) -> Status {
    Status::invalid_argument(error.to_string())
}

fn weight_of(document: &Packed<'_>) -> Result<usize, ReadError> {
    let mut rows = Decoder::new(document.rows);
    Ok(rows.text()?.len() + ROW_WEIGHT * rows.count()? + DOCUMENT_WEIGHT)
}

impl<'scope> ShardBatcher<'scope, '_> {
    fn numbers_for(&self, dumped: impl ExactSizeIterator<Item = u64>) -> Result<Vec<u64>, Status> {
        let Some(places) = &self.places else {
            return Ok(self
                .collections
                .catalog
                .take_sequence_numbers(dumped.len() as u64)?
                .collect());
        };
        let moved =
            dumped.map(|it| Some(places.start.saturating_add(it)).filter(|it| places.contains(it)));
        (moved.collect::<Option<_>>())
            .ok_or_else(|| Status::invalid_argument("a document of the dump lies beyond `places`"))
    }

    fn write_all(&mut self) -> Result<(), Status> {
        (0..self.waiting.len()).try_for_each(|shard| self.write(shard))?;
        self.wait_for_all_but(0)
    }

    fn distribute(&mut self, chunk: &Chunk) -> Result<(), Status> {
        let documents = unpack(chunk)?;
        let sequence_numbers =
            self.numbers_for(chunk.documents.iter().map(|it| it.sequence_number))?;
        let mut parts: Vec<(Packing, usize)> =
            self.waiting.iter().map(|_| Default::default()).collect();
        for (document, sequence_number) in documents.iter().zip(sequence_numbers) {
            check_uri(document.uri).map_err(Status::invalid_argument)?;
            let (part, weight) = &mut parts[self.collection.shard_of(document.uri) as usize];
            *weight += weight_of(document).map_err(malformed)?;
            part.add(document, sequence_number);
        }
        for (shard, (part, weight)) in parts.into_iter().enumerate().filter(|(_, it)| it.1 > 0) {
            if self.waiting[shard].weight + weight > BATCH_WEIGHT {
                self.write(shard)?;
            }
            self.waiting[shard]
                .chunks
                .push(part.finish(chunk.names.clone()));
            self.waiting[shard].weight += weight;
        }
        while self.waiting.iter().map(|batch| batch.weight).sum::<usize>() > WAITING_WEIGHT {
            let heaviest = (0..self.waiting.len()).max_by_key(|&it| self.waiting[it].weight);
            self.write(heaviest.unwrap_or(0))?;
        }
        Ok(())
    }

    fn upload(&mut self, document: &LargeDocument, piece_bytes: usize) -> Result<(), Status> {
        let LargeDocument { uri, record, .. } = document;
        check_uri(uri).map_err(Status::invalid_argument)?;
        let names = decode_names(&mut Decoder::new(&document.names)).map_err(malformed)?;
        let mut rows = FragmentDecoder::new(|| document.rows(), names.into()).map_err(malformed)?;
        let (collections, collection) = (self.collections, &self.collection);
        let sequence_number = self.numbers_for([document.sequence_number].into_iter())?[0];
        let mut upload = Upload::begin(collections, collection, uri, sequence_number, *record)?;
        while let Some(fragment) = rows.next_fragment(piece_bytes).map_err(malformed)? {
            upload.add(&Piece::of_table(&fragment.table))?;
        }
        self.start_write(upload.shard(), Vec::new(), Some(upload))
    }

    fn write(&mut self, shard: usize) -> Result<(), Status> {
        let chunks = std::mem::take(&mut self.waiting[shard]).chunks;
        if chunks.is_empty() {
            return Ok(());
        }
        self.start_write(shard as u32, chunks, None)
    }

    fn start_write(
        &mut self,
        shard: u32,
        chunks: Vec<Chunk>,
        upload: Option<Upload<'scope>>,
    ) -> Result<(), Status> {
        self.wait_for_all_but(WRITES_AT_ONCE - 1)?;
        let collections = self.collections;
        let documents = Documents {
            collection: self.collection.id,
            shard,
            chunks,
            upload,
            sequence_number: collections.catalog.take_sequence_numbers(1)?.start,
            ..Documents::default()
        };
        let store_all = move || {
            let mut written = Written::default();
            write::store(collections, documents, &mut written)?;
            written.refused.pop().map_or(Ok(()), |(uri, status)| {
                let message = format!("{uri}: {}", status.message());
                Err(Status::new(status.code(), message))
            })
        };
        let thread = std::thread::Builder::new().spawn_scoped(self.threads, store_all)?;
        self.writes.push_back(thread);
        Ok(())
    }

    fn wait_for_all_but(&mut self, left: usize) -> Result<(), Status> {
        let done = self.writes.len().saturating_sub(left);
        self.writes.drain(..done).try_for_each(|thread| {
            let panicked = |_| Status::internal("internal error in a write");
            thread.join().map_err(panicked)?
        })
    }
}
