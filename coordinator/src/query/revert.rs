//! The call `Revert`: one commit that undoes all since a version.

use foldhash::HashSet;
use tamarack_document::reader::Limits;
use tamarack_proto::shard::{Filter, FilterRequest, OpenRequest};
use tamarack_proto::v1::{RevertRequest, RevertResponse};
use tonic::Status;

use super::documents::{Documents, Uris};
use super::responses::Call;
use super::session::Session;
use super::update::final_failure;
use super::view::{Scope, Version};
use crate::commit::{Commit, Failure, Reads, until_committed};
use crate::write::{TreeWriter, WriteSet};

pub fn revert(
    call: &Call<RevertResponse>,
    request: &RevertRequest,
    limits: Limits,
) -> Result<RevertResponse, Status> {
    until_committed(&call.engine.collections, |has_turn| {
        call.control.close_leases();
        attempt(call, request, limits, has_turn)
    })
}

fn attempt(
    call: &Call<RevertResponse>,
    request: &RevertRequest,
    limits: Limits,
    has_turn: bool,
) -> Result<RevertResponse, Failure> {
    let (collections, mut session) = (
        &*call.engine.collections,
        Session::new(call, &request.collection),
    );
    session.view.is_scope_named = true;
    let status_of = |error| session.status_of(&error);
    let read_point = session.read_point().map_err(status_of)?;
    let earlier = Version::Named(request.to.clone()).resolve(read_point.version)?;
    let lost = session
        .with_scope(Scope::Lost(earlier))
        .map_err(status_of)?;
    let gained = session
        .with_scope(Scope::Gained(earlier))
        .map_err(status_of)?;
    let collection = &lost.snapshot(None).map_err(status_of)?.collection;
    let (mut surplus, mut uris) = (HashSet::default(), Uris::start(&gained).map_err(status_of)?);
    while let Some((uri, _)) = uris.next().map_err(status_of)? {
        surplus.insert(uri);
    }
    let (set, mut response) = (WriteSet::new(collections, false), RevertResponse::default());
    let mut writer = TreeWriter::new(collections, &set, limits);
    let mut documents = Documents::start(&lost).map_err(status_of)?;
    while let Some((uri, place, document)) = documents.next().map_err(status_of)? {
        let added = writer.add(collection, &uri, place, &document);
        added.map_err(|failure| session.fault.take().map_or(failure, Failure::Error))?;
        surplus.remove(&uri);
        response.documents_restored += 1;
    }
    writer.flush()?;
    response.documents_removed = surplus.len() as u64;
    surplus
        .into_iter()
        .for_each(|uri| set.delete(collection, uri));
    if set.is_empty() {
        return Ok(response);
    }
    let whole_shard = |number| Reads {
        open: OpenRequest {
            shard: Some(collection.shard_id(number)),
            ..OpenRequest::default()
        },
        filters: vec![FilterRequest {
            filter: Some(Filter::default()),
            ..FilterRequest::default()
        }],
        keys: None,
    };
    let reads = (0..collection.shards).map(whole_shard).collect();
    let committed = set.commit(
        Commit {
            reads,
            read_point,
            has_turn,
            ..Commit::default()
        },
        None,
    );
    response.version = committed.map_err(final_failure)?.version;
    Ok(response)
}
