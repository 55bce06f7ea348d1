//! Whether what a transaction has read is still so at its own version.
//!
//! Its filters are run again, on just the documents that have been stored or removed since it began,
//! or that other transactions have prepared to. A filter never looks beyond a node's own document,
//! so a change that none of them selects has changed none of their results.

use std::sync::Arc;

use tamarack_proto::shard::{
    CloseRequest, FilterOutput, FilterRequest, InspectRequest, Inspection, Lease, OpenRequest, View,
};
use tamarack_proto::{Reply, has_lost_replica};
use tonic::{Code, Status};

use super::{Commit, Failure, resolution};
use crate::collections::Collections;

const HASHES_AT_ONCE: usize = 100_000;

/// A unique field, and the hashes of some of its keys in ascending order.
type KeyRead = (String, Arc<[u64]>);

/// What has been read of one shard.
pub struct Reads {
    /// With the shard, and the settings that it was read under.
    pub open: OpenRequest,
    pub filters: Vec<FilterRequest>,
    pub keys: Option<KeyRead>,
}

/// Each reply says whether anything was found.
fn ask(collections: &Collections, reads: &Reads, lease: Lease) -> Vec<Reply<bool>> {
    let (lease, mut replies) = (Some(lease), Vec::<Reply<bool>>::new());
    for request in &reads.filters {
        let output = match request.bindings.len() {
            0 | 1 => FilterOutput::Exists,
            _ => FilterOutput::Count,
        };
        let reply = (collections.shards).filter(FilterRequest {
            lease,
            output: output.into(),
            ..request.clone()
        });
        replies.push(Box::new(|| {
            reply().map(|found| found.failure.is_some() || found.counts.iter().any(|&it| it > 0))
        }));
    }
    if let Some((field, hashes)) = &reads.keys {
        for hashes in hashes.chunks(HASHES_AT_ONCE) {
            let reply = collections.shards.inspect(InspectRequest {
                lease,
                inspection: Inspection::Holders.into(),
                field: field.clone(),
                hashes: hashes.to_vec(),
                ..InspectRequest::default()
            });
            replies.push(Box::new(|| reply().map(|found| !found.holders.is_empty())));
        }
    }
    replies
}

pub(super) fn validate(
    collections: &Collections,
    commit: &Commit<'_>,
    transaction: u64,
    version: u64,
) -> Result<(), Failure> {
    if commit
        .revision
        .is_some_and(|seen| seen != collections.catalog.state().revision)
    {
        return Err(Failure::Conflict);
    }
    let open = |reads: &Reads| {
        collections.shards.open(OpenRequest {
            version,
            view: View::Conflicts.into(),
            other_version: commit.read_point.version,
            ignored: vec![transaction],
            is_past: false,
            ..reads.open.clone()
        })
    };
    let replies: Vec<_> = commit.reads.iter().map(open).collect();
    let opened: Vec<_> = replies.into_iter().map(|reply| reply()).collect();
    let find = || -> Result<_, Status> {
        let mut asked = Vec::new();
        for (reads, opened) in commit.reads.iter().zip(&opened) {
            let opened = opened.as_ref().map_err(Status::clone)?;
            if let Some(lease) = opened.lease.filter(|_| opened.documents > 0) {
                asked.extend(
                    ask(collections, reads, lease)
                        .into_iter()
                        .map(|it| (it, opened)),
                );
            }
        }
        for (reply, opened) in asked {
            if reply()? {
                return Ok(Some(&opened.transactions));
            }
        }
        Ok(None)
    };
    let found = find();
    for lease in opened.iter().flatten().map(|opened| opened.lease) {
        drop(collections.shards.close(CloseRequest { lease }));
    }
    match found {
        Ok(None) => Ok(()),
        Ok(Some(prepared)) => {
            // The conflict would come back for as long as an abandoned transaction has its locks.
            for other in prepared {
                resolution::settle_blocker(collections, other.clone(), 0)?;
            }
            Err(Failure::Conflict)
        }
        Err(status) if status.code() == Code::OutOfRange || has_lost_replica(&status) => {
            Err(Failure::Conflict)
        }
        Err(status) => Err(status.into()),
    }
}
