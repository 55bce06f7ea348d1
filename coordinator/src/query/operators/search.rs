//! The parts of a ranked search: its counts, its hits from the best down, and its facets.

use std::rc::Rc;

use foldhash::HashMap;
use tamarack_document::{Axis, NodeTest};
use tamarack_planner::{PositionBound, SearchArguments};
use tamarack_proto::shard::{
    self as api, EvaluateMode, FilterOutput, FilterRequest, FilterResponse, Fold, step,
};
use tamarack_xquery::search::{FacetCounts, FacetPath, SearchOptions, SearchString};
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::value::{Item, Sequence};
use tamarack_xquery::{Error, Flow, Result, Sink};

use super::arguments::{indexes, name, unsuitable};
use super::groups::column_of;
use super::sources::{Located, Sets};
use super::{Run, give_all};
use crate::query::pages::Rows;
use crate::query::store::Shard;

/// How many hits are ranked at first, if the query does not say how many it wants.
const FIRST_HITS: usize = 10;
/// By how much that grows each time that the query wants more.
const GROWTH: usize = 8;
const MOST_HITS_READ_AT_ONCE: usize = 1024;

fn step_of((axis, test): (Axis, NodeTest)) -> api::Step {
    let (kind, namespace, local) = match &test {
        NodeTest::Any => (None, None, None),
        NodeTest::Kind(kind) => (Some(*kind), None, None),
        NodeTest::Name(kind, name) => (Some(*kind), Some(name.namespace()), Some(name.local())),
        NodeTest::Local(kind, local) => (Some(*kind), None, Some(&**local)),
        NodeTest::Namespace(kind, uri) => (Some(*kind), Some(&**uri), None),
    };
    api::Step {
        kind: Some(step::Kind::Axis(api::AxisStep {
            axis: axis.name().to_owned(),
            test: Some(api::NodeTest {
                kind: kind.map(|kind| kind as u32),
                namespace: namespace.map(str::to_owned),
                local: local.map(str::to_owned),
            }),
            conditions: Vec::new(),
        })),
    }
}

