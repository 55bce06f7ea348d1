//! The command `export`: a table, read over Arrow Flight and written a batch at a time.

mod destination;
mod formats;
mod text;

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use arrow_flight::{FlightData, Ticket};
use arrow_schema::Schema;
use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tamarack_proto::fact_of;
use tamarack_proto::v1::QueryError;
use tamarack_table::{Column, Progress, TableDescription, TypedValue, decode};
use tokio::signal::unix::{SignalKind, signal};
use tokio_stream::StreamExt;
use tonic::Status;

use crate::arguments::{ExportArguments, Format};
use crate::connection::{Connection, Location, Replies};
use crate::failure::{Failure, Outcome};
use crate::memory::{SCAN_CACHE_BYTES, forgo_huge_pages};
use crate::query::report_error;
use crate::terminal::{counted, say};
use destination::Destination;
use formats::Writer;

pub fn export(arguments: ExportArguments) -> Outcome {
    forgo_huge_pages();
    let format = format_of(&arguments)?;
    let table = table_of(&arguments)?;
    let place = Location::required(&arguments.target)?;
    let (rows, progress, elapsed) = place.run_scan(SCAN_CACHE_BYTES, async |connection| {
        // Listening comes first, so that no signal finds a file that it would leave behind.
        let listen = |kind| signal(kind).map_err(|error| Failure::at(&arguments.file, error));
        let mut interrupt = listen(SignalKind::interrupt())?;
        let mut terminate = listen(SignalKind::terminate())?;
        let stopped = || Err(Failure::Fault("the export was interrupted".to_owned()));
        let started = Instant::now();
        let (rows, progress) = tokio::select! {
            biased;
            _ = interrupt.recv() => stopped(),
            _ = terminate.recv() => stopped(),
            outcome = transfer(connection, &table, &arguments, format) => outcome,
        }?;
        Ok((rows, progress, started.elapsed()))
    })?;
    for (column, count) in &progress.bad_cells {
        let cells = counted(*count, "cell");
        say(format_args!(
            "warning: the column {column:?} has null for {cells} with an error"
        ));
    }
    if let Some(error) = &progress.first_error {
        say(format_args!("The first error is {error}"));
    }
    let seconds = elapsed.as_secs_f64();
    say(format_args!(
        "Exported {} in {seconds:.2} s",
        counted(rows, "row")
    ));
    if arguments.stats {
        say(serde_json::json!({
            "results": rows,
            "documents_read": progress.documents_read,
            "fragments_read": progress.fragments_read,
            "index_bytes_read": progress.index_bytes_read,
            "bad_cells": progress.bad_cells.values().sum::<u64>(),
            "elapsed_ms": seconds * 1000.0,
        }));
    }
    Ok(())
}

fn format_of(arguments: &ExportArguments) -> Outcome<Format> {
    let by_name = |path: &Path| Format::from_str(path.extension()?.to_str()?, true).ok();
    arguments
        .format
        .or(by_name(&arguments.file))
        .ok_or_else(|| {
            Failure::Usage(format!(
                "{}: end the name in .parquet, .arrow, .csv or .jsonl, or give --format",
                arguments.file.display()
            ))
        })
}

