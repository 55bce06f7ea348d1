//! The evaluator's host: it gives documents, and runs the plan's operators on the shards.
//!
//! An operator that meets an error of the query before it has given any item declines. The
//! evaluator then runs the operator's fallback, which raises the error only if reading would.

mod aggregate;
mod arguments;
mod batch;
mod descriptions;
mod groups;
mod join;
mod search;
mod sort;
mod sources;

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use tamarack_document::Node;
use tamarack_planner::{Action, Operator};
use tamarack_proto::shard::{Bindings, Cost, EvaluateMode, EvaluateRequest, Expression};
use tamarack_proto::v1::StepStats;
use tamarack_xquery::tuples::{Scratch, Surroundings};
use tamarack_xquery::value::{Item, Sequence, Timezone};
use tamarack_xquery::{Code, Flow, Host, ModuleResolver, PlannedOutcome, Result, Sink};

use super::pages::{Row, Rows, add_cost};
use super::scratch::ScratchSpace;
use super::session::{Session, first_node, nodes};
use super::store::Filters;

/// Takes an item of the result as a type and a text.
pub type WriteLine<'query> = &'query dyn Fn(&str, &str) -> Result<()>;

/// What one operator has done so far in one run of a query.
#[derive(Default)]
struct State {
    runs: Cell<u64>,
    cost: Cell<Cost>,
    elapsed: Cell<Duration>,
    join: RefCell<join::Progress>,
}

pub struct Operators<'query> {
    session: &'query Session<'query>,
    operators: &'query [Operator],
    states: Vec<State>,
    timezone: Timezone,
    /// Absent if the result is serialized as a whole.
    write_line: Option<WriteLine<'query>>,
    scratch: ScratchSpace,
    /// How many have been made.
    descriptions: Cell<u64>,
}

/// One run of an operator.
struct Run<'query> {
    session: &'query Session<'query>,
    operator: &'query Operator,
    state: &'query State,
    timezone: Timezone,
    arguments: &'query [Sequence],
    bindings: Bindings,
    /// The filters of the arguments that are sets, whose parameters come after the operator's own.
    sets: Vec<(usize, Filters)>,
    scratch: &'query ScratchSpace,
}

impl<'query> Operators<'query> {
    pub fn new(
        session: &'query Session<'query>,
        operators: &'query [Operator],
        timezone: Timezone,
        write_line: Option<WriteLine<'query>>,
    ) -> Self {
        let states = operators.iter().map(|_| State::default()).collect();
        Operators {
            session,
            operators,
            states,
            timezone,
            write_line,
            scratch: session.scratch_space(),
            descriptions: Cell::new(0),
        }
    }

    pub fn stats(&self) -> Vec<StepStats> {
        let stats = |state: &State| StepStats {
            runs: state.runs.get(),
            candidates: state.cost.get().candidates,
            documents_read: state.cost.get().documents_read,
            fragments_read: state.cost.get().fragments_read,
            index_bytes_read: state.cost.get().index_bytes_read,
            elapsed_ms: state.elapsed.get().as_secs_f64() * 1000.0,
        };
        self.states.iter().map(stats).collect()
    }

    fn run<'run>(&'run self, operator: usize, arguments: &'run [Sequence]) -> Result<Run<'run>> {
        let (mut bindings, mut sets) = (arguments::bindings(arguments)?, Vec::new());
        for (index, argument) in arguments.iter().enumerate() {
            if let Some(description) = descriptions::description_of(argument) {
                let filters = self.filters_described(description, &mut bindings.parameters)?;
                sets.push((index, filters));
            }
        }
        Ok(Run {
            session: self.session,
            operator: &self.operators[operator],
            state: &self.states[operator],
            timezone: self.timezone,
            arguments,
            bindings,
            sets,
            scratch: &self.scratch,
        })
    }

    /// What selects an operator's nodes, for a request that the caller makes.
    pub fn filters_of(
        &self,
        operator: usize,
        arguments: &[Sequence],
    ) -> Result<(Filters, Bindings)> {
        let run = self.run(operator, arguments)?;
        Ok((run.filters()?, run.bindings))
    }

