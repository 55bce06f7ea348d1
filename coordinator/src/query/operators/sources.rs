//! From a source to a filter for each shard. Slices and combined sets take requests of their own,
//! whose sets of nodes the later filters start from.

use std::collections::BTreeMap;
use std::rc::Rc;

use roaring::RoaringBitmap;
use tamarack_planner::{NodeSource, Positions, Start, append_steps};
use tamarack_proto::shard::{
    self as api, Bindings, Candidate, FilterOutput, FilterRequest, FilterResponse, filter,
};
use tamarack_xquery::syntax::SetOperator;
use tamarack_xquery::{Error, Result};

use super::Run;
use super::arguments::{indexes, name, unsuitable};
use crate::query::pages::error_of;
use crate::query::store::{Filters, Shard};

/// Nodes of one shard: the rows of each segment and path.
type NodeSet = BTreeMap<(u64, u32), RoaringBitmap>;

pub type Located = (Rc<Shard>, Candidate);

/// Sets of nodes, for those shards that have any.
#[derive(Default)]
pub struct Sets(Vec<(Rc<Shard>, NodeSet)>);

impl Sets {
    fn of(&mut self, shard: &Rc<Shard>) -> &mut NodeSet {
        let known = self
            .0
            .iter()
            .position(|(known, _)| Rc::ptr_eq(known, shard));
        let at = known.unwrap_or_else(|| {
            self.0.push((Rc::clone(shard), NodeSet::new()));
            self.0.len() - 1
        });
        &mut self.0[at].1
    }

    pub fn insert(&mut self, (shard, node): &Located) {
        self.of(shard)
            .entry((node.segment, node.path))
            .or_default()
            .insert(node.row);
    }

    fn combine(mut self, operator: SetOperator, mut other: Sets) -> Sets {
        if operator == SetOperator::Union {
            for (shard, set) in other.0 {
                set.into_iter()
                    .for_each(|(key, rows)| *self.of(&shard).entry(key).or_default() |= rows);
            }
            return self;
        }
        for (shard, set) in &mut self.0 {
            for (key, rows) in set {
                let theirs = other.of(shard).remove(key).unwrap_or_default();
                if operator == SetOperator::Intersect {
                    *rows &= theirs;
                } else {
                    *rows -= theirs;
                }
            }
        }
        self
    }

    pub fn into_filters(self) -> Filters {
        let part = |((segment, path), set): ((u64, u32), RoaringBitmap)| {
            let mut rows = Vec::with_capacity(set.serialized_size());
            set.serialize_into(&mut rows)
                .ok()
                .filter(|()| !set.is_empty())?;
            Some(api::PathRows {
                segment,
                path,
                rows,
            })
        };
        let filter = |(shard, set): (Rc<Shard>, NodeSet)| {
            let parts: Vec<_> = set.into_iter().filter_map(part).collect();
            let start =
                (!parts.is_empty()).then_some(filter::Start::Given(api::NodeSet { parts }))?;
            Some((
                shard,
                api::Filter {
                    start: Some(start),
                    path: None,
                },
            ))
        };
        self.0.into_iter().filter_map(filter).collect()
    }
}

pub fn with_steps(mut filters: Filters, steps: &[api::Step]) -> Filters {
    for (_, filter) in &mut filters {
        append_steps(&mut filter.path.get_or_insert_default().steps, steps);
    }
    filters
}

