//! Which documents of which inputs a merge takes, and in what order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use roaring::RoaringBitmap;
use tamarack_document::ReadError;

use crate::documents::{DocumentOrder, Documents};
use crate::segment::Segment;

/// A segment, and those of its documents that are left out.
pub type MergeInput<'input> = (&'input Segment, &'input RoaringBitmap);

/// Consecutive documents of one input, which are consecutive in the result too.
pub(crate) struct Run {
    pub input: usize,
    pub documents: Range<u32>,
    pub nodes: Range<u32>,
    pub new_document: u32,
    pub new_node: u32,
    /// What is added to the places of its words, wrapping.
    pub place_shift: u32,
}

/// The live documents of some segments, in document order. The windows on one large document must
/// be given in their own order.
pub struct Runs {
    /// They bypass the cache.
    pub(crate) segments: Vec<Segment>,
    pub(crate) runs: Vec<Run>,
    pub(crate) nodes: u32,
    pub(crate) first_order: DocumentOrder,
    pub(crate) last_order: DocumentOrder,
    /// By input and document. Where one is missing or 0, the input's own is taken.
    versions: Vec<Vec<u64>>,
}

impl Runs {
    pub fn of(inputs: &[MergeInput<'_>]) -> Result<Self, ReadError> {
        let segments: Vec<_> = inputs.iter().map(|(it, _)| it.with_cache(None)).collect();
        let mut tables: Vec<_> = segments.iter().map(Segment::documents).collect();
        let mut next_live = |input: usize, from: u32| {
            let (segment, dead) = inputs[input];
            let number = (from..segment.document_count()).find(|&it| !dead.contains(it));
            let document = number.map(|it| tables[input].get(it)).transpose()?;
            let head =
                |it: crate::Document| (it.order, input, it.number, it.nodes.start, it.nodes.end);
            Ok::<_, ReadError>(document.map(head).map(Reverse))
        };
        let mut heads = BinaryHeap::new();
        for input in 0..inputs.len() {
            heads.extend(next_live(input, 0)?);
        }
        let first_order = heads.peek().map(|first| first.0.0).unwrap_or_default();
        let (mut runs, mut last_order) = (Vec::<Run>::new(), first_order);
        let (mut documents, mut nodes) = (0, 0u32);
        while let Some(mut least) = heads.peek_mut() {
            let Reverse((order, input, number, start, end)) = *least;
            let own = &segments[input].header().own_nodes;
            let kept = start.max(own.start)..end.min(own.end);
            match runs.last_mut() {
                Some(run) if run.input == input && run.documents.end == number => {
                    (run.documents.end, run.nodes.end) = (number + 1, kept.end);
                }
                _ => runs.push(Run {
                    input,
                    documents: number..number + 1,
                    nodes: kept.clone(),
                    new_document: documents,
                    new_node: nodes,
                    place_shift: 0,
                }),
            }
            documents += u32::from(kept.start == start);
            nodes = (nodes.checked_add(kept.len() as u32))
                .filter(|nodes| *nodes < u32::MAX)
                .ok_or_else(|| ReadError::new("too many nodes for one segment"))?;
            last_order = order;
            match next_live(input, number + 1)? {
                Some(next) => *least = next,
                None => drop(PeekMut::pop(least)),
            }
        }
        Ok(Self {
            segments,
            runs,
            nodes,
            first_order,
            last_order,
            versions: Vec::new(),
        })
    }

    /// For one document, whose nodes the runs take from segments that have no other.
    pub(crate) fn of_one_document(segments: Vec<Segment>, runs: Vec<Run>) -> Self {
        let order = segments[0].first_order();
        Self {
            nodes: runs.iter().map(|run| run.nodes.len() as u32).sum(),
            segments,
            runs,
            first_order: order,
            last_order: order,
            versions: Vec::new(),
        }
    }

    /// Gives versions to documents that were indexed before their commit: for each input, by number.
    pub fn with_versions(self, versions: Vec<Vec<u64>>) -> Self {
        Self { versions, ..self }
    }

    pub(crate) fn version_of(
        &self,
        input: usize,
        number: u32,
        table: &mut Documents,
    ) -> Result<u64, ReadError> {
        match (self.versions.get(input)).and_then(|all| all.get(number as usize)) {
            Some(&version @ 1..) => Ok(version),
            _ => Ok(table.version_from(number)?.0),
        }
    }

    /// Whether no document is live.
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// The new numbers of some documents. For each input, `of` gives them, or `None` for all.
    pub fn renumber(&self, of: &[Option<RoaringBitmap>]) -> RoaringBitmap {
        let mut renumbered = RoaringBitmap::new();
        for run in &self.runs {
            let new = |old: u32| old - run.documents.start + run.new_document;
            match &of[run.input] {
                Some(some) => renumbered.extend(some.range(run.documents.clone()).map(new)),
                None => drop(renumbered.insert_range(run.new_document..new(run.documents.end))),
            }
        }
        renumbered
    }

    /// Gives a function from an input and one of its documents to the new number, if it is taken.
    pub fn new_numbers(&self) -> impl Fn(usize, u32) -> Option<u32> {
        let mut runs: Vec<&Run> = self.runs.iter().collect();
        runs.sort_unstable_by_key(|run| (run.input, run.documents.start));
        move |input, old| {
            let at = runs.partition_point(|run| (run.input, run.documents.end) <= (input, old));
            let run = runs.get(at).filter(|run| run.input == input)?;
            Some(old.checked_sub(run.documents.start)? + run.new_document)
        }
    }
}
