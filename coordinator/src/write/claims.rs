//! Unique keys in a cluster that still has a member of release 0.1, and so no transactions.
//!
//! A writer claims its keys on every shard before it looks for their holders. Its own shard refuses
//! the write if a later claim has wanted any of them.

use tamarack_proto::shard::{Claim, Trim, WriteRequest};
use tonic::Status;

use crate::catalog::Collection;
use crate::collections::{Collections, all_succeeded, on_every_shard};

/// The write must carry the claim.
pub fn claim(
    collections: &Collections,
    collection: &Collection,
    hashes: &[u64],
) -> Result<Claim, Status> {
    let sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
    let claim = Claim {
        sequence_number,
        hashes: hashes.to_vec(),
    };
    write_to_all(collections, collection, sequence_number, |_| {
        Some(WriteRequest {
            claim: Some(claim.clone()),
            ..WriteRequest::default()
        })
    })?;
    Ok(claim)
}

fn write_to_all(
    collections: &Collections,
    collection: &Collection,
    sequence_number: u64,
    request: impl Fn(u32) -> Option<WriteRequest>,
) -> Result<(), Status> {
    let written = on_every_shard(collection, |number| match request(number) {
        Some(request) => collections.shards.write(WriteRequest {
            shard: Some(collection.shard_id(number)),
            sequence_number,
            epoch: collection.declared.epoch,
            ..request
        }),
        None => Box::new(|| Ok(Default::default())),
    });
    all_succeeded(written).map(drop)
}

/// Removes the documents that give way, before the write is sent.
pub fn retire(
    collections: &Collections,
    collection: &Collection,
    retirements: Vec<Trim>,
) -> Result<(), Status> {
    if retirements.is_empty() {
        return Ok(());
    }
    write_to_all(
        collections,
        collection,
        collections.catalog.take_sequence_numbers(1)?.start,
        |number| {
            let own = retirements
                .iter()
                .filter(|retirement| collection.shard_of(&retirement.uri) == number);
            let retirements: Vec<Trim> = own.cloned().collect();
            (!retirements.is_empty()).then(|| WriteRequest {
                retirements,
                ..WriteRequest::default()
            })
        },
    )
}
