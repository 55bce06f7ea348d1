//! A page of the feed of changes, worked out from the births and deaths of documents.

use std::collections::BinaryHeap;

use tamarack_index::DocumentOrder;
use tamarack_proto::shard::Change;

use crate::error::Result;
use crate::lease::Lease;

const PAGE_CHANGES: usize = 8192;

type Key = (u64, bool, u64, u64);

/// The least keys after one, each with the position of its segment and its document.
struct Page {
    after: Key,
    changes: BinaryHeap<(Key, usize, u32)>,
}

impl Page {
    fn has_room_for(&self, key: Key) -> bool {
        self.changes.len() < PAGE_CHANGES || self.changes.peek().is_some_and(|last| key < last.0)
    }

    /// Says whether a greater key might still be taken.
    fn offer(&mut self, key: Key, position: usize, document: u32) -> bool {
        let has_room = self.has_room_for(key);
        if has_room && key > self.after {
            self.changes.push((key, position, document));
            if self.changes.len() > PAGE_CHANGES {
                self.changes.pop();
            }
        }
        has_room
    }
}

/// The first changes after one, up to a version.
pub fn page(lease: &Lease, after: &Change, last_version: u64) -> Result<Vec<Change>> {
    let mut page = Page {
        after: after.key(),
        changes: BinaryHeap::new(),
    };
    let since = after.version.saturating_sub(1);
    for (position, live) in lease.snapshot.segments.iter().enumerate() {
        let mut table = live.stored.index.documents();
        live.each_birth_after(since, |version, mut run| {
            if version > last_version || !page.has_room_for((version, true, 0, 0)) {
                return Ok(());
            } else if (version, true) == (after.version, after.is_put) {
                let Change {
                    sequence_number,
                    record,
                    ..
                } = *after;
                run.start = run.start.max(table.count_before(DocumentOrder {
                    sequence_number,
                    record,
                })?);
            }
            for document in run.filter(|it| !live.dead.contains(*it)) {
                let order = table.get(document)?.order;
                if !page.offer(
                    (version, true, order.sequence_number, order.record),
                    position,
                    document,
                ) {
                    break;
                }
            }
            Ok(())
        })?;
        live.each_death_after(since, |death| {
            if death.is_removal
                && death.version <= last_version
                && page.has_room_for((death.version, false, 0, 0))
            {
                let order = table.get(death.document)?.order;
                page.offer(
                    (death.version, false, order.sequence_number, order.record),
                    position,
                    death.document,
                );
            }
            Ok(())
        })?;
    }
    let mut uris: Vec<_> = (lease.snapshot.segments.iter())
        .map(|it| it.stored.index.uris())
        .collect();
    let change =
        |((version, is_put, sequence_number, record), position, document): (Key, usize, u32)| {
            let uri = uris[position].text(document)?.to_owned();
            Ok(Change {
                version,
                is_put,
                sequence_number,
                record,
                uri,
            })
        };
    page.changes
        .into_sorted_vec()
        .into_iter()
        .map(change)
        .collect()
}
