//! Staging a stored document with splices. Whether its segment is spliced or indexed whole may differ
//! from replica to replica, and changes no answer.

use std::sync::Arc;

use tamarack_document::{Piece, Splice, SplicedDocument};
use tamarack_index::{DocumentOrder, Splicer, StoredDocument};
use tamarack_proto::shard as api;

use crate::declared::Declared;
use crate::error::{NodeError, Result};
use crate::shard::Shard;
use crate::sink::UNCHECKED;
use crate::snapshot::StoredSegment;
use crate::staging::Staging;

/// Those of the past are never merged, and each has a header in memory until it expires.
const MOST_SPLICED_SEGMENTS: usize = 1024;

fn decode(splice: &api::Splice) -> Result<Splice> {
    Ok(Splice {
        parent: splice.parent,
        removed: splice.start..splice.end,
        inserted: Arc::new(Piece::decode(&splice.inserted).map_err(NodeError::bad_request)?),
    })
}

/// Gives the new segment and the document's place in order, unless the shard has another version.
pub fn stage(
    shard: &Shard,
    spliced: &api::SplicedDocument,
) -> Result<Option<(Arc<StoredSegment>, DocumentOrder)>> {
    let contents = shard.contents();
    let Some((live, number)) = contents.current.find(&spliced.uri)? else {
        return Ok(None);
    };
    if live.version_of(number)? != spliced.version {
        return Ok(None);
    }
    let splices: Vec<_> = spliced.splices.iter().map(decode).collect::<Result<_>>()?;
    let base = &live.stored.index;
    let (old, order) = (
        StoredDocument::of(base, number)?,
        base.documents().get(number)?.order,
    );
    let document = SplicedDocument::new(&old, &splices)?
        .ok_or_else(|| NodeError::bad_request("the splices do not fit their document"))?;
    let staging = Staging::new(shard, Declared::of(&shard.store)?, UNCHECKED);
    let others = (contents.segments.iter()).filter(|it| it.stored.index.is_spliced());
    let splicer = match others.count() < MOST_SPLICED_SEGMENTS {
        true => Splicer::plan(base, &document, &staging.rules, shard.settings)?,
        false => None,
    };
    let segment = match splicer {
        Some(splicer) => staging.splice(&live.stored, &splicer)?,
        None => staging.index_in_windows(|indexer| {
            indexer.add_large_document((order, 0), &spliced.uri, &document)
        })?,
    };
    Ok(Some((segment, order)))
}

#[cfg(test)]
mod tests {
    use tamarack_document::reader::{Options, read_tree};
    use tamarack_proto::versions::FIRST_VERSION;

    use super::*;
    use crate::resources::Resources;
    use crate::snapshot::LiveSegment;
    use crate::store::Notes;
    use crate::testing::add_document;

    /// Puts a new element first in the top one.
    fn insertion(version: u64, at: u32) -> api::SplicedDocument {
        let new = read_tree("<new/>".as_bytes(), &Options::default(), None, None).unwrap();
        let splice = api::Splice {
            parent: 1,
            start: at,
            end: at,
            inserted: Piece::of_table(&new.fragment().table).encode(),
        };
        api::SplicedDocument {
            uri: "a".to_owned(),
            version,
            splices: vec![splice],
            bytes: 0,
        }
    }

    #[test]
    fn a_base_stays_across_restarts_until_nothing_leads_to_it() {
        let folder = tempfile::tempdir().unwrap();
        let (resources, path) = (Resources::for_test(folder.path()), folder.path().join("0"));
        resources.create(&path, Notes::new()).unwrap();
        let mut shard = resources.open(&path).unwrap();
        add_document(&shard, "<a><b>wet bog</b></a>");
        let first = shard.snapshot().segments[0].stored.id;
        assert!(
            stage(&shard, &insertion(FIRST_VERSION + 1, 2))
                .unwrap()
                .is_none()
        );
        let unfit = stage(&shard, &insertion(FIRST_VERSION, 3));
        assert!(matches!(unfit, Err(NodeError::BadRequest(_))));
        let replace_with = |shard: &Shard, new: Option<Arc<StoredSegment>>| {
            let replaced = shard.edit(|edit| {
                edit.retire(edit.next.segments[0].stored.id);
                new.into_iter()
                    .for_each(|it| edit.add(LiveSegment::of(it), Vec::new()));
                Ok(())
            });
            replaced.unwrap();
        };
        for nodes in 5..8 {
            let (new, _) = stage(&shard, &insertion(FIRST_VERSION, 2))
                .unwrap()
                .unwrap();
            assert!(new.index.is_spliced());
            replace_with(&shard, Some(new));
            drop(shard);
            shard = resources.open(&path).unwrap();
            assert_eq!(
                shard.snapshot().segments[0].stored.index.node_count(),
                nodes
            );
            crate::verification::check(&shard).unwrap();
        }
        replace_with(&shard, None);
        let head = shard.store.head(first, tamarack_index::Part::Main);
        assert_eq!(head.unwrap(), None);
    }
}
