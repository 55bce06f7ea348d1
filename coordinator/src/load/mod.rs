//! Loading a stream of files on every core, in bounded memory.
//!
//! ```text
//! requests ─ dispatcher ─► jobs ─ parsers ─► chunks ─ batcher ─► batches ─ writers ─► shards
//!            (async)              (threads)                               (threads)
//! ```
//!
//! Every queue is short, so the slowest stage holds back those before it, and in the end the
//! client. Files get their places in document order from the dispatcher. After that, the order in
//! which things happen changes nothing. A parser sends the pieces of a large document to its shard
//! itself, and a writer then has it stored.

mod batcher;
mod budget;
mod dispatcher;
mod file;
mod parser;
mod progress;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use foldhash::HashSet;
use parking_lot::Mutex;
use tamarack_document::reader::{Encoding, Limits, Mode, Options};
use tamarack_proto::v1::{LoadOptions, LoadRequest, LoadResponse, Problem};
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use crate::blocking::on_own_thread;
use crate::catalog::Collection;
use crate::collections::{Collections, Layout};
use crate::commit::{Commit, Failure, require_versions};
use crate::indexes::{change, report};
use crate::write::{self, Documents, WriteSet, Written, replacement};
use batcher::{Batch, Batcher};
pub(crate) use budget::Budget;
use dispatcher::Dispatcher;
use file::File;
use parser::Parser;
use progress::Progress;
use replacement::LoadedFile;

/// Parsing is several times quicker than indexing, so these keep every writer busy.
const MOST_PARSERS: usize = 4;
const MOST_WRITERS: usize = 6;

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// One more than there are cores, as each spends some of its time waiting for the disk.
fn writers() -> usize {
    (cores() + 1).min(MOST_WRITERS)
}

pub(crate) fn start(
    collections: Arc<Collections>,
    budget: Arc<Budget>,
    limits: Limits,
    requests: impl Stream<Item = Result<LoadRequest, Status>> + Send + Unpin + 'static,
) -> impl Stream<Item = Result<LoadResponse, Status>> + Send + 'static {
    let (progress, responses) = Progress::new();
    tokio::spawn(async move {
        let run = run(collections, budget, limits, requests, progress.clone());
        tokio::select! {
            outcome = run => progress.conclude(outcome),
            () = progress.abandoned() => {}
        }
    });
    responses
}

async fn run(
    collections: Arc<Collections>,
    budget: Arc<Budget>,
    limits: Limits,
    mut requests: impl Stream<Item = Result<LoadRequest, Status>> + Unpin,
    progress: Progress,
) -> Result<(), Status> {
    let mut first = requests.try_next().await?.unwrap_or_default();
    let options = first.options.take().unwrap_or_default();
    let is_complete = Arc::new(AtomicBool::new(false));
    let requests = tokio_stream::once(Ok(first)).chain(requests).map({
        let (options, is_complete) = (options.clone(), Arc::clone(&is_complete));
        move |request| check_request(request?, &options, &is_complete)
    });
    let (jobs, queue) = flume::bounded(1);
    let dispatcher = Dispatcher::new(Arc::clone(&collections.catalog), jobs.clone());
    let dispatching = {
        let is_complete = Arc::clone(&is_complete);
        async move {
            let outcome = dispatcher.run(requests).await;
            // Until the queue ends, no commit begins. The last request may have been taken only in part.
            is_complete.fetch_and(outcome.is_ok(), Ordering::Relaxed);
            drop(jobs);
            outcome
        }
    };
    let working = on_own_thread(move || {
        let load = Load::new(collections, &options, limits, progress)?;
        match options.atomic {
            true => load.run_atomically(queue, &budget, &is_complete),
            false => load.run(queue, &budget),
        }?;
        load.warn_of_specification();
        Ok(())
    });
    tokio::try_join!(dispatching, working).map(drop)
}

/// `is_complete` is set while the latest request is one that ends an atomic load.
fn check_request(
    request: LoadRequest,
    options: &LoadOptions,
    is_complete: &AtomicBool,
) -> Result<LoadRequest, Status> {
    let differs = |later: &LoadOptions| later != options && *later != LoadOptions::default();
    let fault = if is_complete.swap(false, Ordering::Relaxed) {
        "no request may follow the one with `commit`"
    } else if request.options.as_ref().is_some_and(differs) {
        "a load keeps the options of its first request"
    } else if request.commit && !options.atomic {
        "`commit` ends an atomic load, and this one is not atomic"
    } else {
        is_complete.store(request.commit, Ordering::Relaxed);
        return Ok(request);
    };
    Err(Status::invalid_argument(fault))
}

