//! The commands `backup`, `restore` and `dump`.
//!
//! A backup holds documents and not shards, so it fits any layout, and its indexes are built anew.
//! The files are the client's: a server never writes to a path that it is given.

mod declarations;
mod dump;
mod manifest;
mod restore;

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use tamarack_durable::files;
use tamarack_proto::v1::{Collection, DumpRequest, DumpResponse};
use tokio_stream::StreamExt;

use crate::arguments::Target;
use crate::collections::covered;
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::terminal::{counted, say};
use declarations::Declarations;
pub use dump::dump;
use manifest::{Entry, Manifest, dump_name, specification_name, write_synced};
pub use restore::restore;

/// Each document is read once, so a larger cache would be of no use.
const SCAN_CACHE_BYTES: u64 = 128 << 20;

pub fn backup(target: &Target, folder: &Path) -> Outcome {
    let manifest = Location::required(target)?.run_scan(SCAN_CACHE_BYTES, async |connection| {
        let collections = covered(connection, target).await?;
        let declared = Declarations::fetch(connection, &collections).await?;
        create_empty_folder(folder)?;
        let mut manifest = Manifest::new(declared.modules);
        for (index, collection) in collections.into_iter().enumerate() {
            let path = folder.join(dump_name(index));
            let saved = save(connection, collection, &path).await;
            if saved.is_err() {
                // They are of no use, and would keep the next attempt out of the folder.
                for index in 0..=index {
                    fs::remove_file(folder.join(dump_name(index))).ok();
                }
            }
            manifest.collections.push(saved?);
        }
        for (index, text) in declared.specifications.iter().enumerate() {
            write_synced(&folder.join(specification_name(index)), text)?;
        }
        Ok(manifest)
    })?;
    manifest.write(folder)?;
    say(format_args!(
        "Backed up {}.",
        summary(&manifest.collections)
    ));
    Ok(())
}

fn summary<'backup>(entries: impl IntoIterator<Item = &'backup Entry>) -> String {
    let counts: Vec<u64> = entries.into_iter().map(|entry| entry.documents).collect();
    let documents = counted(counts.iter().sum(), "document");
    format!(
        "{documents} in {}",
        counted(counts.len() as u64, "collection")
    )
}

/// So nothing is overwritten, and no link that was there is followed.
fn create_empty_folder(folder: &Path) -> Outcome {
    let at_folder = |error| Failure::at(folder, error);
    files::create_folder(folder).map_err(at_folder)?;
    let mut entries = folder.read_dir().map_err(at_folder)?;
    match entries.all(|entry| entry.is_ok_and(|entry| entry.file_name() == "lost+found")) {
        true => Ok(()),
        false => Err(Failure::at(
            folder,
            "this folder is not empty; give a new one",
        )),
    }
}

/// Hands each piece of a collection's dump to `take`. Gives its format and its number of documents.
async fn receive(
    connection: &mut Connection,
    collection: &str,
    mut take: impl FnMut(&DumpResponse) -> Outcome,
) -> Outcome<(u32, u64)> {
    let collection = collection.to_owned();
    let mut responses = connection.dump(DumpRequest { collection }).await?;
    while let Some(response) = responses.try_next().await? {
        take(&response)?;
        if let Some(documents) = response.documents {
            return Ok((response.format, documents));
        }
    }
    Err(Failure::Fault("the server ended the dump early".to_owned()))
}

async fn save(connection: &mut Connection, collection: Collection, path: &Path) -> Outcome<Entry> {
    let at_file = |error| Failure::at(path, error);
    let file = File::create_new(path).map_err(at_file)?;
    let mut file = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL).map_err(at_file)?;
    let write = |piece: &DumpResponse| file.write_all(&piece.data).map_err(at_file);
    let (dump_format, documents) = receive(connection, &collection.name, write).await?;
    file.finish()
        .and_then(|file| file.sync_all())
        .map_err(at_file)?;
    Ok(Entry {
        name: collection.name,
        shards: collection.shards.len() as u32,
        documents,
        dump_format,
    })
}
