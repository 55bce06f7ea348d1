//! The nodes of several segments' selections, merged into document order as they are asked for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use tamarack_document::ReadError;
use tamarack_index::{Documents, ListCursor, PathId, RowSet, Segment, Selection};
use tamarack_proto::shard::Place;

use crate::snapshot::Snapshot;

#[derive(Clone, Copy)]
pub struct Candidate {
    pub segment_position: usize,
    pub path: PathId,
    pub row: u32,
    pub document: u32,
    pub place: Place,
}

/// Tells where the nodes of one path are.
pub struct Locator {
    segment_position: usize,
    path: PathId,
    nodes: ListCursor,
    documents: Documents,
}

impl Locator {
    pub fn new(segment: &Segment, segment_position: usize, path: PathId) -> Self {
        Self {
            segment_position,
            path,
            nodes: segment.nodes(path),
            documents: segment.documents(),
        }
    }

    #[inline]
    pub fn locate(&mut self, row: u32) -> Result<Candidate, ReadError> {
        let node = self.nodes.get(row)?;
        let document = self.documents.containing(node)?;
        Ok(Candidate {
            segment_position: self.segment_position,
            path: self.path,
            row,
            document: document.number,
            place: Place {
                sequence_number: document.order.sequence_number,
                record: document.order.record,
                node: node - document.nodes.start,
            },
        })
    }
}

struct Part {
    locator: Locator,
    rows: RowSet,
    taken: usize,
    next: Candidate,
}

type SortKey = (u64, u64, u32);

pub struct Candidates {
    parts: Vec<Part>,
    heads: BinaryHeap<Reverse<(SortKey, usize)>>,
    backwards: bool,
}

fn sort_key(place: Place, backwards: bool) -> SortKey {
    if backwards {
        return (!place.sequence_number, !place.record, !place.node);
    }
    place.order()
}

fn row_at(rows: &RowSet, taken: usize, backwards: bool) -> u32 {
    rows.get(if backwards {
        rows.len() - 1 - taken
    } else {
        taken
    })
}

impl Candidates {
    /// `selections` has one for each segment of the snapshot.
    pub fn new(
        snapshot: &Snapshot,
        selections: Vec<Selection>,
        backwards: bool,
    ) -> Result<Self, ReadError> {
        let mut parts = Vec::new();
        let mut heads = BinaryHeap::new();
        for (segment_position, selection) in selections.into_iter().enumerate() {
            for (path, rows) in selection.into_parts() {
                let segment = &snapshot.segments[segment_position].stored.index;
                let mut locator = Locator::new(segment, segment_position, path);
                let next = locator.locate(row_at(&rows, 0, backwards))?;
                heads.push(Reverse((sort_key(next.place, backwards), parts.len())));
                parts.push(Part {
                    locator,
                    rows,
                    taken: 0,
                    next,
                });
            }
        }
        Ok(Self {
            parts,
            heads,
            backwards,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.heads.is_empty()
    }

    /// The next so many, or all that are left.
    pub fn take_next(&mut self, most: usize) -> Result<Vec<Candidate>, ReadError> {
        let mut taken = Vec::new();
        while let Some(mut head) = self.heads.peek_mut().filter(|_| taken.len() < most) {
            let part = &mut self.parts[head.0.1];
            taken.push(part.next);
            part.taken += 1;
            if part.taken == part.rows.len() {
                PeekMut::pop(head);
            } else {
                part.next =
                    (part.locator).locate(row_at(&part.rows, part.taken, self.backwards))?;
                head.0.0 = sort_key(part.next.place, self.backwards);
            }
        }
        Ok(taken)
    }
}
