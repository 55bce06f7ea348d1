//! Putting a backup into a database that has no collection, or one of its collections into any.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::PathBuf;

use tamarack_document::reader::Limits;
use tamarack_proto::v1::{
    CreateCollectionRequest, DeleteCollectionRequest, RestoreRequest, UpdateCollectionRequest,
};
use tamarack_proto::versions::DEFAULT_HISTORY_SECONDS;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::chain::{Chain, Link};
use super::declarations::{declare, stored_modules};
use super::manifest::{Manifest, dump_name, removals_name};
use super::summary;
use crate::arguments::{Layout, RestoreArguments};
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::folder::IfMissing;
use crate::terminal::say;

/// An empty collection of this name exists while a restore runs. So one that was killed does not
/// pass for whole, and two cannot run at once.
const UNFINISHED: &str = "unfinished restore";
const PIECE_BYTES: u64 = 512 << 10;

pub fn restore(arguments: RestoreArguments) -> Outcome {
    let RestoreArguments {
        folders,
        layout,
        check,
        target,
    } = &arguments;
    let place = (!check).then(|| Location::required(target)).transpose()?;
    let only = target.only_collection();
    let chain = Chain::read(folders, only)?;
    let ((folder, manifest), collections) = (chain.last(), chain.collections(only)?);
    let entries = manifest.entries(only);
    let mut contents = summary(collections.iter().map(|links| links[0].entry));
    if collections.iter().any(|links| links.len() > 1) {
        contents += ", and the later changes";
    }
    let Some(place) = place else {
        match only {
            Some(name) => say(format_args!(
                "The backup of '{name}' is sound, with {contents}."
            )),
            None => say(format_args!("The backup is sound, with {contents}.")),
        }
        return Ok(());
    };
    place.run(IfMissing::Create, Limits::default(), async |connection| {
        check_room(connection, only).await?;
        let modules = missing_modules(connection, manifest, only).await?;
        create(connection, UNFINISHED, 1, layout).await?;
        let mut made = Vec::new();
        let outcome = fill(connection, &collections, layout, &mut made).await;
        if outcome.is_ok() {
            let declared = declare(connection, folder, modules, &entries).await;
            return remove(connection, UNFINISHED).await.and(declared);
        }
        for name in made.into_iter().chain([UNFINISHED]) {
            if remove(connection, name).await.is_err() {
                say("warning: what was restored so far could not be removed");
                break;
            }
        }
        outcome
    })?;
    say(format_args!("Restored {contents}."));
    Ok(())
}

async fn check_room(connection: &mut Connection, only: Option<&str>) -> Outcome {
    let collections = connection.list_collections().await?.collections;
    let has = |name: &str| collections.iter().any(|it| it.name == name);
    let cause = match (only, collections.first()) {
        _ if has(UNFINISHED) => format!(
            "the database is not empty: another restore is running, or was cut off; if so, delete \
             the collections that it was restoring, and {UNFINISHED:?}"
        ),
        (Some(name), _) if has(name) => format!("the collection '{name}' exists already"),
        (None, Some(first)) => format!(
            "the database is not empty: it has the collection {:?}",
            first.name
        ),
        _ => return Ok(()),
    };
    Err(Failure::Fault(cause))
}

/// The texts of the backup's modules that the database lacks. None of its own is replaced, since
/// its other collections may need them.
async fn missing_modules(
    connection: &mut Connection,
    manifest: &Manifest,
    only: Option<&str>,
) -> Outcome<Vec<String>> {
    let (stored, mut missing) = (stored_modules(connection).await?, Vec::new());
    for (namespace, text) in &manifest.modules {
        match stored.get(namespace) {
            None => missing.push(text.clone()),
            Some(own) if own == text => {}
            Some(_) if only.is_some() => say(format_args!(
                "warning: the database keeps its module {namespace}, which differs from the backup's"
            )),
            Some(_) => {
                return Err(Failure::Fault(format!(
                    "the database is not empty: it has another module with the namespace {namespace}"
                )));
            }
        }
    }
    Ok(missing)
}

