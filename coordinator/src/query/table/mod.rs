//! Answering Arrow Flight's two calls on a table: describing it, and streaming its batches.
//!
//! Describing settles the columns' types and the version to read. A ticket is the table with those
//! written in, so any coordinator can serve it, and none keeps state.

mod by_row;
mod inference;
mod job;
mod on_shards;
mod preparation;
mod rows;
mod ticket;

use arrow_array::RecordBatch;
use arrow_flight::{FlightData, SchemaAsIpc};
use arrow_ipc::writer::IpcWriteOptions;
use arrow_schema::SchemaRef;
use tamarack_planner::{Environment, TableQuery};
use tamarack_table::{Partition, Progress, Shards, TableDescription, encode};
use tamarack_xquery::value::{Atomic, AtomicType};
use tamarack_xquery::{Error, Flow, Result};
use tonic::Status;

use super::limits::QueryLimits;
use super::responses::Call;
use super::session::Session;
use super::view::{Version, View};
use job::{Job, Tally, broken, request_of, schema_of};
use ticket::declarations_of;

/// A table's schema, and the tickets that together give its rows.
pub struct Description {
    pub schema: SchemaRef,
    pub tickets: Vec<TableDescription>,
    /// Gives the same rows in one stream, in their order.
    pub ordered: TableDescription,
}

pub fn describe<T>(
    call: &Call<T>,
    table: &TableDescription,
    limits: QueryLimits,
) -> Result<Description, Status> {
    let request = request_of(table);
    let mut session = Session::for_query(call, &request, limits);
    session.view.is_for_ticket = true;
    let describe = || {
        let job = Job::new(&call.engine, table, &request, [&session; 2])?;
        let query = job.prepare()?;
        let mut ticket = table.clone();
        for (column, typed) in ticket.columns.iter_mut().zip(&query.columns) {
            column.kind = typed.kind;
        }
        let now = Atomic::Moment(AtomicType::DateTime, job.now).to_string();
        let catalog = session.catalog()?;
        let version = Some(session.read_point()?.version).filter(|&it| it > 0);
        let with_partition = |(shard, shards)| TableDescription {
            partition: Some(Partition {
                shard,
                declarations: declarations_of(catalog, &shards),
                version,
                shards,
                now: now.clone(),
            }),
            ..ticket.clone()
        };
        let parts = divide(&job, &query)?;
        Ok(Description {
            schema: schema_of(table, &query),
            tickets: parts.into_iter().map(with_partition).collect(),
            ordered: with_partition((None, session.view.seen.take())),
        })
    };
    describe().map_err(|error| session.status_of(&error))
}

/// The shard of each partition, and all the shards that it may read.
fn divide(job: &Job<'_>, query: &TableQuery) -> Result<Vec<(Option<u32>, Shards)>> {
    let (session, own) = (job.whole, job.whole.default_collection());
    let partitioned_by = query
        .plan(job.table.errors_as_null, session)?
        .partitioned_by;
    if let Some(name) = &partitioned_by {
        session.snapshot(Some(name.as_str()).filter(|name| !name.is_empty()))?;
    }
    let reads_more = partitioned_by.is_none() || query.has_lookups();
    if reads_more {
        for collection in job.collections(query)? {
            session.snapshot(Some(&collection.name))?;
        }
    }
    let seen = session.view.seen.borrow();
    let Some(name) = partitioned_by else {
        return Ok(vec![(None, seen.clone())]);
    };
    let name = if name.is_empty() { own } else { &name };
    let part = |(&shard, &fingerprint): (&u32, &u64)| match reads_more {
        true => (Some(shard), seen.clone()),
        false => (
            Some(shard),
            [(name.into(), [(shard, fingerprint)].into())].into(),
        ),
    };
    Ok(seen.get(name).into_iter().flatten().map(part).collect())
}

fn message(batch: &RecordBatch, progress: &Progress) -> Result<FlightData> {
    let metadata = serde_json::to_vec(progress).map_err(broken)?;
    Ok(FlightData::from(encode(batch).map_err(broken)?).with_app_metadata(metadata))
}

/// Sends the schema and the batches, and gives an empty batch that tells what they cost.
pub fn read(
    call: &Call<FlightData>,
    table: &TableDescription,
    limits: QueryLimits,
) -> Result<FlightData, Status> {
    let request = request_of(table);
    let partition = table.partition.as_ref();
    let session_of = |only_shard| {
        let mut session = Session::for_query(call, &request, limits);
        let pinned = partition.and_then(|it| it.version).map(Version::Pinned);
        session.view = View {
            version: pinned.unwrap_or(session.view.version),
            only_shard,
            wanted: partition.map(|partition| partition.shards.clone()),
            ..View::default()
        };
        session
    };
    let whole = session_of(None);
    let mut part = partition.and_then(|it| it.shard).map(Some).map(session_of);
    if let Some(part) = &mut part {
        part.fault = whole.fault.clone();
    }
    let read = || {
        let sessions = [part.as_ref().unwrap_or(&whole), &whole];
        let job = Job::new(&call.engine, table, &request, sessions)?;
        let query = job.prepare()?;
        let schema = schema_of(table, &query);
        // The schema waits for the first batch, so that most errors come before any message.
        let options = IpcWriteOptions::default();
        let mut first = Some(FlightData::from(SchemaAsIpc::new(&schema, &options)));
        let mut begin = || first.take().map_or(Ok(()), |schema| call.send(schema));
        let tally = job.run(&query, &mut |batch, total_rows| {
            begin()?;
            let progress = Progress {
                total_rows,
                ..Progress::default()
            };
            call.send(message(&batch, &progress)?).map(Flow::Continue)
        })?;
        begin()?;
        let progress = summary(&job, tally)?;
        message(&RecordBatch::new_empty(schema.clone()), &progress)
    };
    read().map_err(|error: Error| whole.status_of(&error))
}

fn summary(job: &Job<'_>, tally: Tally) -> Result<Progress> {
    let stats = job.whole.finish(0)?;
    let names = job.table.columns.iter().map(|column| column.name.clone());
    let counts = names.zip(tally.bad_cells);
    Ok(Progress {
        total_rows: None,
        done: true,
        documents_read: stats.documents_read,
        fragments_read: stats.fragments_read,
        index_bytes_read: stats.index_bytes_read,
        bad_cells: counts.filter(|(_, count)| *count > 0).collect(),
        first_error: tally.first_error,
    })
}
