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

use foldhash::HashSet;
use parking_lot::Mutex;
use tamarack_document::reader::{Encoding, Limits, Mode, Options};
use tamarack_proto::v1::{LoadOptions, LoadRequest, LoadResponse, Problem};
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use crate::blocking::on_own_thread;
use crate::catalog::Collection;
use crate::collections::{Collections, Layout};
use crate::indexes::{change, report};
use crate::write::{self, Documents, Written, replacement};
use batcher::{Batch, Batcher};
pub(crate) use budget::Budget;
use dispatcher::Dispatcher;
use file::File;
use parser::Parser;
use progress::Progress;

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
    let requests = requests.map({
        let options = options.clone();
        move |request| check_later(request?, &options)
    });
    let (jobs, queue) = flume::bounded(1);
    let dispatcher = Dispatcher::new(Arc::clone(&collections.catalog), jobs);
    let dispatching = dispatcher.run(tokio_stream::once(Ok(first)).chain(requests));
    let working = on_own_thread(move || {
        Load::new(collections, &options, limits, progress)?.run(queue, &budget)
    });
    tokio::try_join!(dispatching, working).map(drop)
}

fn check_later(request: LoadRequest, options: &LoadOptions) -> Result<LoadRequest, Status> {
    let differs = |later: &LoadOptions| later != options && *later != LoadOptions::default();
    match request.options.as_ref().is_some_and(differs) {
        true => Err(Status::invalid_argument(
            "a load keeps the options of its first request",
        )),
        false => Ok(request),
    }
}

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
        let files = std::thread::scope(|scope| {
            let (sender, batches) = flume::bounded(0);
            let batcher = Arc::new(Batcher::new(self.collection.shards, budget, sender));
            for _ in 0..writers() {
                let batches = batches.clone();
                named("batch").spawn_scoped(scope, move || self.write_all(&batches))?;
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
        self.progress.check()?;
        // It comes last, so that no old document goes before all of the new ones are stored.
        let incomplete = self.incomplete.lock();
        replacement::remove_earlier(&self.collections, &self.collection, files, &incomplete)?;
        if self.has_declared {
            // All is stored by now, whatever becomes of counting.
            let warnings =
                report::warnings(&self.collections, &self.collection).unwrap_or_default();
            warnings
                .into_iter()
                .for_each(|cause| self.progress.warn("the index specification", cause));
        }
        Ok(())
    }

    fn take_sequence_number(&self) -> Result<u64, Status> {
        Ok(self.collections.catalog.take_sequence_numbers(1)?.start)
    }

    fn write_all(&self, batches: &flume::Receiver<Batch<'_>>) {
        for batch in batches {
            if self.progress.is_stopped() {
                continue;
            }
            let mut written = Written::default();
            let outcome = self.take_sequence_number().and_then(|sequence_number| {
                let documents = Documents {
                    collection: self.collection.id,
                    shard: batch.shard,
                    chunks: batch.chunks,
                    upload: batch.upload,
                    sequence_number,
                    request_id: String::new(),
                    are_files: true,
                };
                write::store(&self.collections, documents, &mut written)
            });
            drop(batch.share);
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