async fn create(connection: &mut Connection, name: &str, shards: u32, layout: &Layout) -> Outcome {
    let request = CreateCollectionRequest {
        collection: name.to_owned(),
        shards,
        replicas: layout.replicas.unwrap_or(0),
    };
    Ok(connection.create_collection(request).await?)
}

async fn remove(connection: &mut Connection, name: &str) -> Outcome {
    let collection = name.to_owned();
    Ok(connection
        .delete_collection(DeleteCollectionRequest { collection })
        .await?)
}

async fn fill<'backup>(
    connection: &mut Connection,
    collections: &[Vec<Link<'backup>>],
    layout: &Layout,
    made: &mut Vec<&'backup str>,
) -> Outcome {
    for links in collections {
        let entry = links[links.len() - 1].entry;
        let shards = layout.shards.unwrap_or(entry.shards);
        create(connection, &entry.name, shards, layout).await?;
        made.push(&entry.name);
        send(connection, links).await?;
        if entry
            .history_seconds
            .is_some_and(|it| it != DEFAULT_HISTORY_SECONDS)
        {
            let (collection, history_seconds) = (entry.name.clone(), entry.history_seconds);
            connection
                .update_collection(UpdateCollectionRequest {
                    collection,
                    history_seconds,
                })
                .await?;
        }
    }
    Ok(())
}

/// Fills requests, and sends each until nobody takes any more.
struct Sender {
    queue: mpsc::Sender<RestoreRequest>,
    request: RestoreRequest,
}

impl Sender {
    fn flush(&mut self) -> bool {
        self.queue
            .blocking_send(std::mem::take(&mut self.request))
            .is_ok()
    }

    fn send_removals(&mut self, file: File) -> io::Result<()> {
        self.request.begins_increment = true;
        let mut bytes = 0;
        for uri in BufReader::new(zstd::Decoder::new(file)?).lines() {
            let uri = uri?;
            bytes += uri.len() as u64;
            self.request.removed.push(uri);
            if bytes >= PIECE_BYTES {
                bytes = 0;
                self.flush();
            }
        }
        self.flush();
        Ok(())
    }

    fn send_dump(&mut self, file: File) -> io::Result<()> {
        let mut file = zstd::Decoder::new(file)?;
        while (&mut file)
            .take(PIECE_BYTES)
            .read_to_end(&mut self.request.data)?
            > 0
            && self.flush()
        {}
        Ok(())
    }
}

async fn send(connection: &mut Connection, links: &[Link<'_>]) -> Outcome {
    let (queue, requests) = mpsc::channel(2);
    let places = links
        .iter()
        .map(|it| it.entry.places.max(1))
        .max()
        .filter(|_| links.len() > 1);
    let request = RestoreRequest {
        collection: links[0].entry.name.clone(),
        format: links[0].entry.dump_format,
        places: places.unwrap_or(0),
        ..RestoreRequest::default()
    };
    let paths_of = |link: &Link<'_>| {
        let removals = link
            .entry
            .since
            .map(|_| link.folder.join(removals_name(link.index)));
        (removals, link.folder.join(dump_name(link.index)))
    };
    let paths: Vec<(Option<PathBuf>, PathBuf)> = links.iter().map(paths_of).collect();
    let (mut sender, last) = (Sender { queue, request }, paths[paths.len() - 1].1.clone());
    let reading = tokio::task::spawn_blocking(move || {
        for (removals, dump) in paths {
            if let Some(path) = removals {
                let sent = File::open(&path).and_then(|file| sender.send_removals(file));
                sent.map_err(|error| Failure::at(&path, error))?;
            }
            let sent = File::open(&dump).and_then(|file| sender.send_dump(file));
            sent.map_err(|error| Failure::at(&dump, error))?;
        }
        Ok(())
    });
    let stored = connection
        .restore(ReceiverStream::new(requests))
        .await?
        .documents;
    reading
        .await
        .unwrap_or_else(|error| Err(Failure::at(&last, error)))?;
    let expected: u64 = links.iter().map(|link| link.entry.documents).sum();
    if stored != expected {
        return Err(Failure::at(
            &last,
            format!("it has {stored} documents, and should have {expected}"),
        ));
    }
    Ok(())
}
