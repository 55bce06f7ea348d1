//! Putting a backup into a database that has no collection.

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
use crate::connection::{Connection, Place};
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
    let place = (!check).then(|| Place::required(target)).transpose()?;
    let manifest = Manifest::read(folder)?;
    let Some(place) = place else {
        say(format_args!(
            "The backup is sound, with {}.",
            summary(&manifest)
        ));
        return Ok(());
    };
    place.run(IfMissing::Create, Limits::default(), async |connection| {
        check_empty(connection).await?;
        check_modules(connection, &manifest).await?;
        create(connection, UNFINISHED, 1, layout).await?;
        let mut made = Vec::new();
        let outcome = fill(connection, folder, &manifest, layout, &mut made).await;
        if outcome.is_ok() {
            let declared = declare(connection, folder, &manifest).await;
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
    say(format_args!("Restored {}.", summary(&manifest)));
    Ok(())
}

async fn check_empty(connection: &mut Connection) -> Outcome {
    let collections = connection.list_collections().await?.collections;
    let cause = match collections.first() {
        None => return Ok(()),
        Some(_) if collections.iter().any(|it| it.name == UNFINISHED) => {
            "another restore is running, or was cut off; if so, delete every collection".to_owned()
        }
        Some(collection) => format!("it has the collection {:?}", collection.name),
    };
    Err(Failure::Fault(format!(
        "the database is not empty: {cause}"
    )))
}

async fn check_modules(connection: &mut Connection, manifest: &Manifest) -> Outcome {
    let stored = stored_modules(connection).await?;
    let differs = |(namespace, text): &(String, String)| {
        (manifest.modules.get(namespace)).is_some_and(|own| own != text)
    };
    match stored.into_iter().find(differs) {
        Some((namespace, _)) => Err(Failure::Fault(format!(
            "the database is not empty: it has another module with the namespace {namespace}"
        ))),
        None => Ok(()),
    }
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
    manifest: &'backup Manifest,
    layout: &Layout,
    made: &mut Vec<&'backup str>,
) -> Outcome {
    for (index, entry) in manifest.collections.iter().enumerate() {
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
