//! What readers and writers do about the transactions of others.
//!
//! A reader asks the primary whether a transaction is committed. The question closes the primary's
//! fence, so an undecided one can no longer commit with a version that the reader reads. A writer
//! needs the locks, and so aborts a transaction that its coordinator has abandoned.

use tamarack_proto::shard::{
    CommitStep, InquireRequest, OpenRequest, OpenResponse, ShardId, Transaction, TransactionState,
    WriteRequest, WriteResponse,
};
use tonic::{Code, Status};

use super::{back_off, barrier, send};
use crate::catalog::Collection;
use crate::collections::{Collections, all_succeeded};

/// Another coordinator is asked about its transaction only after so many waits for it.
const WAITS_BEFORE_ASKING: u32 = 6;

fn is_removed(collections: &Collections, shard: ShardId) -> bool {
    collections.catalog.by_id(shard.collection).is_none()
}

fn inquire(
    collections: &Collections,
    shard: ShardId,
    version: u64,
) -> Result<Vec<TransactionState>, Status> {
    let request = InquireRequest {
        shard: Some(shard),
        version,
        ..InquireRequest::default()
    };
    match collections.shards.inquire(request)() {
        Err(_) if is_removed(collections, shard) => Ok(Vec::new()),
        inquired => inquired.map(|it| it.transactions),
    }
}

fn id_of(state: &TransactionState) -> u64 {
    state.transaction.as_ref().map_or(0, |it| it.id)
}

/// Sends one step to some shards.
fn tell(
    collections: &Collections,
    transaction: &Transaction,
    (step, version): (CommitStep, u64),
    shards: &[ShardId],
) -> Result<Vec<WriteResponse>, Status> {
    let write = |&shard: &ShardId| {
        let (shard, transaction) = (Some(shard), Some(transaction.clone()));
        send(
            collections,
            WriteRequest {
                shard,
                step: step.into(),
                version,
                transaction,
                ..WriteRequest::default()
            },
        )
    };
    let present = shards.iter().filter(|&&it| !is_removed(collections, it));
    let replies: Vec<_> = present.map(write).collect();
    all_succeeded(replies.into_iter().map(|reply| reply()).collect())
}

/// Ends a transaction on all of its shards: as its primary has decided, or else by aborting it.
fn settle(collections: &Collections, transaction: &Transaction) -> Result<(), Status> {
    let (primary, others) = transaction.shards.split_at(transaction.shards.len().min(1));
    let decided = tell(collections, transaction, (CommitStep::Abandon, 0), primary)?;
    let Some(version @ 1..) = decided.first().map(|it| it.version) else {
        return tell(collections, transaction, (CommitStep::Abort, 0), others).map(drop);
    };
    tell(
        collections,
        transaction,
        (CommitStep::Finish, version),
        others,
    )?;
    let forgetting = WriteRequest {
        shard: Some(primary[0]),
        step: CommitStep::Finish.into(),
        forgotten: vec![transaction.id],
        ..WriteRequest::default()
    };
    send(collections, forgetting)().map(drop)
}

/// Settles a prepared transaction if it has been abandoned, and says whether it was.
pub(super) fn settle_blocker(
    collections: &Collections,
    blocker: Transaction,
    waits: u32,
) -> Result<bool, Status> {
    let is_own = blocker.coordinator == collections.catalog.member();
    let state = TransactionState {
        transaction: Some(blocker.clone()),
        is_prepared: true,
        ..TransactionState::default()
    };
    let is_abandoned =
        (is_own || waits >= WAITS_BEFORE_ASKING) && collections.catalog.is_abandoned(&state);
    is_abandoned
        .then(|| settle(collections, &blocker))
        .transpose()
        .map(|it| it.is_some())
}

