//! One request for a table: checking it, running its parts as queries, and naming its errors.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use tamarack_planner::{Environment, Plan, TableQuery};
use tamarack_proto::cluster::Collection;
use tamarack_proto::v1::{QueryError, QueryRequest, Value, Variable};
use tamarack_table::{ColumnType, TableDescription, TypedValue};
use tamarack_xquery::error::ErrorKind;
use tamarack_xquery::value::{Moment, Timezone};
use tamarack_xquery::{Error, Evaluation, Flow, Options, Result};
use tonic::Status;

use super::ticket::{check_declarations, moment_of};
use crate::query::Engine;
use crate::query::operators::Operators;
use crate::query::run::{bind_variables, timezone_of};
use crate::query::session::Session;

const MOST_COLUMNS: usize = 4096;
const LONGEST_URI_SHOWN: usize = 300;

/// A batch ends with the row that reaches either. That depends on the rows alone, so a read that is
/// begun again on another replica makes the same messages.
const BATCH_ROWS: usize = 16 << 10;
const BATCH_BYTES: usize = 1 << 20;

/// Takes a batch, and the number of all rows if that is known.
pub type BatchSink<'sink> = &'sink mut dyn FnMut(RecordBatch, Option<u64>) -> Result<Flow>;

#[derive(Clone, Copy)]
pub struct Job<'call> {
    pub engine: &'call Engine,
    pub table: &'call TableDescription,
    pub request: &'call QueryRequest,
    /// Where the rows come from, which may be one shard.
    pub part: &'call Session<'call>,
    /// What the columns see.
    pub whole: &'call Session<'call>,
    pub timezone: Timezone,
    pub now: Moment,
    pub errors_as_null: bool,
    pub batch_rows: usize,
}

/// The cells that have failed.
pub struct Tally {
    pub bad_cells: Vec<u64>,
    pub first_error: Option<String>,
}

/// Where a cell's row comes from.
pub enum Origin<'uri> {
    Document(&'uri str),
    /// From 1.
    Number(u64),
}

pub fn broken(cause: impl ToString) -> Error {
    Error::storage(format!("cannot make the table: {}", cause.to_string()))
}

/// The settings that the table's queries share.
pub fn request_of(table: &TableDescription) -> QueryRequest {
    let value = |value: &TypedValue| Value {
        r#type: value.kind.clone(),
        text: value.text.clone(),
    };
    let variables = table.variables.iter().map(|(name, values)| Variable {
        name: name.clone(),
        values: values.iter().map(value).collect(),
    });
    QueryRequest {
        collection: table.collection.clone(),
        variables: variables.collect(),
        no_index: table.no_index,
        timezone_minutes: table.timezone_minutes,
        timeout_ms: table.timeout_ms,
        memory_bytes: table.memory_bytes,
        as_of: table.as_of.clone(),
        ..QueryRequest::default()
    }
}

