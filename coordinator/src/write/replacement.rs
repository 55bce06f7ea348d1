//! Removing what is left of the earlier versions of a load's files.
//!
//! A file's documents are the one with its URI and those with the URIs of its records, however they
//! came to be stored. Those whose URIs the new version has too were replaced as it was written.

use foldhash::HashSet;
use tamarack_proto::shard::{Trim, WriteRequest};
use tamarack_proto::{Feature, record_number};
use tonic::Status;

use crate::catalog::Collection;
use crate::collections::{Collections, all_succeeded, on_every_shard};

const FILES_IN_A_WRITE: usize = 10_000;

/// A file that was read to its end.
pub struct LoadedFile {
    pub uri: String,
    pub sequence_number: u64,
    /// 0 if it was not split.
    pub records: u64,
}

/// Of a file that is `incomplete`, no earlier document goes that may hold what was not stored.
pub fn remove_earlier(
    collections: &Collections,
    collection: &Collection,
    mut files: Vec<LoadedFile>,
    incomplete: &HashSet<String>,
) -> Result<(), Status> {
    files.retain(|file| file.records > 0 || !incomplete.contains(&file.uri));
    // A file may have the URI of another's record.
    let is_record = |(_, suffix): &(&str, &str)| record_number(suffix.as_bytes()).is_some();
    let failed_records = incomplete.iter().filter_map(|uri| uri.rsplit_once('#'));
    let owners: HashSet<&str> = failed_records.filter(is_record).map(|it| it.0).collect();
    files.retain(|file| !owners.contains(file.uri.as_str()));
    let first_number = files
        .iter()
        .map(|file| file.sequence_number)
        .min()
        .unwrap_or(0);
    let by_uri = collections.catalog.allows(Feature::TrimByUri);
    let trim = |file: &LoadedFile| Trim {
        uri: file.uri.clone(),
        // A load that does not split makes no records, so shards can pass over all of its segments.
        sequence_number: match file.records {
            0 => first_number,
            _ => file.sequence_number,
        },
        records: file.records,
        by_uri,
    };
    for files in files.chunks(FILES_IN_A_WRITE) {
        let trims: Vec<Trim> = files.iter().map(trim).collect();
        let mut wholes = vec![Vec::new(); collection.shards as usize];
        for trim in &trims {
            if trim.records > 0 && !incomplete.contains(&trim.uri) {
                wholes[collection.shard_of(&trim.uri) as usize].push(trim.clone());
            }
        }
        let sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
        all_succeeded(on_every_shard(collection, |number| {
            collections.shards.write(WriteRequest {
                shard: Some(collection.shard_id(number)),
                trims: trims.clone(),
                retirements: std::mem::take(&mut wholes[number as usize]),
                sequence_number,
                ..WriteRequest::default()
            })
        }))?;
    }
    Ok(())
}
