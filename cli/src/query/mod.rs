//! The commands `query` and `explain`.

mod diagnostic;
mod local_files;
mod plan_json;
mod standalone;

use std::io::Read;
use std::time::{Duration, Instant};

use tamarack_document::reader::decode_text;
use tamarack_proto::v1::{ExplainRequest, QueryError, QueryRequest, QueryStats, Value, Variable};
use tokio_stream::StreamExt;
use tonic::Status;

use crate::arguments::{ExplainArguments, QueryArguments, QuerySource, Target};
use crate::connection::{Connection, Location};
use crate::documents::request_id;
use crate::failure::{Failure, Outcome, placed};
use crate::load::inputs;
use crate::output::Output;
use crate::terminal::say;

/// A query's text, and what messages call it.
struct QueryText {
    name: String,
    text: String,
}

/// What one run of a query cost.
pub struct Run {
    pub stats: QueryStats,
    pub elapsed: Duration,
}

pub fn query(arguments: QueryArguments) -> Outcome {
    let place = match arguments.names_local_files() {
        true => None,
        false => Location::of(&arguments.target)?,
    };
    let query = QueryText::read(&arguments.source)?;
    let mut runs = match place {
        None => standalone::run(&query, &arguments)?,
        Some(place) => {
            let mut request = request(&query, &arguments.source, &arguments.target);
            request.output_method = arguments.output.clone().unwrap_or_default();
            place.run_existing(async |connection| {
                let mut output = Some(Output::new());
                let mut runs = Vec::new();
                for _ in 0..arguments.repeat {
                    runs.push(run(connection, &query, request.clone(), output.take()).await?);
                }
                Ok(runs)
            })?
        }
    };
    if arguments.stats {
        say(statistics(&mut runs));
    }
    Ok(())
}

pub fn explain(arguments: ExplainArguments) -> Outcome {
    let place = Location::required(&arguments.target)?;
    let query = QueryText::read(&arguments.source)?;
    let request = ExplainRequest {
        query: Some(request(&query, &arguments.source, &arguments.target)),
        analyze: arguments.analyze,
    };
    let plan = place.run_existing(async |connection| {
        connection
            .explain(request)
            .await
            .map_err(|status| query.failure(status))
    })?;
    let mut output = Output::new();
    match arguments.json {
        true => output.line(&plan_json::plan(&plan).to_string())?,
        false => output.line(plan.text.trim_end())?,
    }
    output.flush()
}

pub async fn print_result(connection: &mut Connection, request: QueryRequest) -> Outcome<Run> {
    let query = QueryText::typed(request.text.clone());
    run(connection, &query, request, Some(Output::new())).await
}

/// Runs the query, and prints its plan with what each step cost.
pub async fn print_analysis(connection: &mut Connection, request: QueryRequest) -> Outcome {
    let query = QueryText::typed(request.text.clone());
    let request = ExplainRequest {
        query: Some(request),
        analyze: true,
    };
    let plan = connection.explain(request).await;
    let mut output = Output::new();
    output.line(
        plan.map_err(|status| query.failure(status))?
            .text
            .trim_end(),
    )?;
    output.flush()
}

/// Shows an error in a text that messages call `name`.
pub fn report_error(error: &QueryError, name: &str, text: &str) -> Failure {
    let (name, text) = (name.to_owned(), text.to_owned());
    diagnostic::report(error, &QueryText { name, text })
}

impl QueryText {
    fn typed(text: String) -> QueryText {
        let name = "query".to_owned();
        QueryText { name, text }
    }

    fn read(source: &QuerySource) -> Outcome<QueryText> {
        let Some(path) = &source.file else {
            let text = source.text.clone().unwrap_or_default();
            // A query may begin with a minus sign, so a mistyped flag ends up here.
            if text
                .strip_prefix("--")
                .is_some_and(|flag| flag.starts_with(char::is_alphabetic))
            {
                return Err(Failure::Usage(format!(
                    "unexpected argument '{text}'; try --help"
                )));
            }
            return Ok(QueryText::typed(text));
        };
        let mut bytes = Vec::new();
        let read = inputs::open(path).and_then(|mut file| file.read_to_end(&mut bytes));
        read.map_err(|error| Failure::at(path, error))?;
        let text = decode_text(&bytes)
            .map_err(|error| Failure::Fault(format!("XPST0003: {}", placed(path, &error))))?;
        Ok(QueryText {
            name: path.display().to_string(),
            text,
        })
    }

    fn failure(&self, status: Status) -> Failure {
        match QueryError::from_status(&status) {
            Some(error) => diagnostic::report(&error, self),
            None => status.into(),
        }
    }
}

fn request(query: &QueryText, source: &QuerySource, target: &Target) -> QueryRequest {
    let source = &source.evaluating;
    let variables = source.bindings().into_iter().map(|(name, texts)| Variable {
        name: name.to_owned(),
        values: texts
            .iter()
            .map(|&text| Value {
                r#type: String::new(),
                text: text.to_owned(),
            })
            .collect(),
    });
    QueryRequest {
        collection: target.collection().to_owned(),
        text: query.text.clone(),
        variables: variables.collect(),
        no_index: source.no_index,
        timezone_minutes: source.timezone.into(),
        output_method: String::new(),
        unfold: false,
        as_of: source.past.text(),
        request_id: String::new(),
        timeout_ms: source.timeout_ms(),
        memory_bytes: source.max_memory.unwrap_or(0),
    }
}

async fn run(
    connection: &mut Connection,
    query: &QueryText,
    mut request: QueryRequest,
    mut output: Option<Output>,
) -> Outcome<Run> {
    let failure = |status| query.failure(status);
    // Only a call to one of several servers is ever made again.
    if connection.may_repeat() {
        request.request_id = request_id()?;
    }
    let started = Instant::now();
    let mut responses = connection.query(request).await.map_err(failure)?;
    let mut run = None;
    while let Some(response) = responses.try_next().await.map_err(failure)? {
        run = response.stats.map(|stats| Run {
            stats,
            elapsed: started.elapsed(),
        });
        if let Some(output) = &mut output {
            for item in &response.items {
                output.text(&item.text)?;
                if !item.continues {
                    output.text("\n")?;
                }
            }
            output.flush()?;
        }
    }
    run.ok_or_else(|| Failure::Fault("the server ended the result before its end".to_owned()))
}

/// The figures of the first run, with the median time of them all. There is at least one.
fn statistics(runs: &mut [Run]) -> serde_json::Value {
    let QueryStats {
        results,
        documents_read,
        fragments_read,
        index_bytes_read,
        committed_version,
        documents_changed,
    } = runs[0].stats;
    runs.sort_unstable_by_key(|run| run.elapsed);
    let median = (runs[(runs.len() - 1) / 2].elapsed + runs[runs.len() / 2].elapsed) / 2;
    let mut figures = serde_json::json!({
        "results": results,
        "documents_read": documents_read,
        "fragments_read": fragments_read,
        "index_bytes_read": index_bytes_read,
        "elapsed_ms": median.as_nanos() as f64 / 1e6,
    });
    if let Some(changed) = documents_changed {
        figures["documents_changed"] = changed.into();
        figures["version"] = committed_version.into();
    }
    figures
}
