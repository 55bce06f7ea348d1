//! A query with no database, run straight on the evaluator.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use tamarack_document::QName;
use tamarack_proto::v1::{QueryError, QueryStats, Span};
use tamarack_xquery::serialize::{Parameters, serialize, write_item};
use tamarack_xquery::value::{Atomic, Item};
use tamarack_xquery::{
    CompileOptions, Error, Evaluation, Options, Program, compile_with, parse, stack_size,
};

use super::local_files::{LocalFiles, uri_of};
use super::{QueryText, Run, diagnostic};
use crate::arguments::QueryArguments;
use crate::failure::{Failure, Outcome};
use crate::output::Output;

/// Why a run ended early.
enum Stop {
    Query(Error),
    Other(Failure),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Stop {
        Stop::Query(error)
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Stop {
        Stop::Other(failure)
    }
}

pub(super) fn run(query: &QueryText, arguments: &QueryArguments) -> Outcome<Vec<Run>> {
    let runs = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(stack_size());
        let thread = thread.spawn_scoped(scope, || run_all(query, arguments));
        let thread = thread.map_err(|error| Failure::Fault(format!("cannot start: {error}")))?;
        thread.join().map_err(|_| Failure::Reported)?
    });
    runs.map_err(|stop| match stop {
        Stop::Other(failure) => failure,
        Stop::Query(error) => {
            let span = error.span().map(|span| Span {
                start: span.start as u32,
                end: span.end as u32,
            });
            let error = QueryError {
                code: error.code_text(),
                message: error.message().to_owned(),
                span,
            };
            diagnostic::report(&error, query)
        }
    })
}

fn run_all(query: &QueryText, arguments: &QueryArguments) -> Result<Vec<Run>, Stop> {
    let files = LocalFiles::new(&arguments.reading, &arguments.modules).map_err(Failure::Fault)?;
    let base_uri = arguments
        .source
        .file
        .as_deref()
        .and_then(uri_of)
        .or_else(|| uri_of(Path::new("./")));
    let options = CompileOptions {
        base_uri: base_uri.as_deref(),
        resolver: Some(&files),
    };
    let program = compile_with(&parse(&query.text)?, options)?;
    if program.is_updating() {
        let cause =
            "an updating query needs a database; to change a file's nodes, use `transform with`";
        return Err(Failure::Fault(cause.to_owned()).into());
    }
    let parameters = serialization(&program, &files, arguments.output.as_deref())?;
    let input = arguments
        .input
        .as_deref()
        .map(|path| files.read_document(path));
    let context = input.transpose().map_err(Failure::Fault)?.map(Item::from);

    let mut output = Some(Output::new());
    let mut runs = Vec::new();
    for _ in 0..arguments.repeat {
        let started = Instant::now();
        let options = Options {
            timezone: arguments.source.evaluating.timezone,
            ..Options::within(
                arguments
                    .source
                    .evaluating
                    .timeout
                    .and_then(|time| started.checked_add(time)),
                arguments.source.evaluating.max_memory.unwrap_or(0),
            )
        };
        let mut evaluation = Evaluation::new(&program, &files, options);
        for (name, texts) in arguments.source.evaluating.bindings() {
            let value = texts
                .into_iter()
                .map(|text| Item::from(Atomic::untyped(text)))
                .collect();
            if !evaluation.bind(&variable_name(name), value) {
                let cause = format!("the query declares no external variable ${name}");
                return Err(Failure::Fault(cause).into());
            }
        }
        let results = match &parameters {
            Some(parameters) => {
                print_whole(&mut evaluation, context.clone(), parameters, output.take())?
            }
            None => print_items(&mut evaluation, context.clone(), output.take())?,
        };
        let stats = QueryStats {
            results,
            ..QueryStats::default()
        };
        runs.push(Run {
            stats,
            elapsed: started.elapsed(),
        });
    }
    Ok(runs)
}

fn variable_name(name: &str) -> QName {
    match name
        .strip_prefix("Q{")
        .and_then(|rest| rest.split_once('}'))
    {
        Some((namespace, local)) => QName::new("", namespace, local),
        None => QName::unqualified(name),
    }
}

/// There are none unless the query or the command line asks for serialization.
fn serialization(
    program: &Program,
    files: &LocalFiles,
    method: Option<&str>,
) -> Result<Option<Parameters>, Error> {
    if method.is_none() && program.output_options().is_empty() {
        return Ok(None);
    }
    let mut parameters = program.output_parameters(files)?;
    if let Some(method) = method {
        parameters.set("method", method, &|_| None)?;
    }
    Ok(Some(parameters))
}

fn print_whole(
    evaluation: &mut Evaluation,
    context: Option<Item>,
    parameters: &Parameters,
    output: Option<Output>,
) -> Result<u64, Stop> {
    let items = evaluation.evaluate(context)?;
    let text = serialize(&items, parameters)?;
    if let Some(mut output) = output {
        output.bytes(&parameters.encode(text + "\n"))?;
        output.flush()?;
    }
    Ok(items.len() as u64)
}

fn print_items(
    evaluation: &mut Evaluation,
    context: Option<Item>,
    mut output: Option<Output>,
) -> Result<u64, Stop> {
    let mut results = 0;
    let mut line = String::new();
    let mut printed = Ok(());
    let _ = evaluation.run(context, &mut |item| {
        results += 1;
        line.clear();
        write_item(&item, &mut line)?;
        printed = output.as_mut().map_or(Ok(()), |output| output.line(&line));
        Ok(if printed.is_ok() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        })
    })?;
    printed?;
    output.as_mut().map_or(Ok(()), Output::flush)?;
    Ok(results)
}
