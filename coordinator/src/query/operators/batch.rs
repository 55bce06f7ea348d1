//! Many runs of one operator as one request to each shard.

use tamarack_planner::{Action, Start};
use tamarack_proto::shard::{EvaluateMode, EvaluateRequest};
use tamarack_xquery::value::{Item, Sequence};
use tamarack_xquery::{Flow, Host, PlannedOutcome, Result};

use super::{Operators, arguments};
use crate::query::pages::Rows;

pub fn answer(
    host: &Operators<'_>,
    operator: usize,
    runs: &[Vec<Sequence>],
) -> Result<Vec<Option<Sequence>>> {
    match together(host, operator, runs) {
        Ok(Some(answers)) => {
            host.states[operator]
                .runs
                .update(|count| count + runs.len() as u64);
            Ok(answers.into_iter().map(Some).collect())
        }
        Err(error) if !error.is_catchable() => Err(error),
        _ => runs
            .iter()
            .map(|arguments| alone(host, operator, arguments))
            .collect(),
    }
}

/// The query may never read a run that fails, so that one is left to the fallback.
fn alone(
    host: &Operators<'_>,
    operator: usize,
    arguments: &[Sequence],
) -> Result<Option<Sequence>> {
    let mut items = Vec::new();
    let outcome = host.planned(operator, arguments, &mut |item| {
        items.push(item);
        Ok(Flow::Continue(()))
    });
    match outcome {
        Ok(PlannedOutcome::Done(_)) => Ok(Some(items.into())),
        Err(error) if !error.is_catchable() => Err(error),
        _ => Ok(None),
    }
}

fn together(
    host: &Operators<'_>,
    operator: usize,
    runs: &[Vec<Sequence>],
) -> Result<Option<Vec<Sequence>>> {
    let [first, _, ..] = runs else {
        return Ok(None);
    };
    let run = host.run(operator, first)?;
    if let Some(counts) = run.joined_counts(runs)? {
        return Ok(Some(
            counts
                .into_iter()
                .map(|count| counted(&run.operator.action, count))
                .collect(),
        ));
    }
    let bindings_of = |arguments: &Vec<Sequence>| {
        let mut bindings = arguments::bindings(arguments)?;
        (bindings.parameters).extend_from_slice(&run.bindings.parameters[arguments.len()..]);
        Ok(bindings)
    };
    let bindings = runs.iter().map(bindings_of).collect::<Result<Vec<_>>>()?;
    let has_one_start = match run.operator.source.start {
        Start::Collection(None) => true,
        Start::Collection(Some(name)) | Start::Document(name) | Start::Set(name) => bindings
            .iter()
            .all(|own| own.parameters[name] == run.bindings.parameters[name]),
        Start::Slice(..) | Start::Combined(..) => false,
    };
    if !has_one_start || run.has_table() {
        return Ok(None);
    }
    let filters = run.resolve(&run.operator.source)?;
    let (mode, outputs) = match &run.operator.action {
        action @ (Action::Count | Action::Exists) => {
            let counts = run.counts(filters, matches!(action, Action::Exists), &bindings)?;
            return Ok(Some(
                counts
                    .into_iter()
                    .map(|count| counted(action, count))
                    .collect(),
            ));
        }
        Action::CountItems(output) => (EvaluateMode::Count, std::slice::from_ref(output)),
        Action::Items(output) => (EvaluateMode::Rows, std::slice::from_ref(output)),
        Action::Columns(outputs) => (EvaluateMode::Rows, outputs.as_slice()),
        _ => return Ok(None),
    };
    let request = EvaluateRequest {
        bindings,
        ..run.request(mode, outputs)
    };
    let mut rows = run.gathered(filters, &request, Rows::all)?;
    rows.retain(|row| row.binding() < runs.len());
    if mode == EvaluateMode::Count {
        let mut counts = vec![0; runs.len()];
        rows.iter()
            .for_each(|row| counts[row.binding()] += row.weight());
        return Ok(Some(
            counts
                .into_iter()
                .map(|count| counted(&Action::Count, count))
                .collect(),
        ));
    }
    rows.sort_by_key(|row| (row.binding(), row.order()));
    let mut answers: Vec<Vec<Item>> = vec![Vec::new(); runs.len()];
    for row in &rows {
        let _ = row.give(&mut |item| {
            answers[row.binding()].push(item);
            Ok(Flow::Continue(()))
        })?;
    }
    Ok(Some(answers.into_iter().map(Sequence::from).collect()))
}

fn counted(action: &Action, count: u64) -> Sequence {
    match action {
        Action::Exists => (count > 0).into(),
        _ => (count as i64).into(),
    }
}
