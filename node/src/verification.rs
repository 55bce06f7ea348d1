//! Checking a shard: its files against their checksums, and its indexes against its documents.

use std::io;
use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_document::writer::DocumentWriter;
use tamarack_index::{SegmentCache, SegmentReader};
use tamarack_proto::shard_of;
use xxhash_rust::xxh3::Xxh3Default;

use crate::declared::Declared;
use crate::declared::fields::PASSING_CACHE_BYTES;
use crate::error::Result;
use crate::shard::Shard;
use crate::snapshot::{LiveSegment, Snapshot};
use crate::task::catching_panic;

/// Damage gives [`io::ErrorKind::InvalidData`].
pub fn check(shard: &Shard) -> io::Result<()> {
    shard.store.check()?;
    for live in &shard.contents().segments {
        catching_panic(|| check_indexes(shard, live))?;
    }
    Ok(())
}

/// That every document is on the shard that a lookup of its URI asks. With no `shards`, that is not
/// known.
pub fn check_placement(snapshot: &Snapshot, number: u32, shards: u32) -> Result<()> {
    let mut stray = None;
    for live in snapshot.segments.iter().filter(|_| shards > 0) {
        (live.stored.index.with_cache(None)).each_uri_with_prefix("", |uri, _| {
            if stray.is_none() && shard_of(uri, shards) != number {
                stray = Some(String::from_utf8_lossy(uri).into_owned());
            }
            Ok(stray.is_none())
        })?;
    }
    stray.map_or(Ok(()), |uri| {
        Err(ReadError::damaged(&format!("the document {uri:?} belongs on another shard")).into())
    })
}

fn check_indexes(shard: &Shard, live: &LiveSegment) -> Result<()> {
    let (segment, declared) = (&live.stored.index, Declared::of(&shard.store)?);
    let rules = declared.rules();
    // It was made by other rules, and a merge is about to replace it.
    if !segment.words_are_current() || !segment.was_built_with(&rules) {
        return Ok(());
    }
    let in_segment = |error| ReadError::new(format_args!("in segment {}: {error}", live.stored.id));
    segment.verify(&rules, shard.settings).map_err(in_segment)?;
    match declared.part_that_differs(&live.stored)? {
        Some(name) => {
            let cause = format!("{name} does not agree with the documents");
            Err(in_segment(ReadError::damaged(&cause)).into())
        }
        None => Ok(()),
    }
}

/// Of the documents with their URIs, versions and order, however they are grouped into segments.
pub fn digest(snapshot: &Snapshot) -> Result<u64> {
    let (mut sum, cache) = (
        0u64,
        Arc::new(SegmentCache::with_capacity(PASSING_CACHE_BYTES)),
    );
    for live @ LiveSegment { stored, dead, .. } in &snapshot.segments {
        let segment = stored.index.with_cache(Some(Arc::clone(&cache)));
        let reader = SegmentReader::new(&segment, Arc::default(), 0);
        for number in (0..segment.document_count()).filter(|it| !dead.contains(*it)) {
            let order = reader.document(number)?.order;
            let mut text = format!(
                "{} {} {}\n",
                order.sequence_number,
                order.record,
                reader.uri(number)?
            );
            let (mut writer, mut hash) = (DocumentWriter::default(), Xxh3Default::new());
            // A member of release 0.1 must come to the same digest.
            if let version @ 2.. = live.version_of(number)? {
                hash.update(&version.to_le_bytes());
            }
            for index in 0..=reader
                .fragment_starts(number)?
                .map_or(0, |later| later.len())
            {
                writer.write(&reader.fragment(number, index as u32)?, &mut text);
                hash.update(text.as_bytes());
                text.clear();
            }
            sum = sum.wrapping_add(hash.digest());
        }
    }
    Ok(sum)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::Resources;
    use crate::testing::{add_document, builder};

    #[test]
    fn an_index_of_other_documents_is_found_though_its_checksums_hold() {
        let folder = tempfile::tempdir().unwrap();
        let resources = Resources::for_test(folder.path());
        let [birch, larch] = ["birch", "larch"].map(|word| {
            let place = folder.path().join(word);
            resources.create(&place, Default::default()).unwrap();
            let shard = resources.open(&place).unwrap();
            add_document(&shard, &format!("<a>{word}</a>"));
            check(&shard).unwrap();
            shard
        });
        assert_ne!(
            digest(&birch.snapshot()).unwrap(),
            digest(&larch.snapshot()).unwrap()
        );
        let build = |xml| {
            builder(xml)
                .build(&Default::default(), birch.settings)
                .unwrap()
        };
        let (mut mixed, mut other) = (build("<a>larch</a>"), build("<a>birch</a>"));
        // The last record is the document itself.
        mixed.records.pop();
        mixed.records.extend(other.records.pop());
        crate::sink::store(&birch.store, birch.snapshot().segments[0].stored.id, mixed).unwrap();
        let error = check(&birch).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidData);
        assert!(error.to_string().contains("does not agree"), "{error}");
    }
}