type BatchWriter<'load> =
    &'load (dyn Fn(&mut Batch<'_>, &mut Written) -> Result<(), Status> + Sync);

/// What the threads of one load share.
struct Load {
    collections: Arc<Collections>,
    collection: Arc<Collection>,
    reading: Options,
    reads_external_files: bool,
    /// Whether the load came with the specification that is in force.
    has_declared: bool,
    /// The URIs of the files of which a document was not stored.
    incomplete: Mutex<HashSet<String>>,
    progress: Progress,
}

impl Load {
    fn new(
        collections: Arc<Collections>,
        options: &LoadOptions,
        limits: Limits,
        progress: Progress,
    ) -> Result<Load, Status> {
        let mut reading = reading_options(options, limits).map_err(Status::invalid_argument)?;
        let LoadOptions {
            shards, replicas, ..
        } = *options;
        collections.catalog.refresh()?;
        if options.atomic {
            require_versions(&collections, "an atomic load")?;
        }
        let layout = Layout { shards, replicas };
        let collection =
            change::declare_if_new(&collections, &options.collection, layout, &options.indexes)?;
        reading.limits = write::limits_for(&collections, &collection, limits);
        let in_force = collection.declared.current.as_ref();
        let has_declared = in_force.is_some_and(|it| it.text == options.indexes);
        if !options.indexes.is_empty() && !has_declared {
            let name = &collection.name;
            let cause = format!(
                "the collection '{name}' exists, and keeps its index specification; `index apply` changes that"
            );
            progress.warn("", cause);
        }
        if replicas != 0 && replicas != collection.replicas {
            let name = &collection.name;
            let cause = format!("the collection '{name}' exists, and keeps its number of replicas");
            progress.warn("", cause);
        }
        if options.shards != 0 && options.shards != collection.shards {
            let Collection { name, shards, .. } = &*collection;
            let cause = format!("the collection '{name}' exists, and keeps its shards: {shards}");
            progress.warn("", cause);
        }
        Ok(Load {
            collections,
            collection,
            reading,
            reads_external_files: options.external_files,
            has_declared,
            incomplete: Mutex::default(),
            progress,
        })
    }

    fn run(&self, jobs: flume::Receiver<Vec<File>>, budget: &Budget) -> Result<(), Status> {
        let files = self.read_all(jobs, budget, &|batch, written| {
            let documents = Documents {
                collection: self.collection.id,
                shard: batch.shard,
                chunks: std::mem::take(&mut batch.chunks),
                upload: batch.upload.take(),
                sequence_number: self.collections.catalog.take_sequence_numbers(1)?.start,
                are_files: true,
                ..Documents::default()
            };
            write::store(&self.collections, documents, written)
        })?;
        // It comes last, so that no old document goes before all of the new ones are stored.
        let incomplete = self.incomplete.lock();
        let version =
            replacement::remove_earlier(&self.collections, &self.collection, files, &incomplete)?;
        self.progress.note_commit(version);
        Ok(())
    }