impl Run<'_> {
    fn search(&self, arguments: &SearchArguments) -> Result<api::Search> {
        let text = |argument: usize| match &self.arguments[argument] {
            none if none.is_empty() => Ok(String::new()),
            one => name(one),
        };
        Ok(api::Search {
            text: text(arguments.text)?,
            options: arguments.options.map_or(Ok(String::new()), text)?,
            counts: Vec::new(),
        })
    }

    fn ask_about(
        &self,
        search: &api::Search,
        output: FilterOutput,
        limit: usize,
    ) -> Result<Vec<(Rc<Shard>, FilterResponse)>> {
        let request = FilterRequest {
            bindings: vec![self.bindings.clone()],
            output: output.into(),
            limit: limit as u64,
            search: Some(search.clone()),
            ..FilterRequest::default()
        };
        self.ask_for(self.filters()?, &request)
    }

    pub(super) fn search_counts(
        &self,
        arguments: &SearchArguments,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let search = self.search(arguments)?;
        let responses = self.ask_about(&search, FilterOutput::SearchCounts, 0)?;
        let each = responses.into_iter().map(|(_, response)| response.counts);
        let totals = each.reduce(|mut totals, counts| {
            (totals.iter_mut().zip(counts)).for_each(|(total, count)| *total += count);
            totals
        });
        let totals = match totals {
            Some(totals) => totals,
            None => {
                let options = SearchOptions::from_text(&search.options)?;
                vec![0; 2 + SearchString::parse(&search.text, &options)?.word_count()]
            }
        };
        give_all(totals.into_iter().map(|it| Ok(Item::from(it as i64))), sink)
    }

    fn best(&self, search: &api::Search, limit: usize) -> Result<Vec<Located>> {
        let mut hits = Vec::new();
        for (shard, response) in self.ask_about(search, FilterOutput::Best, limit)? {
            let own = response.scores.into_iter().zip(response.candidates);
            hits.extend(own.map(|(score, node)| (score, (Rc::clone(&shard), node))));
        }
        let order = |(_, node): &Located| node.place.unwrap_or_default().order();
        hits.sort_unstable_by(|one, other| {
            (other.0.total_cmp(&one.0)).then_with(|| order(&one.1).cmp(&order(&other.1)))
        });
        Ok(hits.into_iter().take(limit).map(|(_, hit)| hit).collect())
    }

    /// Makes their items with one request to each shard.
    pub(super) fn items_of(&self, hits: &[Located], output: &api::Expression) -> Result<Vec<Item>> {
        let mut sets = Sets::default();
        hits.iter().for_each(|hit| sets.insert(hit));
        let request = self.request(EvaluateMode::Rows, std::slice::from_ref(output));
        let rows = self.gathered(sets.into_filters(), &request, Rows::all)?;
        let rows: HashMap<_, _> = rows.iter().map(|row| (row.order(), row)).collect();
        let item = |(_, hit): &Located| {
            let row = rows.get(&hit.place.unwrap_or_default().order());
            let item = row.and_then(|row| row.items(0).next());
            item.unwrap_or_else(|| Err(Error::storage("a shard's reply lacks a hit")))
        };
        hits.iter().map(item).collect()
    }

    pub(super) fn rank(
        &self,
        (arguments, counts): (&SearchArguments, usize),
        (bounds, is_only_the_slice): (Option<&[PositionBound<usize>]>, bool),
        output: &api::Expression,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let mut search = self.search(arguments)?;
        for count in &self.arguments[counts] {
            let count = count.as_atomic().and_then(|it| it.as_integer());
            let count = count.and_then(|it| u64::try_from(it.saturating_i64()).ok());
            search.counts.push(count.ok_or_else(unsuitable)?);
        }
        let wanted = bounds.map_or(Ok(0..FIRST_HITS), |it| indexes(it, self.arguments))?;
        if wanted.is_empty() {
            return Ok(Flow::Continue(()));
        }
        let (mut done, mut limit) = (wanted.start, wanted.end);
        let mut hits = self.best(&search, limit)?;
        // These wait for the first items, so that nothing is given before an error in those.
        let mut skipped = if is_only_the_slice { 0 } else { done };
        loop {
            for hits in hits[done.min(hits.len())..].chunks(MOST_HITS_READ_AT_ONCE) {
                let items = self.items_of(hits, output)?;
                let ones = std::iter::repeat_n(Item::from(1i64), std::mem::take(&mut skipped));
                if give_all(ones.chain(items).map(Ok), sink)?.is_break() {
                    return Ok(Flow::Break(()));
                }
            }
            if hits.len() < limit || is_only_the_slice {
                return Ok(Flow::Continue(()));
            }
            (done, limit) = (limit, limit.saturating_mul(GROWTH));
            hits = self.best(&search, limit)?;
        }
    }

    pub(super) fn facet(&self, path: usize, sink: Sink<'_>) -> Result<Flow> {
        let FacetPath(steps) = FacetPath::parse(&name(&self.arguments[path])?)?;
        let steps = steps.into_iter().map(step_of).collect();
        let values = api::Expression {
            text: format!(
                "declare variable $Q{{{TK}}}column0 external; $Q{{{TK}}}column0 ! string()"
            ),
            columns: vec![api::Column {
                path: Some(api::Path { steps }),
                ..api::Column::default()
            }],
            ..api::Expression::default()
        };
        let (outputs, mut counts) = ([values], FacetCounts::default());
        let mut add = |values: Sequence, weight: u64| {
            let values = values
                .into_iter()
                .map(|it| Ok(it.string_value()?.into_owned()));
            values
                .collect::<Result<_>>()
                .map(|it| counts.add(it, weight))
        };
        let asked = api::Grouping {
            columns: vec![column_of(Fold::Unspecified)],
            needs_order: false,
        };
        match self.merged_groups(&asked, &outputs)? {
            Some((table, _)) => table
                .groups()
                .into_iter()
                .try_for_each(|(partition, group)| {
                    add(
                        partition.columns[0].values(group)?,
                        partition.weights[group as usize],
                    )
                })?,
            None => self.all_rows(&outputs, |row| add(row.sequence(0)?, 1))?,
        }
        give_all(counts.into_items().map(Ok), sink)
    }
}
