//! The command `queries`.

use serde_json::json;
use tamarack_proto::v1::{CancelQueryRequest, ListQueriesResponse, RunningQuery};

use crate::arguments::{QueriesAction, QueriesArguments};
use crate::connection::{Connection, Location};
use crate::failure::{Failure, Outcome};
use crate::output::Output;
use crate::terminal::say;

const SHOWN_CHARACTERS: usize = 80;

pub fn queries(arguments: QueriesArguments) -> Outcome {
    let place = Location::required(&arguments.target)?;
    let only = arguments.target.only_collection();
    if let Some(QueriesAction::Cancel { id }) = arguments.action {
        return place.run_existing(async |connection| cancel(connection, id, only).await);
    }
    let listed = place.run_existing(async |connection| list(connection, only).await)?;
    let mut output = Output::new();
    if arguments.json {
        for query in &listed.queries {
            output.line(&as_json(query))?;
        }
        output.flush()?;
    } else {
        let heading = ["id", "seconds", "server", "collection", "query"].map(str::to_owned);
        let rows = listed.queries.iter().map(row);
        let rows: Vec<_> = [heading.to_vec()].into_iter().chain(rows).collect();
        output.table(&rows, 1..2)?;
    }
    for cause in &listed.unreached {
        say(format_args!("error: the list lacks the queries of {cause}"));
    }
    match listed.unreached.is_empty() {
        true => Ok(()),
        false => Err(Failure::Reported),
    }
}

async fn list(connection: &mut Connection, only: Option<&str>) -> Outcome<ListQueriesResponse> {
    let mut listed = connection.list_queries().await?;
    let is_covered = |query: &RunningQuery| only.is_none_or(|name| query.collection == name);
    listed.queries.retain(is_covered);
    Ok(listed)
}

async fn cancel(connection: &mut Connection, id: String, only: Option<&str>) -> Outcome {
    if let Some(name) = only {
        let running = list(connection, only).await?.queries;
        if !running.iter().any(|query| query.id == id) {
            let message = format!("no query with this id is running on the collection '{name}'");
            return Err(Failure::Fault(message));
        }
    }
    let request = CancelQueryRequest {
        id,
        this_server_only: false,
    };
    Ok(connection.cancel_query(request).await?)
}

fn as_json(query: &RunningQuery) -> String {
    let object = json!({
        "id": query.id,
        "seconds": query.elapsed_seconds,
        "server": query.server,
        "collection": query.collection,
        "query": query.text,
    });
    object.to_string()
}

/// Another user wrote the text, and it must not control this one's terminal.
fn one_line(text: &str) -> String {
    let words = text.split(|it: char| it.is_whitespace() || it.is_control());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    words.join(" ").chars().take(SHOWN_CHARACTERS).collect()
}

fn row(query: &RunningQuery) -> Vec<String> {
    vec![
        query.id.clone(),
        format!("{:.1}", query.elapsed_seconds),
        query.server.clone(),
        one_line(&query.collection),
        one_line(&query.text),
    ]
}
