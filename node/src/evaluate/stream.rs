//! The pages of an `Evaluate`. Each is made by a task, a few ahead of the one being taken.
//!
//! Ordered pages start small and grow, so that a query which wants only its first items reads
//! little, while a long one keeps every core busy.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use tamarack_index::Selection;
use tamarack_proto::shard::{Cost, EvaluateMode, EvaluateResponse};

use super::candidates::{Candidate, Candidates};
use super::goal::{Goal, Part};
use super::page::{FULL_BYTES, Page};
use super::query::Query;
use super::worker::Worker;
use super::{add_cost, estimate, failure_of, groups, reduce, rows, selection, table};
use crate::error::{NodeError, Result};
use crate::task::Task;

const FIRST_PAGE_CANDIDATES: usize = 32;
const MOST_PAGE_CANDIDATES: usize = 4096;
/// Of a task that gives one page however many candidates it has. Values that repeat within it are
/// evaluated once, so it is larger when nothing is read.
const REDUCED_FROM_NODES: usize = 8 << 10;
const REDUCED_FROM_COLUMNS: usize = 64 << 10;
/// Fewer candidates than this are not worth waking another thread for.
const FEWEST_CANDIDATES_TO_SHARE: u64 = 200;

enum Job {
    InOrder(Vec<Candidate>),
    Reduce(Vec<Part>),
    Bindings(Range<usize>),
}

/// A page, and the candidates for which it had no room.
type FilledPage = (EvaluateResponse, Vec<Candidate>);

/// A stream whose filter has been evaluated.
pub struct StartedStream {
    query: Arc<Query>,
    goal: Arc<Goal>,
    /// Jobs that are settled but not yet tasks.
    waiting: VecDeque<Job>,
    in_order: Option<Candidates>,
    page_candidates: usize,
    tasks: VecDeque<Task<FilledPage>>,
    is_shared: bool,
    /// Goes out with the first page.
    filter_cost: Cost,
}

pub enum Stream {
    Starting(Task<Result<Box<StartedStream>, Box<EvaluateResponse>>>),
    Running(Box<StartedStream>),
    Ended,
}

impl Stream {
    pub fn start(query: Arc<Query>, goal: Goal) -> Self {
        let engine = Arc::clone(&query.engine);
        let pool = engine.pool_if(!query.is_lookup());
        Self::Starting(Task::new(pool, move || StartedStream::start(query, goal)))
    }

    fn next_page(&mut self) -> Result<Option<EvaluateResponse>> {
        let mut running = match std::mem::replace(self, Self::Ended) {
            Self::Ended => return Ok(None),
            Self::Running(running) => running,
            Self::Starting(task) => match task.wait()? {
                Ok(running) => running,
                Err(only_page) => return Ok(Some(*only_page)),
            },
        };
        let page = running.next_page()?;
        if !page.last {
            *self = Self::Running(running);
        }
        Ok(Some(page))
    }
}

impl Iterator for Stream {
    type Item = Result<EvaluateResponse>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_page().transpose()
    }
}

impl StartedStream {
    fn start(
        query: Arc<Query>,
        goal: Goal,
    ) -> Result<Result<Box<StartedStream>, Box<EvaluateResponse>>> {
        let mode = goal.mode;
        if mode == EvaluateMode::Estimate {
            return Ok(Err(Box::new(estimate::answer(&query)?)));
        }
        let is_reduction = matches!(
            mode,
            EvaluateMode::Tally | EvaluateMode::Groups | EvaluateMode::Count | EvaluateMode::Top
        );
        let is_sound = match mode {
            EvaluateMode::Unspecified => false,
            EvaluateMode::Top => {
                goal.keys.len() <= query.outputs.len() && query.bindings.len() == 1
            }
            EvaluateMode::Groups => {
                let outputs = goal.grouping.columns.iter().map(groups::outputs_of);
                outputs.sum::<usize>() == query.outputs.len() && query.bindings.len() == 1
            }
            EvaluateMode::Tally | EvaluateMode::Table => query.bindings.len() == 1,
            _ => true,
        };
        if !is_sound {
            return Err(NodeError::bad_request(
                "the mode does not fit the rest of the request",
            ));
        }
        let mut running = Self {
            goal: Arc::new(goal),
            waiting: VecDeque::new(),
            in_order: None,
            page_candidates: FIRST_PAGE_CANDIDATES,
            tasks: VecDeque::new(),
            is_shared: !query.is_lookup(),
            filter_cost: Cost::default(),
            query: Arc::clone(&query),
        };
        if query.bindings.len() > 1 {
            running
                .waiting
                .extend(query.binding_runs().map(Job::Bindings));
        } else {
            let selections = match selection::select(&query, &mut running.filter_cost)? {
                Ok(selections) => selections,
                Err(error) => {
                    return Ok(Err(Box::new(EvaluateResponse {
                        failure: Some(failure_of(error)?),
                        cost: Some(running.filter_cost),
                        last: true,
                        ..EvaluateResponse::default()
                    })));
                }
            };
            running.is_shared = running.filter_cost.candidates >= FEWEST_CANDIDATES_TO_SHARE;
            if is_reduction {
                running.plan_reduction(selections);
            } else {
                running.in_order = Some(Candidates::new(&query.lease.snapshot, selections, false)?);
            }
        }
        running.start_tasks()?;
        Ok(Ok(Box::new(running)))
    }

