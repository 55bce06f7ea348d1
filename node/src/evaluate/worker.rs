//! One thread's means of working on a query: its readers, and its evaluations of the expressions.

use std::cell::OnceCell;

use tamarack_index::{
    Lookup, RowSet, SegmentReader, Selection, Selector, Step, Tuples, VisitBudget,
};
use tamarack_proto::shard::Cost;
use tamarack_xquery::{Code, Result};

use super::bindings::lookup_of;
use super::query::{Query, Start};
use super::runner::Runner;
use super::windows::Window;

pub struct Readers<'query> {
    query: &'query Query,
    readers: Vec<OnceCell<SegmentReader>>,
}

impl Readers<'_> {
    pub fn get(&self, segment_position: usize) -> &SegmentReader {
        self.readers[segment_position].get_or_init(|| self.query.lease.reader(segment_position))
    }
}

pub struct Worker<'query> {
    pub query: &'query Query,
    pub readers: Readers<'query>,
    pub runner: Runner<'query>,
    lookups: Vec<Option<Lookup>>,
    candidates: u64,
}

impl<'query> Worker<'query> {
    pub fn new(query: &'query Query, binding: usize) -> Self {
        let readers = (0..query.segments()).map(|_| OnceCell::new()).collect();
        let mut worker = Self {
            query,
            readers: Readers { query, readers },
            runner: Runner::new(query),
            lookups: Vec::new(),
            candidates: 0,
        };
        worker.bind(binding);
        worker
    }

    /// Turns to another of the request's bindings.
    pub fn bind(&mut self, binding: usize) {
        let bindings = &self.query.bindings[binding];
        let is_utc = self.query.lease.timezone_minutes == 0;
        let expressions = self.query.expressions.iter();
        self.lookups.clear();
        self.lookups
            .extend(expressions.map(|expression| lookup_of(expression, bindings, is_utc)));
        self.runner.binding = binding;
    }

    pub fn binding(&self) -> usize {
        self.runner.binding
    }

    fn selector(&mut self, segment_position: usize) -> Selector<'_, Runner<'query>> {
        Selector {
            reader: self.readers.get(segment_position),
            dead: &self.query.lease.snapshot.segments[segment_position].dead,
            lookups: &self.lookups,
            evaluator: &mut self.runner,
            budget: VisitBudget::of(self.readers.get(segment_position).segment()),
        }
    }

    /// The nodes that the filter starts from in one window.
    pub fn start(&self, window: &Window) -> Result<Selection> {
        let (query, segment_position) = (self.query, window.segment_position);
        Ok(match &query.start {
            Start::AllDocuments => Selection::documents(window.documents.clone()),
            Start::Given(selections) => selections[segment_position].clone(),
            Start::UriParameter(index) => {
                let parameter = query.bindings[self.binding()].parameters.get(*index);
                let Some([uri]) = parameter.map(|parameter| parameter.values.as_slice()) else {
                    return Err(Code::XPTY0004.error("a document is named by exactly one URI"));
                };
                let segment = self.readers.get(segment_position).segment();
                Selection::listed_documents(segment.find_uri(&uri.text)?)
            }
        })
    }

    pub fn follow(
        &mut self,
        segment_position: usize,
        start: Selection,
        steps: &[Step],
    ) -> Result<Selection> {
        self.selector(segment_position).select(start, steps)
    }

    pub fn count_candidates(&mut self, count: u64) {
        self.candidates += count;
    }

    /// The filter's nodes in one window.
    pub fn select(&mut self, window: &Window) -> Result<Selection> {
        let (query, start) = (self.query, self.start(window)?);
        let selection = self.follow(window.segment_position, start, &query.steps)?;
        self.count_candidates(selection.count());
        Ok(selection)
    }

    pub fn select_all(&mut self) -> Result<Vec<Selection>> {
        (0..self.query.segments())
            .map(|position| self.select(&Window::whole(self.query, position)))
            .collect()
    }

    /// For each output, its inputs for some rows of a path.
    pub fn tuples(
        &mut self,
        segment_position: usize,
        path: u32,
        rows: &RowSet,
    ) -> Result<Vec<Tuples>> {
        let outputs = &self.query.outputs;
        let mut selector = self.selector(segment_position);
        // Rows may have gone out already, so it is too late to give up.
        selector.budget = VisitBudget::unlimited();
        // Threads start at different outputs, so as not to wait for each other's columns to load.
        let first = rayon::current_thread_index().map_or(0, |thread| {
            thread * outputs.len() / rayon::current_num_threads()
        });
        let mut tuples: Vec<_> = (outputs[first..].iter().chain(&outputs[..first]))
            .map(|output| selector.tuples(path, rows, &output.columns, output.reads_node))
            .collect();
        tuples.rotate_right(first);
        tuples.into_iter().collect()
    }

    /// What has been selected and read since the last call.
    pub fn take_cost(&mut self) -> Cost {
        let mut cost = Cost {
            candidates: std::mem::take(&mut self.candidates),
            ..Cost::default()
        };
        for reader in self.readers.readers.iter().filter_map(OnceCell::get) {
            let count = self.query.lease.account(reader);
            cost.documents_read += count.documents;
            cost.fragments_read += count.fragments;
            cost.index_bytes_read += count.index_bytes;
        }
        cost
    }
}

/// Reads count for the query even if an error keeps them from being reported with a reply.
impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.take_cost();
    }
}
