//! Removing what is left of the earlier versions of a load's files.
//!
//! A file's documents are the one with its URI and those with the URIs of its records, however they
//! came to be stored. Those whose URIs the new version has too were replaced as it was written.

use foldhash::HashSet;
use tamarack_proto::shard::Trim;
use tamarack_proto::{Feature, record_number};
use tonic::Status;

use super::WriteSet;
use crate::catalog::Collection;
use crate::collections::Collections;
use crate::commit::Commit;

const FILES_IN_A_WRITE: usize = 10_000;

/// A file that was read to its end.
pub struct LoadedFile {
    pub uri: String,
    pub sequence_number: u64,
    /// 0 if it was not split.
    pub records: u64,
}

/// Of a file that is `incomplete`, no earlier document goes that may hold what was not stored. Gives
/// the version of the last commit.
pub fn remove_earlier(
    collections: &Collections,
    collection: &Collection,
    mut files: Vec<LoadedFile>,
    incomplete: &HashSet<String>,
) -> Result<u64, Status> {
    files.retain(|file| file.records > 0 || !incomplete.contains(&file.uri));
    // A file may have the URI of another's record.
    let is_record = |(_, suffix): &(&str, &str)| record_number(suffix.as_bytes()).is_some();
    let failed_records = incomplete.iter().filter_map(|uri| uri.rsplit_once('#'));
    let owners: HashSet<&str> = failed_records.filter(is_record).map(|it| it.0).collect();
    files.retain(|file| !owners.contains(file.uri.as_str()));
    let (first_number, mut version) = (first_number_of(&files), 0);
    for files in files.chunks(FILES_IN_A_WRITE) {
        let set = WriteSet::new(collections, true);
        add_removals(
            collections,
            collection,
            &set,
            (files, first_number),
            incomplete,
        );
        version = set.commit(Commit::default(), None)?.version;
    }
    Ok(version)
}

pub fn first_number_of(files: &[LoadedFile]) -> u64 {
    files
        .iter()
        .map(|file| file.sequence_number)
        .min()
        .unwrap_or(0)
}

/// The number is the first of the whole load.
pub fn add_removals(
    collections: &Collections,
    collection: &Collection,
    set: &WriteSet<'_>,
    (files, first_number): (&[LoadedFile], u64),
    incomplete: &HashSet<String>,
) {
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
    let trims: Vec<Trim> = files.iter().map(trim).collect();
    for shard in (0..collection.shards).filter(|_| !trims.is_empty()) {
        set.edit(collection, shard, |write| write.trims.clone_from(&trims));
    }
    for trim in trims
        .into_iter()
        .filter(|it| it.records > 0 && !incomplete.contains(&it.uri))
    {
        set.edit(collection, collection.shard_of(&trim.uri), |write| {
            write.retirements.push(trim)
        });
    }
}