/// `query` may be a probe, which has fewer columns than the table.
pub fn schema_of(table: &TableDescription, query: &TableQuery) -> SchemaRef {
    let columns = table.columns.iter().zip(&query.columns);
    let fields = columns.map(|(column, typed)| {
        let kind = typed.kind.map_or(DataType::Null, ColumnType::arrow_type);
        Field::new(&column.name, kind, true)
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn check_names(table: &TableDescription) -> Result<(), String> {
    if !(1..=MOST_COLUMNS).contains(&table.columns.len()) {
        return Err(format!("a table has from 1 to {MOST_COLUMNS} columns"));
    }
    let mut names = HashSet::new();
    for name in table.columns.iter().map(|column| &column.name) {
        if name.is_empty() {
            return Err("a column has no name".to_owned());
        }
        if !names.insert(name) {
            return Err(format!("two columns have the name {name:?}"));
        }
    }
    match table.hints.iter().find(|it| !names.contains(&it.column)) {
        Some(hint) => Err(format!("a hint is about no column: {:?}", hint.column)),
        None => Ok(()),
    }
}

impl<'call> Job<'call> {
    pub fn new(
        engine: &'call Engine,
        table: &'call TableDescription,
        request: &'call QueryRequest,
        [part, whole]: [&'call Session<'call>; 2],
    ) -> Result<Job<'call>> {
        check_names(table).map_err(|cause| whole.fault.record(Status::invalid_argument(cause)))?;
        let timezone = timezone_of(request)?;
        let now = match &table.partition {
            Some(partition) => {
                check_declarations(partition, part)?;
                check_declarations(partition, whole)?;
                moment_of(&partition.now)?
            }
            None => Moment::now(timezone),
        };
        Ok(Job {
            engine,
            table,
            request,
            part,
            whole,
            timezone,
            now,
            errors_as_null: table.errors_as_null,
            batch_rows: BATCH_ROWS,
        })
    }

    /// The collections that the table may read.
    pub fn collections(&self, query: &TableQuery) -> Result<Vec<&'call Collection>> {
        let (own, names) = (self.whole.default_collection(), query.collection_names());
        let is_named = |name| names.as_ref().is_none_or(|names| names.contains(name));
        let all = self.whole.catalog()?.collections.iter();
        Ok(all
            .filter(|it| it.name == own || is_named(&it.name))
            .collect())
    }

    pub fn is_full(&self, rows: usize, bytes: usize) -> bool {
        rows >= self.batch_rows || bytes >= BATCH_BYTES
    }

    /// For work in which no evaluator looks at the clock.
    pub fn check_time(&self) -> Result<()> {
        match self.whole.budget.deadline {
            Some(deadline) if Instant::now() > deadline => {
                Err(Error::limit("the table took longer than its time limit"))
            }
            _ => Ok(()),
        }
    }

    pub fn compile(&self, text: String, no_index: bool) -> Result<Arc<Plan>> {
        let request = QueryRequest {
            text,
            no_index,
            collection: self.request.collection.clone(),
            ..QueryRequest::default()
        };
        Ok(self.engine.plans.verbatim(&request, self.whole)?.plan)
    }

    pub fn plan(&self, text: String) -> Result<Arc<Plan>> {
        self.compile(text, self.table.no_index)
    }

    pub fn host<'run>(&self, session: &'run Session<'run>, plan: &'run Plan) -> Operators<'run> {
        Operators::new(session, &plan.operators, self.timezone, None)
    }

    pub fn evaluation<'run>(
        &self,
        plan: &'run Plan,
        host: &'run Operators<'run>,
    ) -> Result<Evaluation<'run>> {
        let options = Options {
            timezone: self.timezone,
            now: Some(self.now),
            cancelled: Some(Arc::clone(&self.whole.control.cancelled)),
            ..self.whole.budget.options()
        };
        let mut evaluation = Evaluation::new(&plan.program, host, options);
        bind_variables(&mut evaluation, self.request)?;
        Ok(evaluation)
    }

    /// Ends the table, unless such cells are wanted as nulls.
    pub fn meet_bad_cell(
        &self,
        tally: &mut Tally,
        (column, origin): (usize, Origin<'_>),
        error: Error,
    ) -> Result<()> {
        if !self.errors_as_null {
            return Err(self.column_error(column, Some(origin), &error.without_span()));
        }
        let place = self.place(column, Some(&origin));
        let described = || format!("{}: {place}: {}", error.code_text(), error.message());
        tally.first_error.get_or_insert_with(described);
        Ok(())
    }

    fn place(&self, column: usize, origin: Option<&Origin<'_>>) -> String {
        let name = &self.table.columns[column].name;
        match origin {
            None => format!("the column {name:?}"),
            Some(Origin::Number(number)) => format!("the column {name:?} of row {number}"),
            Some(Origin::Document(uri)) => {
                let uri = &uri[..uri.floor_char_boundary(LONGEST_URI_SHOWN)];
                format!("the column {name:?} of the document {uri:?}")
            }
        }
    }

    pub fn column_error(&self, column: usize, origin: Option<Origin<'_>>, error: &Error) -> Error {
        let status = self.whole.status_of(error);
        let fault = QueryError::from_status(&status).filter(|_| error.kind() != ErrorKind::Storage);
        let Some(mut fault) = fault else {
            return self.whole.fault.record(status);
        };
        fault.message = format!("{}: {}", self.place(column, origin.as_ref()), fault.message);
        let mut details = vec![("column", self.table.columns[column].name.as_str())];
        if let Some(Origin::Document(uri)) = origin {
            details.push(("document", uri));
        }
        self.whole.fault.record(fault.into_status_with(&details))
    }
}
