//! Merging into document order the batches that the shards make. No cell is looked at here.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::rc::Rc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use arrow_select::interleave::interleave_record_batch;
use tamarack_planner::{PushedTable, TableQuery};
use tamarack_proto::Pages;
use tamarack_proto::shard::{BadCell, EvaluateMode, EvaluateRequest, EvaluateResponse, Row};
use tamarack_table::decode;
use tamarack_xquery::value::Item;
use tamarack_xquery::{Flow, Result};
use tonic::Status;

use super::job::{BatchSink, Job, Origin, Tally, broken, schema_of};
use crate::query::operators::Operators;
use crate::query::pages::error_of;
use crate::query::store::Shard;

/// One shard's stream, at a row of its current page.
struct Cursor {
    shard: Rc<Shard>,
    pages: Pages<EvaluateResponse>,
    is_last: bool,
    rows: Vec<Row>,
    at: usize,
    first_bad: Option<BadCell>,
    /// The page's place among the merge's batches.
    batch: usize,
}

pub struct Merge {
    schema: SchemaRef,
    cursors: Vec<Cursor>,
    /// The pages that the next batch may take rows from.
    batches: Vec<RecordBatch>,
    total_rows: u64,
    bad_cells: Vec<u64>,
}

/// Returns once each shard has evaluated the filter, and before any row is given out.
pub fn start(job: &Job<'_>, query: &TableQuery, pushed: PushedTable) -> Result<Merge> {
    let plan = job.plan(pushed.arguments)?;
    let host = job.host(job.whole, &plan);
    let Some(Item::Array(arguments)) = job.evaluation(&plan, &host)?.evaluate(None)?.first() else {
        return Err(broken("the filter has no arguments"));
    };
    let operators = [pushed.operator];
    let selecting = Operators::new(job.part, &operators, job.timezone, None);
    let (filters, bindings) = selecting.filters_of(0, arguments.members())?;
    let request = EvaluateRequest {
        bindings: vec![bindings],
        outputs: pushed.outputs,
        mode: EvaluateMode::Table.into(),
        table: Some(pushed.shape),
        ..EvaluateRequest::default()
    };
    let cursors = filters.into_iter().map(|(shard, filter)| Cursor {
        pages: shard.evaluate(EvaluateRequest {
            filter: Some(filter),
            ..request.clone()
        }),
        shard,
        is_last: false,
        rows: Vec::new(),
        at: 0,
        first_bad: None,
        batch: 0,
    });
    let mut merge = Merge {
        schema: schema_of(job.table, query),
        cursors: cursors.collect(),
        batches: Vec::new(),
        total_rows: 0,
        bad_cells: vec![0; query.columns.len()],
    };
    (0..merge.cursors.len()).try_for_each(|cursor| merge.turn_page(cursor))?;
    Ok(merge)
}

impl Cursor {
    #[inline]
    fn order(&self) -> Option<(u64, u64, u32)> {
        Some(self.rows.get(self.at)?.place.unwrap_or_default().order())
    }
}

impl Merge {
    /// Moves a cursor to its next page that has rows, if there is one.
    fn turn_page(&mut self, cursor: usize) -> Result<()> {
        let cursor = &mut self.cursors[cursor];
        (cursor.rows, cursor.at) = (Vec::new(), 0);
        while cursor.rows.is_empty() && !cursor.is_last {
            let cut_short = || Err(Status::unavailable("a shard's reply was cut short"));
            let page = cursor.pages.next().unwrap_or_else(cut_short);
            let page = page.map_err(|status| cursor.shard.fault.record(status))?;
            if let Some(failure) = page.failure {
                return Err(error_of(failure));
            }
            self.total_rows += page.cost.unwrap_or_default().candidates;
            cursor.is_last = page.last;
            let table = page.table.unwrap_or_default();
            if page.rows.is_empty() {
                continue;
            }
            let batch = decode(&table.header, table.body, &self.schema).map_err(broken)?;
            if batch.num_rows() != page.rows.len() {
                return Err(broken("a shard's reply is malformed"));
            }
            for (total, count) in self.bad_cells.iter_mut().zip(table.bad_cells) {
                *total += count;
            }
            (cursor.rows, cursor.first_bad) = (page.rows, table.first_bad);
            cursor.batch = self.batches.len();
            self.batches.push(batch);
        }
        Ok(())
    }

    /// Gives out the picked rows, and forgets the pages that are used up.
    fn flush(&mut self, picks: &[(usize, usize)], sink: BatchSink<'_>) -> Result<Flow> {
        let pages = std::mem::take(&mut self.batches);
        for cursor in self.cursors.iter_mut().filter(|it| !it.rows.is_empty()) {
            self.batches.push(pages[cursor.batch].clone());
            cursor.batch = self.batches.len() - 1;
        }
        let batch = interleave_record_batch(&pages.iter().collect::<Vec<_>>(), picks);
        sink(batch.map_err(broken)?, Some(self.total_rows))
    }

    pub fn run(mut self, job: &Job<'_>, tally: &mut Tally, sink: BatchSink<'_>) -> Result<()> {
        let mut heads: BinaryHeap<_> = (self.cursors.iter().enumerate())
            .filter_map(|(number, cursor)| Some(Reverse((cursor.order()?, number))))
            .collect();
        let (mut picks, mut bytes) = (Vec::new(), 0);
        while let Some(mut head) = heads.peek_mut() {
            let number = head.0.1;
            let cursor = &mut self.cursors[number];
            if let Some(bad) = cursor
                .first_bad
                .take_if(|bad| bad.row as usize == cursor.at)
            {
                let error = error_of(bad.failure.unwrap_or_default());
                let cell = (bad.column as usize, Origin::Document(&bad.uri));
                job.meet_bad_cell(tally, cell, error)?;
            }
            picks.push((cursor.batch, cursor.at));
            bytes += cursor.rows[cursor.at].weight as usize;
            cursor.at += 1;
            if cursor.at == cursor.rows.len() {
                self.turn_page(number)?;
            }
            match self.cursors[number].order() {
                Some(order) => head.0.0 = order,
                None => drop(PeekMut::pop(head)),
            }
            if job.is_full(picks.len(), bytes) {
                job.check_time()?;
                if self.flush(&picks, sink)?.is_break() {
                    return Ok(());
                }
                picks.clear();
                bytes = 0;
            }
        }
        if !picks.is_empty() {
            let _ = self.flush(&picks, sink)?;
        }
        tally.bad_cells = self.bad_cells;
        Ok(())
    }
}
