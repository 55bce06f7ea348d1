//! What a splice has to know of the old document's place in the indexes.

use std::ops::Range;

use foldhash::HashMap;
use tamarack_document::{Kind, PieceCursor, PiecedDocument, QName, ReadError, Row};

use crate::segment::Segment;
use crate::summary::{PathId, ROOT};

/// A segment of one document.
pub struct Base<'segment> {
    segment: &'segment Segment,
    cursor: PieceCursor<'segment>,
    children: HashMap<(PathId, Kind, Option<QName>), PathId>,
    touched: Vec<bool>,
}

#[derive(Default)]
pub struct Removed {
    /// In memory.
    pub bytes: u64,
    pub has_text: bool,
}

/// Nodes with their paths, each the parent of the next.
type Lineage = Vec<(u32, PathId)>;

impl<'segment> Base<'segment> {
    pub fn of(segment: &'segment Segment, document: &'segment dyn PiecedDocument) -> Self {
        let children = segment.paths().filter_map(|path| {
            let step = (path.parent()?.id, path.kind(), path.name().cloned());
            Some((step, path.id))
        });
        Self {
            segment,
            cursor: PieceCursor::new(document),
            children: children.collect(),
            touched: vec![false; segment.path_count() as usize],
        }
    }

    /// Moves a lineage that has a node's parent on to the node. A namespace has no path.
    fn descend(&mut self, lineage: &mut Lineage, number: u32) -> Result<(), ReadError> {
        let (piece, index) = self.cursor.locate(number)?;
        let row = piece.rows.row(index);
        while (lineage.last()).is_some_and(|&(above, _)| number - above != row.parent_distance()) {
            lineage.pop();
        }
        let name = (row.kind().is_named()).then(|| piece.names[row.name() as usize].clone());
        let path = match (row.kind(), lineage.last()) {
            (Kind::Namespace, _) => return Ok(()),
            (Kind::Document, _) => Some(&ROOT),
            (kind, parent) => parent.and_then(|it| self.children.get(&(it.1, kind, name))),
        };
        let path = path.ok_or_else(|| ReadError::damaged("a node has no path"))?;
        lineage.push((number, *path));
        Ok(())
    }

    /// That of the node before this one.
    fn lineage_before(&mut self, number: u32) -> Result<Lineage, ReadError> {
        let mut lineage = Lineage::new();
        if let Some(previous) = number.checked_sub(1) {
            for number in self.cursor.lineage(previous)? {
                self.descend(&mut lineage, number)?;
            }
        }
        Ok(lineage)
    }

    /// Notes that the entries of some nodes are left out.
    pub fn remove(&mut self, nodes: Range<u32>) -> Result<Removed, ReadError> {
        let (mut lineage, mut removed) = (self.lineage_before(nodes.start)?, Removed::default());
        for number in nodes {
            self.descend(&mut lineage, number)?;
            for &(_, path) in lineage.iter().rev() {
                if std::mem::replace(&mut self.touched[path as usize], true) {
                    break;
                }
            }
            let (row, value) = self.cursor.row(number)?;
            removed.bytes += (size_of::<Row>() + value.len()) as u64;
            removed.has_text |= row.kind() == Kind::Text;
        }
        Ok(removed)
    }

    /// For each path, whether a node of it or below it is left out.
    pub fn into_touched_paths(self) -> Vec<bool> {
        self.touched
    }

    /// The place of the first word from a node on. The text before it is sought within the nearest
    /// ancestors first, so that few paths are read.
    pub fn place_at(&mut self, number: u32) -> Result<u32, ReadError> {
        let summary = self.segment.summary();
        for (ancestor, top) in self.lineage_before(number)?.into_iter().rev() {
            let mut place = 0;
            for path in top..summary.below(top).end {
                let Some([mut counts, mut starts]) = self.segment.word_counts(path) else {
                    continue;
                };
                for row in self.segment.nodes(path).between(ancestor..number)?.rev() {
                    if let count @ 1.. = counts.get(row)? {
                        place = starts.get(row)?.saturating_add(count).max(place);
                        break;
                    }
                }
            }
            if place > 0 {
                return Ok(place);
            }
        }
        Ok(1)
    }

    /// The place after the document's last word.
    pub fn end_of_places(&self) -> u32 {
        let summary = self.segment.summary();
        let totals = (0..summary.len()).filter_map(|path| summary.path(path).words?.total);
        u32::try_from(totals.sum::<u64>() + 1).unwrap_or(u32::MAX)
    }
}
