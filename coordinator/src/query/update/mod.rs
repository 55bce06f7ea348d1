//! Running an updating query as a transaction.
//!
//! It is evaluated like any other, and its result is held back. If its commit meets a conflict, it is
//! evaluated again. Nothing that could start it over happens after the commit.

mod change_set;
mod splices;

use std::cell::RefCell;

use prost::Message;
use tamarack_document::reader::Limits;
use tamarack_planner::Environment;
use tamarack_proto::shard::ShardId;
use tamarack_proto::v1::{QueryRequest, QueryResponse, QueryStats};
use tamarack_proto::{detailed_status, has_lost_replica};
use tonic::{Code, Status};

use super::limits::QueryLimits;
use super::output::Output;
use super::plans::Prepared;
use super::responses::Call;
use super::run::evaluate;
use super::session::Session;
use crate::collections::Collections;
use crate::commit::{self, Commit, Committed, Failure};
use crate::write::{WriteSet, write_name};
pub use change_set::ChangeSet;
pub use splices::most_splices;

/// A larger result is not kept for a request that comes again.
const MOST_KEPT_BYTES: usize = 64_000;

struct Transaction<'call> {
    request: &'call QueryRequest,
    collections: &'call Collections,
    limits: Limits,
    /// Empty if the request has no id.
    name: String,
}

/// The pair is a session that has read nothing yet, and the plan that was made in it.
pub fn run<'call>(
    call: &'call Call<QueryResponse>,
    request: &'call QueryRequest,
    query_limits: QueryLimits,
    limits: Limits,
    first: (Session<'call>, Prepared),
) -> Result<QueryResponse, Status> {
    if !request.as_of.is_empty() {
        return Err(Status::invalid_argument(
            "an updating query cannot read the past; `revert` brings an earlier version back",
        ));
    }
    let variables: Vec<_> = request
        .variables
        .iter()
        .map(Message::encode_to_vec)
        .collect();
    let contents = [&b"query"[..], request.text.as_bytes()]
        .into_iter()
        .chain(variables.iter().map(Vec::as_slice));
    let name = write_name(&request.request_id, contents)?;
    let transaction = Transaction {
        request,
        collections: &call.engine.collections,
        limits,
        name,
    };
    let mut first = Some(first);
    let mut responses = commit::until_committed(transaction.collections, |has_turn| {
        call.control.close_leases();
        let (session, prepared) = first.take().map(Ok).unwrap_or_else(|| {
            let session = Session::for_query(call, request, query_limits);
            let prepared = call.engine.plans.prepare(request, &session);
            prepared
                .map_err(|error| session.status_of(&error))
                .map(|it| (session, it))
        })?;
        transaction.attempt(&session, &prepared, has_turn)
    })?;
    let last = responses.pop().unwrap_or_default();
    for response in responses {
        call.send_once(response)
            .map_err(|error| Status::cancelled(error.message()))?;
    }
    Ok(last)
}

impl Transaction<'_> {
    fn attempt(
        &self,
        session: &Session<'_>,
        prepared: &Prepared,
        has_turn: bool,
    ) -> Result<Vec<QueryResponse>, Failure> {
        session.view.is_transaction.set(true);
        session
            .view
            .splice_bytes
            .set(Some(self.limits.splice_bytes));
        let status_of = |error| session.status_of(&prepared.locate(error));
        let read_point = session.read_point().map_err(status_of)?;
        if read_point.version == 0 {
            commit::require_versions(self.collections, "an updating query")?;
            return Err(Failure::Conflict);
        }
        let responses = RefCell::new(Vec::new());
        let hold = |response| {
            responses.borrow_mut().push(response);
            Ok(())
        };
        let (output, set) = (
            RefCell::new(Output::new(&hold)),
            WriteSet::new(self.collections, false),
        );
        let gathered = evaluate(prepared, session, self.request, &output)
            .and_then(|(_, changes)| ChangeSet::of(session, changes))
            .map_err(|error| Failure::from(status_of(error)))
            .and_then(|changes| changes.write(self.collections, session, &set, self.limits));
        // Evaluated after its own commit, a request that comes again may fail.
        if matches!(gathered, Err(Failure::Error(_)))
            && let Some(primary) = self.primary(session)
            && let Some(earlier) = commit::earlier_commit(self.collections, primary, &self.name)?
        {
            return Ok(repeated(&earlier)?);
        }
        let (changed, mut output) = (gathered?, output.into_inner());
        let stats = QueryStats {
            documents_changed: Some(changed),
            ..session.finish(output.results).map_err(status_of)?
        };
        let mut last = QueryResponse {
            items: output.take(),
            stats: Some(stats),
        };
        let mut responses = responses.take();
        // Even with nothing to change, a receipt keeps an earlier attempt from committing after this answer.
        let primary = self.primary(session);
        if changed > 0 || primary.is_some() {
            let commit = Commit {
                reads: if changed > 0 {
                    session.take_reads()
                } else {
                    Vec::new()
                },
                read_point,
                revision: session.revision_seen(),
                request_id: self.name.clone(),
                output: self.kept(&responses, &last),
                has_turn,
                ..Commit::default()
            };
            let committed = set.commit(commit, primary).map_err(final_failure)?;
            if committed.is_repeat {
                return Ok(repeated(&committed)?);
            }
            complete(&mut last, &committed);
        }
        responses.push(last);
        Ok(responses)
    }

    /// The shard that keeps the receipt. It depends on nothing that the query reads.
    fn primary(&self, session: &Session<'_>) -> Option<ShardId> {
        let catalog = Some(&self.collections.catalog).filter(|_| !self.name.is_empty())?;
        let oldest = || {
            catalog
                .all()
                .into_iter()
                .min_by_key(|it| it.id)
                .map(Into::into)
        };
        let collection = catalog.get(session.default_collection()).or_else(oldest)?;
        Some(collection.shard_id(collection.shard_of(&self.name)))
    }

    fn kept(&self, earlier: &[QueryResponse], last: &QueryResponse) -> Option<Vec<u8>> {
        let all = || earlier.iter().chain([last]);
        let is_kept = !self.name.is_empty()
            && all().map(Message::encoded_len).sum::<usize>() <= MOST_KEPT_BYTES;
        // Messages end to end are decoded as one.
        is_kept.then(|| all().flat_map(Message::encode_to_vec).collect())
    }
}

/// The query must not be begun again, whatever has happened to a replica.
pub fn final_failure(failure: Failure) -> Failure {
    match failure {
        Failure::Error(status) if has_lost_replica(&status) => {
            Status::new(status.code(), status.message()).into()
        }
        failure => failure,
    }
}

fn complete(last: &mut QueryResponse, committed: &Committed) {
    let stats = last.stats.get_or_insert_default();
    let changed = stats
        .documents_changed
        .unwrap_or(0)
        .saturating_sub(committed.missing.len() as u64);
    stats.documents_changed = Some(changed);
    stats.committed_version = (changed > 0).then_some(committed.version);
}

fn repeated(committed: &Committed) -> Result<Vec<QueryResponse>, Status> {
    let Some(mut last) = committed
        .output
        .as_deref()
        .and_then(|it| QueryResponse::decode(it).ok())
    else {
        let version = committed.version.to_string();
        let message = format!(
            "this request was committed before, with the version {version}, and its result was not kept"
        );
        return Err(detailed_status(
            Code::AlreadyExists,
            &message,
            "COMMITTED",
            &[("version", &version)],
        ));
    };
    complete(&mut last, committed);
    Ok(vec![last])
}