    fn run_atomically(
        &self,
        jobs: flume::Receiver<Vec<File>>,
        budget: &Budget,
        is_complete: &AtomicBool,
    ) -> Result<(), Status> {
        let (collections, collection) = (&*self.collections, &self.collection);
        let (set, count) = (WriteSet::new(collections, true), AtomicUsize::new(0));
        let interrupted = |failure| match failure {
            Failure::Conflict => Status::aborted(
                "nothing was stored, since another write has used one of the load's unique keys or changed the index specification",
            ),
            failure => failure.into(),
        };
        let files = self.read_all(jobs, budget, &|batch, written| {
            // The rest is only parsed, so that all bad files are reported.
            if self.incomplete.lock().is_empty() {
                let (chunks, upload) = (std::mem::take(&mut batch.chunks), batch.upload.take());
                let documents = chunks
                    .iter()
                    .map(|chunk| chunk.documents.len())
                    .sum::<usize>();
                count.fetch_add(documents + usize::from(upload.is_some()), Ordering::Relaxed);
                written.refused = set
                    .add(collection, batch.shard, chunks, upload)
                    .map_err(interrupted)?;
            }
            Ok(())
        })?;
        let incomplete = self.incomplete.lock();
        if let Some(uri) = incomplete.iter().min() {
            return Err(Status::aborted(format!(
                "nothing was stored, since the load is atomic and {uri} has failed"
            )));
        } else if !is_complete.load(Ordering::Relaxed) {
            return Err(Status::aborted(
                "nothing was stored, since the atomic load ended without its commit",
            ));
        }
        let files = (&files[..], replacement::first_number_of(&files));
        replacement::add_removals(collections, collection, &set, files, &incomplete);
        if !set.is_empty() {
            let (_, read_point) = collections.catalog.sync(0)?;
            let committed = set.commit(
                Commit {
                    read_point,
                    ..Commit::default()
                },
                None,
            );
            self.progress
                .note_commit(committed.map_err(interrupted)?.version);
            self.progress.count_stored(count.into_inner());
        }
        Ok(())
    }

    /// Gives the files that were read to their ends.
    fn read_all(
        &self,
        jobs: flume::Receiver<Vec<File>>,
        budget: &Budget,
        write: BatchWriter<'_>,
    ) -> Result<Vec<LoadedFile>, Status> {
        let files = std::thread::scope(|scope| {
            let (sender, batches) = flume::bounded(0);
            let batcher = Arc::new(Batcher::new(self.collection.shards, budget, sender));
            for _ in 0..writers() {
                let batches = batches.clone();
                named("batch").spawn_scoped(scope, move || self.write_all(&batches, write))?;
            }
            drop(batches);
            let mut parsers = Vec::new();
            for _ in 0..cores().min(MOST_PARSERS) {
                let (jobs, batcher) = (jobs.clone(), Arc::clone(&batcher));
                let parse = move || Parser::new(self, &batcher).run(&jobs);
                parsers.push(named("parse").spawn_scoped(scope, parse)?);
            }
            drop(jobs);
            let mut files = Vec::new();
            for parser in parsers {
                let parsed = parser.join();
                files.extend(parsed.map_err(|_| Status::internal("internal error in parsing"))?);
            }
            if !self.progress.is_stopped() {
                batcher.flush();
            }
            Ok::<_, Status>(files)
        })?;
        self.progress.check().map(|()| files)
    }

    fn warn_of_specification(&self) {
        if self.has_declared {
            // All is stored by now, whatever becomes of counting.
            let warnings =
                report::warnings(&self.collections, &self.collection).unwrap_or_default();
            warnings
                .into_iter()
                .for_each(|cause| self.progress.warn("the index specification", cause));
        }
    }

    fn write_all(&self, batches: &flume::Receiver<Batch<'_>>, write: BatchWriter<'_>) {
        for mut batch in batches {
            if self.progress.is_stopped() {
                continue;
            }
            let mut written = Written::default();
            let outcome = write(&mut batch, &mut written);
            drop(batch.share);
            self.progress.note_commit(written.version);
            self.progress.count_stored(written.stored);
            for (uri, status) in written.refused {
                self.report_refusal(uri, &status);
            }
            if let Err(status) = outcome {
                self.progress.fail(status);
            }
        }
    }

    fn report_refusal(&self, uri: String, status: &Status) {
        let file = match uri.rsplit_once('#') {
            Some((file, _)) if self.reading.split.is_some() => file,
            _ => &uri,
        };
        self.incomplete.lock().insert(file.to_owned());
        self.progress.report(Problem {
            uri,
            cause: status.message().to_owned(),
            ..Problem::default()
        });
    }
}

fn named(name: &str) -> std::thread::Builder {
    std::thread::Builder::new().name(name.to_owned())
}

fn reading_options(options: &LoadOptions, limits: Limits) -> Result<Options, String> {
    let split = (!options.split.is_empty()).then(|| options.split.parse());
    let encoding = (!options.encoding.is_empty()).then(|| {
        let label = &options.encoding;
        Encoding::for_label(label).ok_or_else(|| format!("'{label}' is not a known encoding"))
    });
    Ok(Options {
        mode: Mode::Forgiving,
        split: split.transpose()?,
        encoding: encoding.transpose()?,
        external_files: None,
        limits,
    })
}
