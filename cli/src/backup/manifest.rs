//! A backup's folder.
//!
//! ```text
//! DIR/manifest.json      the format version, each collection's name, layout and count, the modules
//! DIR/collection-N.zst   the dump of the Nth collection, from 0
//! DIR/collection-N.toml  its index specification, which may be empty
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

const FORMAT: u64 = 1;
const MANIFEST: &str = "manifest.json";
const CHECKSUMS: &str = "SHA256SUMS";

/// A field that this release does not know may hold something that it would fail to restore.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    format: u64,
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
}

pub fn dump_name(index: usize) -> String {
    format!("collection-{index}.zst")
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

    /// Each file's name, with its line of the checksums.
    fn checksum_lines(
        &self,
        folder: &Path,
        only: Option<&str>,
    ) -> impl Iterator<Item = Outcome<(String, String)>> {
        let entries = self.entries(only).into_iter();
        let files = entries.flat_map(|(index, _)| [dump_name(index), specification_name(index)]);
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
        if let Some(format) = json["format"].as_u64().filter(|&format| format != FORMAT) {
            let cause = format!(
                "the backup has format version {format}, and this release reads version {FORMAT}"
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
        let entries = manifest.entries(only);
        if let Some(name) = only.filter(|_| entries.is_empty()) {
            let cause = format!("the backup has no collection '{name}'");
            return Err(Failure::at(folder, cause));
        }
        for (_, entry) in entries {
            check_format(entry.dump_format)?;
        }
        Ok(manifest)
    }
}
