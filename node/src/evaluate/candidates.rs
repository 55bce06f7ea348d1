//! The nodes of several segments' selections, merged into document order as they are asked for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_index::{DocumentOrder, Documents, PathId, RowSet, Segment, Selection};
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
    nodes: Arc<Vec<u32>>,
    documents: Arc<Documents>,
    near: u32,
}

impl Locator {
    pub fn new(
        segment: &Segment,
        segment_position: usize,
        path: PathId,
    ) -> Result<Self, ReadError> {
        Ok(Self {
            segment_position,
            path,
            nodes: segment.nodes(path)?,
            documents: segment.documents()?,
            near: 0,
        })
    }

    #[inline]
    pub fn locate(&mut self, row: u32) -> Candidate {
        let node = self.nodes[row as usize];
        self.near = self.documents.containing(node, self.near);
        let DocumentOrder {
            sequence_number,
            record,
        } = self.documents.order(self.near);
        Candidate {
            segment_position: self.segment_position,
            path: self.path,
            row,
            document: self.near,
            place: Place {
                sequence_number,
                record,
                node: node - self.documents.nodes(self.near).start,
            },
        }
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
                let mut locator = Locator::new(segment, segment_position, path)?;
                let next = locator.locate(row_at(&rows, 0, backwards));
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
}

impl Iterator for Candidates {
    type Item = Candidate;

    fn next(&mut self) -> Option<Candidate> {
        let mut head = self.heads.peek_mut()?;
        let part = &mut self.parts[head.0.1];
        let candidate = part.next;
        part.taken += 1;
        if part.taken == part.rows.len() {
            PeekMut::pop(head);
        } else {
            part.next = part
                .locator
                .locate(row_at(&part.rows, part.taken, self.backwards));
            head.0.0 = sort_key(part.next.place, self.backwards);
        }
        Some(candidate)
    }
}
