//! Putting a backup into a database that has no collection, or one of its collections into any.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use tamarack_document::reader::Limits;
use tamarack_proto::v1::{CreateCollectionRequest, DeleteCollectionRequest, RestoreRequest};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::declarations::{declare, stored_modules};
use super::manifest::{Entry, Manifest, dump_name};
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
        folder,
        layout,
        check,
        target,
    } = &arguments;
    let place = (!check).then(|| Location::required(target)).transpose()?;
    let only = target.only_collection();
    let manifest = Manifest::read(folder, only)?;
    let entries = manifest.entries(only);
    let contents = summary(entries.iter().map(|&(_, entry)| entry));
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
        let modules = missing_modules(connection, &manifest, only).await?;
        create(connection, UNFINISHED, 1, layout).await?;
        let mut made = Vec::new();
        let outcome = fill(connection, folder, &entries, layout, &mut made).await;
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
    folder: &Path,
    entries: &[(usize, &'backup Entry)],
    layout: &Layout,
    made: &mut Vec<&'backup str>,
) -> Outcome {
    for &(index, entry) in entries {
        let shards = layout.shards.unwrap_or(entry.shards);
        create(connection, &entry.name, shards, layout).await?;
        made.push(&entry.name);
        send(connection, entry, folder.join(dump_name(index))).await?;
    }
    Ok(())
}

async fn send(connection: &mut Connection, entry: &Entry, path: PathBuf) -> Outcome {
    let (queue, requests) = mpsc::channel(2);
    let mut request = RestoreRequest {
        collection: entry.name.clone(),
        format: entry.dump_format,
        data: Vec::new(),
    };
    let file = File::open(&path);
    let reading = tokio::task::spawn_blocking(move || {
        let mut file = zstd::Decoder::new(file?)?;
        while (&mut file)
            .take(PIECE_BYTES)
            .read_to_end(&mut request.data)?
            > 0
            && queue.blocking_send(std::mem::take(&mut request)).is_ok()
        {}
        Ok(())
    });
    let stored = connection
        .restore(ReceiverStream::new(requests))
        .await?
        .documents;
    let read: io::Result<()> = reading.await.unwrap_or_else(|error| Err(error.into()));
    read.map_err(|error| Failure::at(&path, error))?;
    if stored != entry.documents {
        let cause = format!(
            "it has {stored} documents, and should have {}",
            entry.documents
        );
        return Err(Failure::at(&path, cause));
    }
    Ok(())
}