fn table_of(arguments: &ExportArguments) -> Outcome<TableDescription> {
    let mut columns: Vec<Column> = Vec::new();
    for (name, expression) in arguments.columns.iter().cloned() {
        if columns.iter().any(|column| column.name == name) {
            return Err(Failure::Usage(format!(
                "two columns have the name {name:?}"
            )));
        }
        columns.push(Column {
            name,
            expression,
            kind: None,
        });
    }
    for (name, kind) in &arguments.types {
        let column = columns.iter_mut().find(|column| column.name == *name);
        let unknown = || Failure::Usage(format!("--type: there is no column {name:?}"));
        let earlier = column.ok_or_else(unknown)?.kind.replace(*kind);
        if earlier.is_some_and(|earlier| earlier != *kind) {
            let message = format!("--type: the column {name:?} is given two types");
            return Err(Failure::Usage(message));
        }
    }
    let untyped = |text: &str| TypedValue {
        kind: String::new(),
        text: text.to_owned(),
    };
    let evaluating = &arguments.evaluating;
    let variables = (evaluating.bindings().into_iter())
        .map(|(name, texts)| (name.to_owned(), texts.into_iter().map(untyped).collect()));
    Ok(TableDescription {
        collection: arguments.target.collection().to_owned(),
        rows: arguments.rows.clone(),
        columns,
        variables: variables.collect(),
        errors_as_null: arguments.errors_as_null,
        no_index: evaluating.no_index,
        as_of: evaluating.past.text(),
        timezone_minutes: evaluating.timezone.into(),
        timeout_ms: evaluating.timeout_ms(),
        memory_bytes: evaluating.max_memory.unwrap_or(0),
        ..TableDescription::default()
    })
}

fn failure_of(status: Status, table: &TableDescription) -> Failure {
    let Some(mut error) = QueryError::from_status(&status) else {
        return status.into();
    };
    if fact_of(&status, "document").is_some() {
        error.message += "\n--errors-as-null writes null for such cells";
    }
    let Some(name) = fact_of(&status, "column") else {
        return report_error(&error, "--rows", &table.rows);
    };
    let column = table.columns.iter().find(|column| column.name == name);
    report_error(&error, "--column", column.map_or("", |it| &it.expression))
}

fn malformed(cause: impl ToString) -> Failure {
    Failure::Fault(format!(
        "the server's table is malformed: {}",
        cause.to_string()
    ))
}

async fn next_message(
    messages: &mut Replies<FlightData>,
    table: &TableDescription,
) -> Outcome<FlightData> {
    // Messages that are always ready would otherwise keep a signal waiting.
    tokio::task::yield_now().await;
    let message = messages.try_next().await;
    let message = message.map_err(|status| failure_of(status, table))?;
    message.ok_or_else(|| Failure::Fault("the server ended the table before its end".to_owned()))
}

/// Shown only on a terminal.
fn progress_bar() -> ProgressBar {
    let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
    set_template(&bar, "{spinner} {human_pos} rows");
    bar
}

fn set_template(bar: &ProgressBar, template: &str) {
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
}

/// Gives the number of rows, and the server's last word on them.
async fn transfer(
    connection: &mut Connection,
    table: &TableDescription,
    arguments: &ExportArguments,
    format: Format,
) -> Outcome<(u64, Progress)> {
    let destination = Destination::open(&arguments.file)?;
    let ticket = Ticket::new(serde_json::to_vec(table).map_err(malformed)?);
    let messages = connection.read_table(ticket).await;
    let mut messages = messages.map_err(|status| failure_of(status, table))?;
    let schema = Schema::try_from(&next_message(&mut messages, table).await?);
    let schema = Arc::new(schema.map_err(malformed)?);
    let unwritten = |error| destination.failure(error);
    let mut output = destination.output();
    let mut writer = Writer::new(format, &mut output, &schema, arguments.raw).map_err(unwritten)?;
    let bar = progress_bar();
    let progress = loop {
        let message = next_message(&mut messages, table).await?;
        let batch = decode(&message.data_header, message.data_body, &schema).map_err(malformed)?;
        let progress: Progress =
            serde_json::from_slice(&message.app_metadata).map_err(malformed)?;
        if let (Some(total), None) = (progress.total_rows, bar.length()) {
            bar.set_length(total);
            set_template(
                &bar,
                "{wide_bar} {percent:>3}%  {human_pos} rows  {eta} left",
            );
        }
        if batch.num_rows() > 0 {
            writer.write(&batch).map_err(unwritten)?;
        }
        bar.inc(batch.num_rows() as u64);
        if progress.done {
            break progress;
        }
    };
    writer.finish().map_err(unwritten)?;
    output.flush().map_err(unwritten)?;
    drop(output);
    destination.put_in_place()?;
    Ok((bar.position(), progress))
}