/// Settles every abandoned transaction of a shard.
pub fn settle_all(collections: &Collections, shard: ShardId) -> Result<(), Status> {
    for state in inquire(collections, shard, 0)? {
        let transaction = state.transaction.clone().unwrap_or_default();
        if !collections.catalog.is_abandoned(&state) {
            continue;
        } else if transaction.shards.is_empty() {
            tell(
                collections,
                &transaction,
                (CommitStep::Abandon, 0),
                &[shard],
            )?;
        } else {
            settle(collections, &transaction)?;
        }
    }
    Ok(())
}

/// A collection's shards may have the only record of decisions that others still need. One that cannot
/// be used must not keep its collection from being removed.
pub fn settle_before_removal(collections: &Collections, name: &str) {
    let is_needed = collections.catalog.refresh().is_ok()
        && collections.catalog.allows(tamarack_proto::Feature::Commits)
        && collections.catalog.state().collections.len() > 1;
    if let Some(collection) = collections.catalog.get(name).filter(|_| is_needed) {
        (0..collection.shards)
            .try_for_each(|it| settle_all(collections, collection.shard_id(it)))
            .ok();
    }
}

/// Returns once queries see all that the collection's shards had applied or prepared before.
pub fn wait_for_prepared(collections: &Collections, collection: &Collection) -> Result<(), Status> {
    if !collections.catalog.allows(tamarack_proto::Feature::Commits) {
        return Ok(());
    }
    for shard in (0..collection.shards).map(|number| collection.shard_id(number)) {
        let (mut awaited, mut waits) = (inquire(collections, shard, 0)?, 0);
        awaited.retain(|state| state.is_prepared);
        while let Some(last) = awaited.last() {
            waits += 1;
            if !settle_blocker(
                collections,
                last.transaction.clone().unwrap_or_default(),
                waits,
            )? {
                back_off(waits)?;
            }
            let now = inquire(collections, shard, 0)?;
            awaited.retain(|it| {
                now.iter()
                    .any(|now| now.is_prepared && id_of(now) == id_of(it))
            });
        }
    }
    barrier(collections).map(drop)
}

/// Afterwards the transaction is finished on the shard, or is not part of the version.
fn resolve(
    collections: &Collections,
    transaction: &Transaction,
    shard: ShardId,
    version: u64,
) -> Result<(), Status> {
    // Outside a cluster nothing sweeps. A reader can do without this, as on a full disk.
    if !collections.catalog.is_shared()
        && settle_blocker(collections, transaction.clone(), 0).unwrap_or(false)
    {
        return Ok(());
    }
    let primary = transaction.shards.first().copied().unwrap_or(shard);
    let states = inquire(collections, primary, version)?;
    let decided = states
        .iter()
        .find(|it| id_of(it) == transaction.id)
        .and_then(|it| it.version);
    match decided.filter(|&decided| decided <= version) {
        Some(decided) => tell(
            collections,
            transaction,
            (CommitStep::Finish, decided),
            &[shard],
        )
        .map(drop),
        None => Ok(()),
    }
}

/// Takes a lease for each request, all at once.
pub fn open_all(
    collections: &Collections,
    requests: Vec<OpenRequest>,
) -> Vec<Result<OpenResponse, Status>> {
    let replies: Vec<_> = requests
        .iter()
        .map(|it| collections.shards.open(it.clone()))
        .collect();
    let complete = |(mut request, reply): (OpenRequest, tamarack_proto::Reply<OpenResponse>)| {
        let mut opened = reply()?;
        while opened.lease.is_none() {
            if opened.transactions.is_empty() {
                return Err(Status::new(Code::Internal, "a shard gave no lease"));
            }
            let (shard, version) = (
                request.shard.unwrap_or_default(),
                request.version.max(request.other_version),
            );
            for transaction in &opened.transactions {
                resolve(collections, transaction, shard, version)?;
                request.ignored.push(transaction.id);
            }
            opened = collections.shards.open(request.clone())()?;
        }
        Ok(opened)
    };
    requests.into_iter().zip(replies).map(complete).collect()
}