    fn answer(
        &self,
        operator: usize,
        arguments: &[Sequence],
        has_begun: &Cell<bool>,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        let run = self.run(operator, arguments)?;
        if let (Action::Items(output), Some(write_line), true) = (
            &run.operator.action,
            self.write_line,
            run.operator.is_result,
        ) {
            return run.each_row(
                run.filters()?,
                EvaluateMode::Lines,
                std::slice::from_ref(output),
                has_begun,
                |row| {
                    row.lines().try_for_each(|line| {
                        line.and_then(|(type_name, text)| write_line(type_name, text))
                    })?;
                    Ok(Flow::Continue(()))
                },
            );
        }
        run.give(has_begun, &mut |item| {
            has_begun.set(true);
            sink(item)
        })
    }

    /// About how many documents an operator would read: for its filter, and in all.
    pub fn expected_reads(&self, operator: usize, arguments: &[Sequence]) -> Result<[u64; 2]> {
        let run = self.run(operator, arguments)?;
        let estimate = |outputs: &[Expression]| -> Result<u64> {
            let request = run.request(EvaluateMode::Estimate, outputs);
            let rows = run.gathered(run.filters()?, &request, Rows::all)?;
            Ok(rows.iter().map(Row::weight).sum())
        };
        let (outputs, for_filter) = (run.operator.action.outputs(), estimate(&[])?);
        let in_all = if outputs.is_empty() {
            for_filter
        } else {
            estimate(&outputs)?
        };
        Ok([for_filter, in_all])
    }
}

fn give_all(items: impl IntoIterator<Item = Result<Item>>, sink: Sink<'_>) -> Result<Flow> {
    for item in items {
        if sink(item?)?.is_break() {
            return Ok(Flow::Break(()));
        }
    }
    Ok(Flow::Continue(()))
}

impl Host for Operators<'_> {
    fn collection(&self, name: Option<&str>, sink: Sink<'_>) -> Result<Flow> {
        let mut rows = nodes(self.session.collection(name)?);
        while let Some(row) = rows.next()? {
            if give_all(row.items(0), sink)?.is_break() {
                return Ok(Flow::Break(()));
            }
        }
        Ok(Flow::Continue(()))
    }

    fn document(&self, uri: &str) -> Result<Node> {
        let found = first_node(self.session.document(uri)?.unwrap_or_default())?;
        found.ok_or_else(|| Code::FODC0002.error(format!("there is no document {uri:?}")))
    }

    fn most_splices(&self, document: &Node) -> Result<usize> {
        super::update::most_splices(self.session, document)
    }

    fn modules(&self) -> Option<&dyn ModuleResolver> {
        Some(self.session)
    }

    fn planned(
        &self,
        operator: usize,
        arguments: &[Sequence],
        sink: Sink<'_>,
    ) -> Result<PlannedOutcome> {
        let has_begun = Cell::new(false);
        self.states[operator].runs.update(|runs| runs + 1);
        match self.answer(operator, arguments, &has_begun, sink) {
            Err(error) if error.is_catchable() && !has_begun.get() => Ok(PlannedOutcome::Declined),
            outcome => outcome.map(PlannedOutcome::Done),
        }
    }

    fn planned_batch(
        &self,
        operator: usize,
        rows: &[Vec<Sequence>],
    ) -> Result<Vec<Option<Sequence>>> {
        batch::answer(self, operator, rows)
    }

    fn describe(&self, operator: usize, arguments: Vec<Sequence>) -> Result<Option<Rc<dyn Any>>> {
        let description = join::unless_unsuitable(self.description(operator, arguments))?;
        Ok(description.map(|it| it as Rc<dyn Any>))
    }

    fn scratch(&self) -> Option<&dyn Scratch> {
        Some(&self.scratch)
    }
}

