//! The nodes at one end of a filter's result, found without looking at all documents.
//!
//! Segments are taken in the order of their first documents, in growing windows, until there are
//! enough nodes. Segments can overlap in document order, so what comes before the last of those
//! nodes is then looked at too.

use std::sync::Arc;

use tamarack_document::ReadError;
use tamarack_index::{DocumentOrder, Selection, Step};
use tamarack_proto::shard::Cost;

use super::candidates::Candidates;
use super::query::{Query, Start};
use super::windows::{self, Outcome, Window, run_in_parallel};

const GROWTH: u64 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    First,
    Last,
    /// Any nodes will do.
    Either,
}

struct Search<'query> {
    query: &'query Arc<Query>,
    end: End,
    /// The documents that have not been looked at. The next are last.
    rest: Vec<Window>,
}

impl<'query> Search<'query> {
    fn new(query: &'query Arc<Query>, end: End) -> Result<Self, ReadError> {
        let mut rest = Vec::new();
        for position in 0..query.segments() {
            let segment = &query.segment(position).index;
            let order = match end {
                End::Last => segment.last_order()?,
                _ => segment.first_order(),
            };
            rest.push((order, Window::whole(query, position)));
        }
        rest.sort_by_key(|(order, _)| *order);
        if end != End::Last {
            rest.reverse();
        }
        let rest = rest.into_iter().map(|(_, window)| window).collect();
        Ok(Self { query, end, rest })
    }

    /// The next windows, with about so many nodes.
    fn take(&mut self, mut nodes: u64) -> Vec<Window> {
        let mut taken = Vec::new();
        while let Some(mut window) = self.rest.pop_if(|_| nodes > 0) {
            let (own, documents) = (window.nodes(self.query), window.documents.clone());
            if own / 2 > nodes
                && documents.len() > 1
                && matches!(self.query.start, Start::AllDocuments)
            {
                let count = (documents.len() as u64 * nodes).div_ceil(own) as u32;
                let mut left = window.clone();
                if self.end == End::Last {
                    (left.documents.end, window.documents.start) =
                        (documents.end - count, documents.end - count);
                } else {
                    (window.documents.end, left.documents.start) =
                        (documents.start + count, documents.start + count);
                }
                self.rest.push(left);
            }
            nodes = nodes.saturating_sub(own);
            taken.push(window);
        }
        taken
    }

    /// Of the rest, the documents that are nearer the end than this place.
    fn nearer_than(self, place: DocumentOrder) -> Result<Vec<Window>, ReadError> {
        let mut nearer = Vec::new();
        for mut window in self.rest {
            let segment = &self.query.segment(window.segment_position).index;
            let split = || segment.documents().count_before(place);
            match self.end {
                End::Last if segment.last_order()? < place => continue,
                End::Last => window.documents.start = window.documents.start.max(split()?),
                _ if segment.first_order() > place => continue,
                _ => window.documents.end = window.documents.end.min(split()?),
            }
            nearer.extend((!window.documents.is_empty()).then_some(window));
        }
        Ok(nearer)
    }
}

/// For each segment of the snapshot, nodes that the steps reach, among which are the `wanted` at
/// one end.
pub fn select(
    query: &Arc<Query>,
    steps: &Arc<[Step]>,
    wanted: u64,
    end: End,
    cost: &mut Cost,
) -> Outcome<Vec<Selection>> {
    let mut selections = vec![Selection::default(); query.segments()];
    let mut look_at = |some: Vec<Window>, selections: &mut [Selection]| -> Outcome<()> {
        let steps = Arc::clone(steps);
        let found = run_in_parallel(
            query,
            windows::divide(query, some),
            cost,
            move |worker, window| {
                let (position, start) = (window.segment_position, worker.start(window)?);
                Ok((position, worker.follow(position, start, &steps)?))
            },
        )?;
        Ok(found.map(|found| windows::add(selections, found)))
    };
    let mut search = Search::new(query, end)?;
    let stripes = (0..query.segments()).map(|it| query.segment(it).settings.stripe_rows() as u64);
    let mut nodes = stripes.take(1).sum::<u64>().max(wanted);
    while !search.rest.is_empty() && selections.iter().map(Selection::count).sum::<u64>() < wanted {
        if let Err(error) = look_at(search.take(nodes), &mut selections)? {
            return Ok(Err(error));
        }
        nodes = nodes.saturating_mul(GROWTH);
    }
    if search.rest.is_empty() || end == End::Either {
        return Ok(Ok(selections));
    }
    let mut found = Candidates::new(&query.lease.snapshot, selections.clone(), end == End::Last)?;
    let Some(last) = found.take_next(wanted as usize)?.pop() else {
        return Ok(Ok(selections));
    };
    let nearer = search.nearer_than(DocumentOrder {
        sequence_number: last.place.sequence_number,
        record: last.place.record,
    })?;
    Ok(look_at(nearer, &mut selections)?.map(|()| selections))
}
