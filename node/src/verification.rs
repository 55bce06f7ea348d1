//! Checking a shard: its files against their checksums, and its indexes against its documents.
//!
//! Building a segment is deterministic. So its indexes are right if building it again, from its own
//! documents, gives the very records that are stored.

use std::io;
use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_document::ReadError;
use tamarack_document::writer::write_node;
use tamarack_index::{
    BuildSettings, FieldRecord, RecordKey, RecordStorage, SegmentBuilder, SegmentReader,
};
use tamarack_proto::shard_of;
use xxhash_rust::xxh3::xxh3_64;

use crate::declared::Declared;
use crate::error::Result;
use crate::shard::Shard;
use crate::snapshot::{LiveSegment, Snapshot};
use crate::store::SegmentStorage;
use crate::task::catching_panic;

/// Damage gives [`io::ErrorKind::InvalidData`].
pub fn check(shard: &Shard, settings: BuildSettings) -> io::Result<()> {
    shard.store.check()?;
    for live in &shard.snapshot().segments {
        catching_panic(|| check_indexes(shard, live, settings))?;
    }
    Ok(())
}

/// That every document is on the shard that a lookup of its URI asks. With no `shards`, that is not
/// known.
pub fn check_placement(snapshot: &Snapshot, number: u32, shards: u32) -> Result<()> {
    let mut stray = None;
    for live in snapshot.segments.iter().filter(|_| shards > 0) {
        live.stored.index.each_uri_with_prefix("", |uri, _| {
            if stray.is_none() && shard_of(uri, shards) != number {
                stray = Some(String::from_utf8_lossy(uri).into_owned());
            }
        })?;
    }
    stray.map_or(Ok(()), |uri| {
        Err(ReadError::damaged(&format!("the document {uri:?} belongs on another shard")).into())
    })
}

fn check_indexes(shard: &Shard, live: &LiveSegment, settings: BuildSettings) -> Result<()> {
    let (segment, id) = (&*live.stored.index, live.stored.id);
    let (mut builder, _) = SegmentBuilder::of_merge(&[(segment, &RoaringBitmap::new())])?;
    let declared = Declared::of(&shard.store)?;
    builder.rules = declared.rules();
    // It was made by other rules, and a merge is about to replace it.
    if !segment.words_are_current() || !segment.was_built_with(&builder.rules) {
        return Ok(());
    }
    let stored = SegmentStorage {
        store: Arc::clone(&shard.store),
        segment: id,
    };
    let differs = |key: RecordKey| {
        ReadError::damaged(&format!(
            "in segment {id}, {key:?} does not agree with the documents"
        ))
    };
    for (key, bytes) in builder.build(settings) {
        if stored.get(key)? != bytes {
            return Err(differs(key).into());
        }
    }
    // A field that is not built yet is no damage.
    for (key, bytes) in declared.field_records(&live.stored)? {
        let is_built = |stored: &Vec<u8>| FieldRecord::failure_in(stored).is_none();
        if (stored.find(key)?.filter(is_built)).is_some_and(|stored| stored != bytes) {
            return Err(differs(key).into());
        }
    }
    Ok(())
}

/// Of the documents with their URIs and their order, however they are grouped into segments.
pub fn digest(snapshot: &Snapshot) -> Result<u64> {
    let mut sum = 0u64;
    for LiveSegment { stored, dead } in &snapshot.segments {
        let reader = SegmentReader::new(Arc::clone(&stored.index), Arc::default(), 0);
        let documents = reader.documents()?;
        for number in (0..stored.index.document_count()).filter(|it| !dead.contains(*it)) {
            let order = documents.order(number);
            let mut text = format!(
                "{} {} {}\n",
                order.sequence_number,
                order.record,
                reader.uri(number)?
            );
            write_node(&reader.node(documents.nodes(number).start)?, &mut text)?;
            sum = sum.wrapping_add(xxh3_64(text.as_bytes()));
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
        let (folder, settings) = (tempfile::tempdir().unwrap(), BuildSettings::default());
        let resources = Resources::for_test(folder.path());
        let [birch, larch] = ["birch", "larch"].map(|word| {
            let place = folder.path().join(word);
            resources.create(&place, Default::default()).unwrap();
            let shard = resources.open(&place).unwrap();
            add_document(&shard, &format!("<a>{word}</a>"));
            check(&shard, settings).unwrap();
            shard
        });
        assert_ne!(
            digest(&birch.snapshot()).unwrap(),
            digest(&larch.snapshot()).unwrap()
        );
        let mut pages = builder("<a>larch</a>").build(settings);
        pages.retain(|(key, _)| matches!(key, RecordKey::Page(..)));
        birch.store.put_records(0, pages).unwrap();
        let error = check(&birch, settings).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidData);
        assert!(error.to_string().contains("does not agree"), "{error}");
    }
}
