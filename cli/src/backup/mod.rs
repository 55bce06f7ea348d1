//! The commands `backup`, `restore` and `dump`.
//!
//! A backup holds documents and not shards, so it fits any layout, and its indexes are built anew.
//! All of its collections are as of one version. The files are the client's: a server never writes to a path that it is given.

mod chain;
mod declarations;
mod dump;
mod manifest;
mod restore;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use tamarack_durable::files;
use tamarack_proto::v1::{Collection, DumpRequest, DumpResponse};
use tokio_stream::StreamExt;

use crate::arguments::BackupArguments;
use crate::collections::covered;
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::terminal::{counted, say};
use declarations::Declarations;
pub use dump::dump;
use manifest::{Entry, Manifest, dump_name, removals_name, specification_name, write_synced};
pub use restore::restore;

/// Each document is read once, so a larger cache would be of no use.
const SCAN_CACHE_BYTES: u64 = 128 << 20;

pub fn backup(arguments: &BackupArguments) -> Outcome {
    let BackupArguments {
        folder,
        since,
        past,
        target,
    } = arguments;
    let earlier = since.as_deref().map(read_earlier).transpose()?;
    let manifest = Location::required(target)?.run_scan(SCAN_CACHE_BYTES, async |connection| {
        let mut collections = covered(connection, target).await?;
        if past.as_of.is_some() {
            // The first must be one that existed then.
            collections.sort_by_key(|collection| collection.created);
        }
        let declared = Declarations::fetch(connection, &collections).await?;
        create_empty_folder(folder)?;
        let mut manifest = Manifest::new(declared.modules);
        let mut specifications = Vec::new();
        for (collection, specification) in collections.into_iter().zip(declared.specifications) {
            let (index, version) = (
                manifest.collections.len(),
                Some(manifest.version).filter(|&it| it > 0),
            );
            if version.is_some_and(|version| version < collection.created) {
                continue;
            }
            let has_it = |it: &&Manifest| {
                it.entry(&collection.name)
                    .is_some_and(|(_, it)| it.created == collection.created)
            };
            let request = DumpRequest {
                collection: collection.name.clone(),
                as_of: if version.is_none() {
                    past.text()
                } else {
                    String::new()
                },
                version,
                since: earlier.as_ref().filter(has_it).map(|it| it.version),
            };
            let saved = save(connection, (collection, request), folder, index).await;
            if saved.is_err() {
                // They are of no use, and would keep the next attempt out of the folder.
                for name in (0..=index).flat_map(|index| [dump_name(index), removals_name(index)]) {
                    fs::remove_file(folder.join(name)).ok();
                }
            }
            let (entry, version) = saved?;
            manifest.collections.push(entry);
            manifest.version = version;
            specifications.push(specification);
        }
        for (index, text) in specifications.iter().enumerate() {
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

fn read_earlier(folder: &Path) -> Outcome<Manifest> {
    let manifest = Manifest::read_alone(folder)?;
    match manifest.version == 0 && !manifest.collections.is_empty() {
        true => Err(Failure::at(
            folder,
            "this backup has no version for another to follow; make a full one",
        )),
        false => Ok(manifest),
    }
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

/// Hands each piece of a collection's dump to `take`, and gives the last.
async fn receive(
    connection: &mut Connection,
    request: DumpRequest,
    mut take: impl FnMut(&DumpResponse) -> Outcome,
) -> Outcome<DumpResponse> {
    let mut responses = connection.dump(request).await?;
    while let Some(response) = responses.try_next().await? {
        take(&response)?;
        if response.documents.is_some() {
            return Ok(response);
        }
    }
    Err(Failure::Fault("the server ended the dump early".to_owned()))
}

struct CompressedFile {
    path: PathBuf,
    encoder: zstd::Encoder<'static, File>,
}

impl CompressedFile {
    fn create(path: PathBuf) -> Outcome<CompressedFile> {
        let encoder = File::create_new(&path)
            .and_then(|file| zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL));
        Ok(CompressedFile {
            encoder: encoder.map_err(|error| Failure::at(&path, error))?,
            path,
        })
    }

    fn write(&mut self, bytes: &[u8]) -> Outcome {
        self.encoder
            .write_all(bytes)
            .map_err(|error| Failure::at(&self.path, error))
    }

    fn finish(self) -> Outcome {
        let synced = self.encoder.finish().and_then(|file| file.sync_all());
        synced.map_err(|error| Failure::at(&self.path, error))
    }
}

/// Gives the version too.
async fn save(
    connection: &mut Connection,
    (collection, request): (Collection, DumpRequest),
    folder: &Path,
    index: usize,
) -> Outcome<(Entry, u64)> {
    let (mut dump, since) = (
        CompressedFile::create(folder.join(dump_name(index)))?,
        request.since,
    );
    let mut removals = since
        .map(|_| CompressedFile::create(folder.join(removals_name(index))))
        .transpose()?;
    let write = |piece: &DumpResponse| {
        if let Some(removals) = &mut removals {
            // No URI has a control character.
            (piece.removed.iter())
                .try_for_each(|uri| removals.write(format!("{uri}\n").as_bytes()))?;
        }
        dump.write(&piece.data)
    };
    let last = receive(connection, request, write).await?;
    [dump]
        .into_iter()
        .chain(removals)
        .try_for_each(CompressedFile::finish)?;
    let entry = Entry {
        name: collection.name,
        shards: collection.shards.len() as u32,
        documents: last.documents(),
        dump_format: last.format,
        created: collection.created,
        places: last.places,
        history_seconds: (last.version > 0).then_some(collection.history_seconds),
        since,
    };
    Ok((entry, last.version))
}
