//! A backup's folder.
//!
//! ```text
//! DIR/manifest.json      the format version, each collection's name, layout and count, the modules
//! DIR/collection-N.zst   the dump of the Nth collection, from 0
//! DIR/collection-N.toml  its index specification, which may be empty
//! DIR/collection-N.gone.zst  in an increment: the URIs of the documents that are gone, one a line
//! DIR/SHA256SUMS         of all the others, as `sha256sum` writes them
//! ```
//!
//! The checksums are written last, so a backup that has them is complete.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::path::Path;

use ring::digest::{Context, SHA256};
use serde::{Deserialize, Serialize};
use tamarack_durable::files;
use tamarack_proto::dump::check_format;

use crate::failure::{Failure, Outcome};

/// Version 1 has no versions and no increments.
const FORMAT: u64 = 2;
const MANIFEST: &str = "manifest.json";
const CHECKSUMS: &str = "SHA256SUMS";

/// A field that this release does not know may hold something that it would fail to restore.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    format: u64,
    /// Of the database; 0 if it had none.
    #[serde(default)]
    pub version: u64,
    pub collections: Vec<Entry>,
    /// By their namespaces.
    pub modules: BTreeMap<String, String>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub name: String,
    pub shards: u32,
    pub documents: u64,
    pub dump_format: u32,
    /// These three are as the API has them.
    #[serde(default)]
    pub created: u64,
    #[serde(default)]
    pub places: u64,
    #[serde(default)]
    pub history_seconds: Option<u64>,
    /// In an increment: the version of the backup that it follows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub since: Option<u64>,
}

pub fn dump_name(index: usize) -> String {
    format!("collection-{index}.zst")
}

pub fn removals_name(index: usize) -> String {
    format!("collection-{index}.gone.zst")
}

pub fn specification_name(index: usize) -> String {
    format!("collection-{index}.toml")
}

fn checksum(path: &Path) -> io::Result<String> {
    let mut file = BufReader::with_capacity(1 << 20, File::open(path)?);
    let mut hash = Context::new(&SHA256);
    while let bytes @ [_, ..] = file.fill_buf()? {
        hash.update(bytes);
        let length = bytes.len();
        file.consume(length);
    }
    let digest = hash.finish();
    Ok(digest
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect())
}

pub fn write_synced(path: &Path, text: &str) -> Outcome {
    let write = || {
        let mut file = File::create_new(path)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        files::sync_entry(path)
    };
    write().map_err(|error| Failure::at(path, error))
}

impl Manifest {
    pub fn new(modules: BTreeMap<String, String>) -> Manifest {
        Manifest {
            format: FORMAT,
            version: 0,
            collections: Vec::new(),
            modules,
        }
    }

    /// All collections or the one of this name, each with the number that its files have.
    pub fn entries(&self, only: Option<&str>) -> Vec<(usize, &Entry)> {
        let all = self.collections.iter().enumerate();
        all.filter(|(_, entry)| only.is_none_or(|name| entry.name == name))
            .collect()
    }

    pub fn entry(&self, name: &str) -> Option<(usize, &Entry)> {
        self.entries(Some(name)).pop()
    }

    /// Each file's name, with its line of the checksums.
    fn checksum_lines(
        &self,
        folder: &Path,
        only: Option<&str>,
    ) -> impl Iterator<Item = Outcome<(String, String)>> {
        let entries = self.entries(only).into_iter();
        let files = entries.flat_map(|(index, entry)| {
            let removals = entry.since.map(|_| removals_name(index));
            [dump_name(index), specification_name(index)]
                .into_iter()
                .chain(removals)
        });
        [MANIFEST.to_owned()].into_iter().chain(files).map(|name| {
            let path = folder.join(&name);
            let sum = checksum(&path).map_err(|error| Failure::at(&path, error))?;
            Ok((format!("{sum}  {name}\n"), name))
        })
    }

    /// Completes the backup, whose other files must be on disk.
    pub fn write(&self, folder: &Path) -> Outcome {
        let json =
            serde_json::to_string_pretty(self).map_err(|error| Failure::at(folder, error))?;
        write_synced(&folder.join(MANIFEST), &(json + "\n"))?;
        let lines = self.checksum_lines(folder, None).map(|line| Ok(line?.0));
        write_synced(
            &folder.join(CHECKSUMS),
            &lines.collect::<Outcome<String>>()?,
        )
    }

    /// Succeeds only if every file of the backup is there and sound, or those of the `only`
    /// collection.
    pub fn read(folder: &Path, only: Option<&str>) -> Outcome<Manifest> {
        let manifest = Manifest::read_some(folder, only)?;
        match only.filter(|name| manifest.entry(name).is_none()) {
            Some(name) => Err(Failure::at(
                folder,
                format!("the backup has no collection '{name}'"),
            )),
            None => Ok(manifest),
        }
    }

    /// Checks none of its collections' files.
    pub fn read_alone(folder: &Path) -> Outcome<Manifest> {
        // No collection has an empty name.
        Manifest::read_some(folder, Some(""))
    }

    /// As [`Self::read`], for a backup that may lack the collection.
    pub fn read_some(folder: &Path, only: Option<&str>) -> Outcome<Manifest> {
        let read = |name| match fs::read(folder.join(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(Failure::at(
                folder,
                format!("this is no complete backup: it has no {name}"),
            )),
            bytes => bytes.map_err(|error| Failure::at(&folder.join(name), error)),
        };
        let damaged =
            |cause: String| Failure::at(folder, format!("the backup is damaged: {cause}"));
        let unreadable = |error| damaged(format!("{MANIFEST}: {error}"));
        let json: serde_json::Value =
            serde_json::from_slice(&read(MANIFEST)?).map_err(unreadable)?;
        if let Some(format) = json["format"]
            .as_u64()
            .filter(|format| !(1..=FORMAT).contains(format))
        {
            let cause = format!(
                "the backup has format version {format}, and this release reads up to version {FORMAT}"
            );
            return Err(Failure::at(folder, cause));
        }
        let manifest: Manifest = serde_json::from_value(json).map_err(unreadable)?;
        let checksums = read(CHECKSUMS)?;
        let checksums: HashSet<_> = checksums.split_inclusive(|&byte| byte == b'\n').collect();
        for line in manifest.checksum_lines(folder, only) {
            let (line, name) = line?;
            if !checksums.contains(line.as_bytes()) {
                return Err(damaged(format!("{name} does not match {CHECKSUMS}")));
            }
        }
        for (_, entry) in manifest.entries(only) {
            check_format(entry.dump_format)?;
        }
        Ok(manifest)
    }
}