    fn plan_reduction(&mut self, selections: Vec<Selection>) {
        let reads = self.query.outputs.iter().any(|output| output.reads_node);
        let most = if reads {
            REDUCED_FROM_NODES
        } else {
            REDUCED_FROM_COLUMNS
        };
        let (mut parts, mut size) = (Vec::new(), 0);
        for (segment_position, selection) in selections.into_iter().enumerate() {
            for (path, rows) in selection.into_parts() {
                for rows in rows.runs(most) {
                    size += rows.len();
                    parts.push(Part {
                        segment_position,
                        path,
                        rows,
                    });
                    if size >= REDUCED_FROM_NODES / 4 {
                        self.waiting
                            .push_back(Job::Reduce(std::mem::take(&mut parts)));
                        size = 0;
                    }
                }
            }
        }
        if !parts.is_empty() {
            self.waiting.push_back(Job::Reduce(parts));
        }
    }

    fn next_job(&mut self) -> Result<Option<Job>> {
        let Some(candidates) = self.in_order.as_mut().filter(|rest| !rest.is_empty()) else {
            return Ok(self.waiting.pop_front());
        };
        let page = candidates.take_next(self.page_candidates)?;
        self.page_candidates = MOST_PAGE_CANDIDATES.min(self.page_candidates * 4);
        Ok(Some(Job::InOrder(page)))
    }

    fn start_tasks(&mut self) -> Result<()> {
        let ahead = match self.in_order {
            Some(_) if self.page_candidates == FIRST_PAGE_CANDIDATES => 1,
            _ => self
                .query
                .engine
                .pool_if(self.is_shared)
                .map_or(1, |pool| pool.current_num_threads() + 1),
        };
        while self.tasks.len() < ahead {
            let Some(job) = self.next_job()? else { break };
            let task = self.task_for(job);
            self.tasks.push_back(task);
        }
        Ok(())
    }

    fn task_for(&self, job: Job) -> Task<FilledPage> {
        let (query, goal) = (Arc::clone(&self.query), Arc::clone(&self.goal));
        let pool = self.query.engine.pool_if(self.is_shared);
        Task::new(pool, move || make_page(&query, &goal, job))
    }

    fn next_page(&mut self) -> Result<EvaluateResponse> {
        let is_first = self.in_order.is_some() && self.page_candidates <= 4 * FIRST_PAGE_CANDIDATES;
        if self.tasks.is_empty() {
            self.start_tasks()?;
        }
        let (mut page, left_over) = match self.tasks.pop_front() {
            Some(task) => task.wait_helping(&self.tasks)?,
            None => FilledPage::default(),
        };
        if !left_over.is_empty() {
            self.page_candidates = page.rows.len().max(1);
            self.tasks
                .push_front(self.task_for(Job::InOrder(left_over)));
        }
        // Only a query that comes back for a second page is worked ahead of.
        if !is_first && page.failure.is_none() {
            self.start_tasks()?;
        }
        let has_more = !self.tasks.is_empty()
            || !self.waiting.is_empty()
            || self.in_order.as_ref().is_some_and(|rest| !rest.is_empty());
        page.last = page.failure.is_some() || !has_more;
        add_cost(
            page.cost.get_or_insert_default(),
            std::mem::take(&mut self.filter_cost),
        );
        Ok(page)
    }
}

fn make_page(query: &Query, goal: &Goal, job: Job) -> Result<FilledPage> {
    let mut worker = Worker::new(query, 0);
    let full_bytes = match job {
        Job::InOrder(_) => goal.page_bytes,
        Job::Reduce(_) | Job::Bindings(_) => FULL_BYTES,
    };
    let mut page = Page::new(&query.lease.snapshot, full_bytes);
    let mut left_over = Vec::new();
    let outcome = match job {
        Job::InOrder(mut candidates) if goal.mode == EvaluateMode::Table => {
            table::write(&mut worker, &goal.table, &candidates, &mut page)
                .map(|done| left_over = candidates.split_off(done))
        }
        Job::InOrder(mut candidates) => rows::write(&mut worker, goal.mode, &candidates, &mut page)
            .map(|done| left_over = candidates.split_off(done)),
        Job::Reduce(parts) => reduce::write(&mut worker, goal, &parts, &mut page),
        Job::Bindings(mut run) => run.try_for_each(|binding| {
            worker.bind(binding);
            write_for_binding(&mut worker, goal, &mut page)
        }),
    };
    let mut response = page.finish();
    response.failure = outcome.err().map(failure_of).transpose()?;
    response.cost = Some(worker.take_cost());
    Ok((response, left_over))
}

fn write_for_binding(
    worker: &mut Worker<'_>,
    goal: &Goal,
    page: &mut Page<'_>,
) -> tamarack_xquery::Result<()> {
    let selections = worker.select_all()?;
    if goal.mode == EvaluateMode::Count {
        let mut parts = Vec::new();
        for (segment_position, selection) in selections.into_iter().enumerate() {
            let part = |(path, rows)| Part {
                segment_position,
                path,
                rows,
            };
            parts.extend(selection.into_parts().into_iter().map(part));
        }
        return reduce::write(worker, goal, &parts, page);
    }
    let candidates =
        Candidates::new(&worker.query.lease.snapshot, selections, false)?.take_next(usize::MAX)?;
    if rows::write(worker, goal.mode, &candidates, page)? < candidates.len() {
        return Err(tamarack_xquery::Error::limit(
            "too large a result for a batch of lookups",
        ));
    }
    Ok(())
}
