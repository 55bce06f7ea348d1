//! Keeping a collection's shards at the *epoch* that the catalog has for it.
//!
//! The epoch rises with each step of a change of specification. A shard refuses documents that were
//! checked under another epoch than its own.

use parking_lot::RwLockReadGuard;
use tamarack_proto::cluster::Phase;
use tamarack_proto::shard::WriteRequest;
use tonic::Status;

use crate::catalog::{Collection, State};
use crate::collections::{Collections, all_succeeded, on_every_shard};

pub fn is_changing(state: &State) -> bool {
    state
        .change
        .as_ref()
        .is_some_and(|change| change.phase() != Phase::Unspecified)
}

/// Gives the collection if its shards are sure to have its epoch for as long as the guard lives.
///
/// A change ends only after it has told the shards, and only [`declare`] tells them another epoch.
pub fn hold_epoch(
    collections: &Collections,
    id: u64,
) -> Option<(RwLockReadGuard<'_, ()>, Collection)> {
    if collections.catalog.is_shared() {
        return None;
    }
    let held = collections.declaring.try_read()?;
    let state = collections.catalog.state();
    let entry = state.collections.iter().find(|entry| entry.id == id)?;
    (!is_changing(&state)).then(|| (held, entry.into()))
}

/// Tells every shard what the catalog declares.
pub fn declare(collections: &Collections, collection: &Collection) -> Result<(), Status> {
    // Writes that begin from here on find the catalog changing, and hold no epoch.
    drop(collections.declaring.write());
    let sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
    let written = on_every_shard(collection, |number| {
        collections.shards.write(WriteRequest {
            shard: Some(collection.shard_id(number)),
            sequence_number,
            declare: Some(collection.declared.clone()),
            ..WriteRequest::default()
        })
    });
    all_succeeded(written).map(drop)
}
