//! A plan in words, and with `analyze`, what each of its steps cost.

use std::cell::RefCell;
use std::fmt::{self, Write};
use std::time::Instant;

use tamarack_planner::{
    Action, Environment, NodeSource, Note, Operator, OperatorSummary, Plan, Start,
};
use tamarack_proto::shard::Expression;
use tamarack_proto::v1::{
    ExplainRequest, ExplainResponse, PlanNote, PlanStep, QueryRequest, QueryStats,
};
use tamarack_xquery::syntax::Namespaces;
use tamarack_xquery::value::Item;
use tamarack_xquery::{Evaluation, NoDocuments, Options, Result};
use tonic::Status;

use super::limits::QueryLimits;
use super::operators::Operators;
use super::output::Output;
use super::responses::Call;
use super::run::{bind_variables, evaluate, timezone_of};
use super::session::Session;
use super::update::ChangeSet;

pub fn explain(
    call: &Call<ExplainResponse>,
    request: &ExplainRequest,
    limits: QueryLimits,
) -> Result<ExplainResponse, Status> {
    let query = request.query.clone().unwrap_or_default();
    let session = Session::for_query(call, &query, limits);
    let explain = || -> Result<ExplainResponse> {
        let prepared = call.engine.plans.verbatim(&query, &session)?;
        let plan = &prepared.plan;
        let namespaces = Namespaces::of_module(&plan.module);
        let mut response = ExplainResponse {
            steps: (0..)
                .zip(&plan.operators)
                .map(|(number, operator)| step(number, operator, &namespaces))
                .collect(),
            optimized_query: plan.module.to_string(),
            rules: plan.rules().map(str::to_owned).collect(),
            notes: plan.notes.iter().map(note_of).collect(),
            ..ExplainResponse::default()
        };
        if request.analyze {
            let started = Instant::now();
            let output = RefCell::new(Output::new(&|_| Ok(())));
            let (costs, changes) = evaluate(&prepared, &session, &query, &output)?;
            let changed = plan
                .program
                .is_updating()
                .then(|| ChangeSet::of(&session, changes))
                .transpose()?;
            response.elapsed_ms = started.elapsed().as_secs_f64() * 1000.0;
            response.stats = Some(QueryStats {
                documents_changed: changed.map(|it| it.len() as u64),
                ..session.finish(output.borrow().results)?
            });
            response
                .steps
                .iter_mut()
                .zip(costs)
                .for_each(|(step, cost)| step.stats = Some(cost));
        }
        // Under leases of its own, so that it counts in no figure of the query's.
        let session = Session::for_query(call, &query, limits);
        for step in &mut response.steps {
            if let Some(reads) = expected_reads(plan, step.number as usize, &session, &query) {
                tell_reads(step, reads);
            }
        }
        let mut text = String::new();
        write_plan(&response, &mut text).ok();
        Ok(ExplainResponse { text, ..response })
    };
    explain().map_err(|error| session.status_of(&error))
}

/// For its filter, and in all. What keeps this from being known is for the query itself to report.
fn expected_reads(
    plan: &Plan,
    operator: usize,
    session: &Session<'_>,
    query: &QueryRequest,
) -> Option<[u64; 2]> {
    session.shards_are_current().ok()?.then_some(())?;
    let (program, timezone) = (
        plan.arguments_of(operator, session)?,
        timezone_of(query).ok()?,
    );
    let host = Operators::new(session, &plan.operators, timezone, None);
    let options = Options {
        timezone,
        ..session.budget.options()
    };
    // An argument that reads documents itself fails.
    let mut evaluation = Evaluation::new(&program, &NoDocuments, options);
    bind_variables(&mut evaluation, query).ok()?;
    let Item::Array(arguments) = evaluation.evaluate(None).ok()?.first()? else {
        return None;
    };
    host.expected_reads(operator, arguments.members()).ok()
}

fn tell_reads(step: &mut PlanStep, [for_filter, in_all]: [u64; 2]) {
    step.expected_documents_read = Some(in_all);
    if step.exact && for_filter > 0 {
        step.exact = false;
        step.tests.push(PlanNote {
            expression: format!("the nodes of about {for_filter} documents"),
            index: String::new(),
            reason: "their values are too long for the index, or their words may run across markup".to_owned(),
            remedy: "search for whole words with contains text, add a test of a short value, or raise string-max".to_owned(),
        });
    }
}