impl Run<'_> {
    fn surroundings(&self) -> Surroundings<'_> {
        Surroundings {
            timezone: self.timezone,
            scratch: Some(self.scratch),
        }
    }

    fn charge(&self, cost: Option<Cost>) {
        let mut total = self.state.cost.get();
        add_cost(&mut total, cost);
        self.state.cost.set(total);
    }

    /// Counts the time that `work` takes as the operator's.
    fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let outcome = work();
        self.state
            .elapsed
            .update(|elapsed| elapsed + started.elapsed());
        outcome
    }

    fn request(&self, mode: EvaluateMode, outputs: &[Expression]) -> EvaluateRequest {
        EvaluateRequest {
            bindings: vec![self.bindings.clone()],
            outputs: outputs.to_vec(),
            mode: mode.into(),
            ..EvaluateRequest::default()
        }
    }

    /// Sends a request, and has `take` gather its rows.
    fn gathered<T>(
        &self,
        filters: Filters,
        request: &EvaluateRequest,
        take: impl FnOnce(&mut Rows) -> Result<T>,
    ) -> Result<T> {
        self.timed(|| {
            let mut rows = Rows::start(filters, request);
            let outcome = take(&mut rows);
            self.charge(Some(rows.cost));
            outcome
        })
    }

    /// Streams rows in document order. An error of the residual is raised where its row stands.
    fn each_row(
        &self,
        filters: Filters,
        mode: EvaluateMode,
        outputs: &[Expression],
        has_begun: &Cell<bool>,
        mut take: impl FnMut(&Row) -> Result<Flow>,
    ) -> Result<Flow> {
        let mut rows = self.timed(|| Rows::start(filters, &self.request(mode, outputs)));
        let mut stream = || {
            while let Some(row) = rows.next()? {
                has_begun.set(true);
                if take(&row)?.is_break() {
                    return Ok(Flow::Break(()));
                }
                if let Some(error) = row.failure() {
                    return Err(self.operator.span.locate(error));
                }
            }
            Ok(Flow::Continue(()))
        };
        let outcome = stream();
        self.charge(Some(rows.cost));
        self.state.elapsed.update(|elapsed| elapsed + rows.waited);
        outcome
    }

    /// Visits every row in document order, for an operator that gives nothing before it has them all.
    fn all_rows(
        &self,
        outputs: &[Expression],
        mut take: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let each = |row: &Row| match row.failure() {
            Some(error) => Err(error),
            None => take(row).map(Flow::Continue),
        };
        let has_begun = Cell::new(false);
        (self.each_row(
            self.filters()?,
            EvaluateMode::Rows,
            outputs,
            &has_begun,
            each,
        ))
        .map(drop)
    }

    fn give(&self, has_begun: &Cell<bool>, sink: Sink<'_>) -> Result<Flow> {
        match &self.operator.action {
            Action::Count => sink((self.count(false)? as i64).into()),
            Action::WordCount => sink((self.word_count()? as i64).into()),
            Action::Exists => sink((self.count(true)? > 0).into()),
            Action::Items(output) => {
                let outputs = std::slice::from_ref(output);
                self.each_row(
                    self.filters()?,
                    EvaluateMode::Rows,
                    outputs,
                    has_begun,
                    |row| give_all(row.items(0), sink),
                )
            }
            Action::Columns(outputs) => {
                let filters = self.filters()?;
                self.each_row(filters, EvaluateMode::Rows, outputs, has_begun, |row| {
                    row.give(sink)
                })
            }
            Action::CountItems(output) => {
                let request = self.request(EvaluateMode::Count, std::slice::from_ref(output));
                let rows = self.gathered(self.filters()?, &request, Rows::all)?;
                sink((rows.iter().map(Row::weight).sum::<u64>() as i64).into())
            }
            Action::Aggregate {
                aggregate,
                collation,
                needs_order,
                output,
            } => self.aggregate(
                (*aggregate, collation, *needs_order),
                output,
                has_begun,
                sink,
            ),
            Action::Groups(grouping) => self.groups(grouping, sink),
            Action::Sort { keys, outputs } => self.sort(keys, outputs, sink),
            Action::Top {
                keys,
                outputs,
                bounds,
            } => self.top(keys, outputs, bounds, sink),
            Action::SearchCounts(search) => self.search_counts(search, sink),
            Action::Rank {
                search,
                counts,
                bounds,
                is_only_the_slice,
                output,
            } => self.rank(
                (search, *counts),
                (bounds.as_deref(), *is_only_the_slice),
                output,
                sink,
            ),
            Action::Facet { path } => self.facet(*path, sink),
        }
    }
}