impl Run<'_> {
    /// The filters of the operator's own source.
    pub(super) fn filters(&self) -> Result<Filters> {
        match self.joined()? {
            Some(matches) => Ok(matches.into_filters()),
            None => self.resolve(&self.operator.source),
        }
    }

    pub(super) fn resolve(&self, source: &NodeSource) -> Result<Filters> {
        let filters = match &source.start {
            Start::Collection(None) => self.session.collection(None)?,
            Start::Collection(Some(argument)) => self
                .session
                .collection(Some(&name(&self.arguments[*argument])?))?,
            Start::Document(argument) => self
                .session
                .document(&name(&self.arguments[*argument])?)?
                .ok_or_else(unsuitable)?,
            Start::Slice(inner, positions) => self.slice(inner, positions)?.into_filters(),
            Start::Set(argument) => {
                let described = self.sets.iter().find(|(own, _)| own == argument);
                described.ok_or_else(unsuitable)?.1.clone()
            }
            Start::Combined(operator, operands) => {
                let combined =
                    (self.sets(&operands[0])?).combine(*operator, self.sets(&operands[1])?);
                // Rows of two collections could not be merged into document order.
                let collection =
                    |(shard, _): &(Rc<Shard>, _)| shard.lease.shard.map(|it| it.collection);
                if combined
                    .0
                    .windows(2)
                    .any(|it| collection(&it[0]) != collection(&it[1]))
                {
                    return Err(unsuitable());
                }
                combined.into_filters()
            }
        };
        Ok(with_steps(filters, &source.steps))
    }

    /// Asks all shards at once.
    pub(super) fn ask(
        &self,
        filters: Filters,
        output: FilterOutput,
        limit: usize,
        bindings: &[Bindings],
    ) -> Result<Vec<(Rc<Shard>, FilterResponse)>> {
        let request = FilterRequest {
            bindings: bindings.to_vec(),
            output: output.into(),
            limit: limit as u64,
            ..FilterRequest::default()
        };
        self.ask_for(filters, &request)
    }

    /// As [`Self::ask`], with all of a request but its filter.
    pub(super) fn ask_for(
        &self,
        filters: Filters,
        request: &FilterRequest,
    ) -> Result<Vec<(Rc<Shard>, FilterResponse)>> {
        let send = |(shard, filter): (Rc<Shard>, api::Filter)| {
            let reply = shard.filter(FilterRequest {
                filter: Some(filter),
                ..request.clone()
            });
            (shard, reply)
        };
        self.timed(|| {
            let replies: Vec<_> = filters.into_iter().map(send).collect();
            let mut responses = Vec::new();
            for (shard, reply) in replies {
                let mut response = reply()?;
                self.charge(response.cost);
                if let Some(failure) = response.failure.take() {
                    return Err(error_of(failure));
                }
                let is_enough = request.output() == FilterOutput::Exists
                    && response.counts.iter().all(|&count| count > 0);
                responses.push((shard, response));
                if is_enough && self.operator.may_skip_errors {
                    break;
                }
            }
            Ok(responses)
        })
    }

    /// The number of nodes under each of the bindings.
    pub(super) fn counts(
        &self,
        filters: Filters,
        stops_early: bool,
        bindings: &[Bindings],
    ) -> Result<Vec<u64>> {
        let output = if stops_early && self.operator.may_skip_errors {
            FilterOutput::Exists
        } else {
            FilterOutput::Count
        };
        let mut totals = vec![0; bindings.len()];
        for (_, response) in self.ask(filters, output, 0, bindings)? {
            totals
                .iter_mut()
                .zip(response.counts)
                .for_each(|(total, count)| *total += count);
        }
        Ok(totals)
    }

    pub(super) fn count(&self, stops_early: bool) -> Result<u64> {
        let filters = match self.joined()? {
            Some(matches) => match matches.count() {
                Some(count) => return Ok(count),
                None => matches.into_filters(),
            },
            None => self.resolve(&self.operator.source)?,
        };
        Ok(self.counts(filters, stops_early, std::slice::from_ref(&self.bindings))?[0])
    }

    pub(super) fn word_count(&self) -> Result<u64> {
        let bindings = std::slice::from_ref(&self.bindings);
        let responses = self.ask(self.filters()?, FilterOutput::WordCount, 0, bindings)?;
        Ok(responses
            .iter()
            .flat_map(|(_, response)| &response.counts)
            .sum())
    }

    /// Up to `limit` nodes from one end, from that end inwards.
    pub(super) fn nodes_from_end(
        &self,
        filters: Filters,
        end: FilterOutput,
        limit: usize,
    ) -> Result<Vec<Located>> {
        let mut nodes = Vec::new();
        for (shard, response) in
            self.ask(filters, end, limit, std::slice::from_ref(&self.bindings))?
        {
            nodes.extend(
                response
                    .candidates
                    .into_iter()
                    .map(|node| (Rc::clone(&shard), node)),
            );
        }
        nodes.sort_by_key(|(_, node)| node.place.unwrap_or_default().order());
        if end == FilterOutput::Last {
            nodes.reverse();
        }
        nodes.truncate(limit);
        Ok(nodes)
    }

    fn slice(&self, source: &NodeSource, positions: &Positions<usize>) -> Result<Sets> {
        let (end, wanted) = match positions {
            Positions::FromEnd(later) => (FilterOutput::Last, *later as usize..*later as usize + 1),
            Positions::Bounded(bounds) => (FilterOutput::First, indexes(bounds, self.arguments)?),
        };
        if !self.operator.may_skip_errors {
            // Shards leave slow tests unmade beyond the nodes wanted, and counting makes them all.
            let bindings = std::slice::from_ref(&self.bindings);
            self.counts(self.resolve(source)?, false, bindings)?;
        }
        let is_open = wanted.end == usize::MAX;
        let nodes = self.nodes_from_end(
            self.resolve(source)?,
            end,
            if is_open { wanted.start } else { wanted.end },
        )?;
        let mut sets = Sets::default();
        nodes
            .iter()
            .skip(if is_open { 0 } else { wanted.start })
            .for_each(|node| sets.insert(node));
        Ok(if is_open {
            self.sets(source)?.combine(SetOperator::Except, sets)
        } else {
            sets
        })
    }

    pub(super) fn sets(&self, source: &NodeSource) -> Result<Sets> {
        let mut sets = Sets::default();
        for (shard, response) in self.ask(
            self.resolve(source)?,
            FilterOutput::Set,
            0,
            std::slice::from_ref(&self.bindings),
        )? {
            for part in response.set.unwrap_or_default().parts {
                let rows = RoaringBitmap::deserialize_from(part.rows.as_slice());
                let rows =
                    rows.map_err(|_| Error::storage("a shard's set of nodes is malformed"))?;
                sets.of(&shard).insert((part.segment, part.path), rows);
            }
        }
        Ok(sets)
    }
}