fn step(number: u32, operator: &Operator, namespaces: &Namespaces) -> PlanStep {
    let OperatorSummary {
        nodes,
        tests,
        is_exact,
        outputs,
        is_batched,
    } = &operator.summary;
    let shown: Vec<_> = outputs
        .iter()
        .map(|output| output.to_string_under(namespaces))
        .collect();
    let of = |outputs: &[Expression]| {
        let from = if outputs.iter().any(|output| output.reads_node) {
            "reading each node"
        } else {
            "from indexed values"
        };
        match shown.as_slice() {
            [only] if only.starts_with("$tk:each") && !only.contains(['/', ' ']) => {
                format!("the nodes, {from}")
            }
            _ => format!("{}, {from}", shown.join(", ")),
        }
    };
    let one = |output: &Expression| of(std::slice::from_ref(output));
    let (on_shards, on_coordinator) = match &operator.action {
        Action::Count => ("count the nodes".to_owned(), "add up the counts"),
        Action::WordCount => ("count the nodes' words".to_owned(), "add up the counts"),
        Action::SearchCounts(_) => (
            "count the nodes, their words, and the nodes with each word sought".to_owned(),
            "add up the counts",
        ),
        Action::Rank { output, .. } => (
            format!(
                "keep the best by their scores, from the word index, and later send {}",
                one(output)
            ),
            "merge them, and ask only for those wanted",
        ),
        Action::Facet { .. } => (
            "tally the facet's values, from indexed values".to_owned(),
            "add up the tallies",
        ),
        Action::Exists => (
            "look for a node".to_owned(),
            "see whether any shard has one",
        ),
        Action::Items(output) => (format!("send {}", one(output)), "merge in document order"),
        Action::CountItems(output) => (format!("count {}", one(output)), "add up the counts"),
        Action::Columns(outputs) => (
            format!("send {}", of(outputs)),
            "merge in document order, and evaluate the rest of the loop",
        ),
        Action::Aggregate { output, .. } => {
            (format!("tally {}", one(output)), "aggregate the tallies")
        }
        Action::Groups(grouping) => (
            format!("group {}", of(&operator.action.outputs())),
            match grouping.having.is_empty() && grouping.top.is_none() {
                true => "merge the groups",
                false => "merge the groups, and make items only of those wanted",
            },
        ),
        Action::Sort { outputs, .. } => (format!("send {}", of(outputs)), "sort by the keys"),
        Action::Top { outputs, .. } => (
            format!("keep the first by {}", of(outputs)),
            "merge them, and read only the nodes wanted",
        ),
    };
    let mut tasks = Vec::new();
    preparation(&operator.source, &mut tasks);
    tasks.extend(is_batched.then_some("send the loop's lookups in batches"));
    tasks.extend(
        operator
            .join
            .as_ref()
            .map(|_| match operator.stands_for_a_map {
                true => "in a long loop, build the map after all",
                false => "in a long loop, fetch the keys once, and hash or sort them",
            }),
    );
    tasks.push(on_coordinator);
    PlanStep {
        number,
        filter: nodes.to_string_under(namespaces),
        exact: *is_exact,
        tests: tests.iter().map(note_of).collect(),
        on_shards,
        on_coordinator: tasks.join("; "),
        stats: None,
        expected_documents_read: None,
    }
}

/// What the coordinator does before the shards can start from the source's nodes.
fn preparation(source: &NodeSource, tasks: &mut Vec<&'static str>) {
    match &source.start {
        Start::Slice(inner, _) => {
            preparation(inner, tasks);
            tasks.push("pick positions from the shards' lists of nodes");
        }
        Start::Combined(_, operands) => {
            operands
                .iter()
                .for_each(|operand| preparation(operand, tasks));
            tasks.push("combine the shards' sets");
        }
        Start::Set(_) => tasks.push("add this filter to that of the set"),
        Start::Collection(_) | Start::Document(_) => {}
    }
}

fn one_line(text: &str) -> String {
    text.lines().map(str::trim).collect::<Vec<_>>().join(" ")
}

fn note_of(note: &Note) -> PlanNote {
    PlanNote {
        expression: note.expression.clone(),
        index: note.index.clone(),
        reason: note.reason.clone(),
        remedy: note.remedy.clone(),
    }
}

fn write_note(note: &PlanNote, text: &mut String) -> fmt::Result {
    let expression = one_line(&note.expression);
    if !note.index.is_empty() {
        return writeln!(text, "    {expression}: index of {}", note.index);
    }
    writeln!(text, "    {expression}: no index, because {}", note.reason)?;
    if !note.remedy.is_empty() {
        writeln!(text, "      remedy: {}", note.remedy)?;
    }
    Ok(())
}

fn write_plan(plan: &ExplainResponse, text: &mut String) -> fmt::Result {
    if plan.steps.is_empty() {
        writeln!(
            text,
            "No step runs on the shards: the coordinator evaluates the query as it is written.\n"
        )?;
    }
    for step in &plan.steps {
        writeln!(text, "Step {}: {}", step.number, one_line(&step.filter))?;
        writeln!(
            text,
            "  filter: {}",
            if step.exact {
                "exact, from indexes"
            } else {
                "candidates are read to decide"
            }
        )?;
        step.tests
            .iter()
            .try_for_each(|note| write_note(note, text))?;
        writeln!(text, "  on shards: {}", one_line(&step.on_shards))?;
        writeln!(text, "  on the coordinator: {}", step.on_coordinator)?;
        if let Some(documents @ 1..) = step.expected_documents_read {
            writeln!(text, "  expected: documents read up to about {documents}")?;
        }
        if let Some(stats) = &step.stats {
            writeln!(
                text,
                "  measured: runs {}, candidates {}, documents read {}, fragments read {}, {:.2} ms, index bytes read {}",
                stats.runs,
                stats.candidates,
                stats.documents_read,
                stats.fragments_read,
                stats.elapsed_ms,
                stats.index_bytes_read
            )?;
        }
        writeln!(text)?;
    }
    if !plan.notes.is_empty() {
        writeln!(text, "Evaluated on the coordinator:")?;
        plan.notes
            .iter()
            .try_for_each(|note| write_note(note, text))?;
        writeln!(text)?;
    }
    if !plan.rules.is_empty() {
        writeln!(text, "Rules: {}\n", plan.rules.join(", "))?;
    }
    writeln!(
        text,
        "Optimized query:\n{}",
        plan.optimized_query.trim_end()
    )?;
    if let Some(stats) = &plan.stats {
        writeln!(
            text,
            "\nMeasured: results {}, documents read {}, fragments read {}, {:.2} ms, index bytes read {}",
            stats.results,
            stats.documents_read,
            stats.fragments_read,
            plan.elapsed_ms,
            stats.index_bytes_read
        )?;
        if let Some(changed) = stats.documents_changed {
            writeln!(text, "Not committed: documents changed {changed}")?;
        }
    }
    Ok(())
}
