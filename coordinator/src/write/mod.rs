//! The way of every write, from a request to its commit. It reads from top to bottom, and all
//! blocks.
//!
//! ```text
//! put ─────┐
//! load ────┼─► store ─► capacity ─► keys ─┐
//! restore ─┘                              ├─► commit
//! update, revert, atomic load ─► WriteSet ┘
//! ```
//!
//! A large document first goes to its shard as an [`Upload`]. Its write then only names that.

mod capacity;
mod chunk;
mod claims;
mod keys;
pub mod replacement;
mod requests;
mod set;
mod trees;
mod unstored;
mod upload;

use tamarack_proto::shard::{Chunk, Precondition, ShardId, WriteRequest};
use tamarack_proto::{Feature, Refusal, has_lost_replica};
use tonic::Status;

use crate::catalog::Collection;
use crate::collections::Collections;
use crate::commit::{Commit, Failure, until_committed};
use crate::epochs::{declare, hold_epoch};
pub use capacity::limits_for;
pub use chunk::{BATCH_WEIGHT, DOCUMENT_WEIGHT, OpenChunk, WAITING_WEIGHT, check_uri, push_uri};
use keys::{Keyed, Refused, checks_of};
pub use requests::{delete, put, write_name};
pub use set::WriteSet;
pub use trees::{TreeWriter, joined};
pub use upload::{Upload, whole_bytes};

/// Parsed documents for one shard.
#[derive(Default)]
pub struct Documents<'collections> {
    pub collection: u64,
    pub shard: u32,
    pub chunks: Vec<Chunk>,
    /// One large document, in place of any chunks.
    pub upload: Option<Upload<'collections>>,
    /// Taken after the request began, so that the catalog is known to be fresh.
    pub sequence_number: u64,
    pub request_id: String,
    pub precondition: Option<Precondition>,
    /// Whether each document is all or part of a file, which replaces its earlier versions.
    pub are_files: bool,
}

/// Whether each new document must be seen whole, for its keys.
pub fn checks_documents(collection: &Collection) -> bool {
    !checks_of(collection).is_ok_and(|checks| checks.is_empty())
}

/// What has become of the documents so far.
#[derive(Default)]
pub struct Written {
    pub stored: usize,
    pub refused: Vec<Refused>,
    /// Of the latest commit.
    pub version: u64,
}

/// After an error, `written` still tells of the documents that came before it.
pub fn store(
    collections: &Collections,
    mut documents: Documents<'_>,
    written: &mut Written,
) -> Result<(), Status> {
    let shard = ShardId {
        collection: documents.collection,
        number: documents.shard,
    };
    if capacity::needs_halving(collections, shard, &documents.chunks) {
        for chunks in capacity::halve(std::mem::take(&mut documents.chunks))? {
            let half = Documents {
                chunks,
                upload: None,
                sequence_number: collections.catalog.take_sequence_numbers(1)?.start,
                request_id: String::new(),
                precondition: None,
                ..documents
            };
            store(collections, half, written)?;
        }
        return Ok(());
    }
    let mut count = capacity::count(&documents.chunks);
    if let Some(upload) = &mut documents.upload {
        upload.wait()?;
        // The shard may have forgotten writes with higher numbers while the pieces came.
        documents.sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
        count += 1;
    }
    let (version, refused) = send_with_retries(collections, &mut documents)?;
    written.stored += count - refused.len();
    written.refused.extend(refused);
    written.version = written.version.max(version);
    Ok(())
}

/// Gives the version, and the documents that were kept out. The others are stored. A write is made
/// anew if the specification has changed meanwhile, or another write has wanted one of its keys.
fn send_with_retries(
    collections: &Collections,
    documents: &mut Documents<'_>,
) -> Result<(u64, Vec<Refused>), Status> {
    if let Some((_held, collection)) = hold_epoch(collections, documents.collection)
        && checks_of(&collection)?.is_empty()
    {
        // No second attempt can follow, so the shard may free the chunks while it indexes them.
        let chunks = std::mem::take(&mut documents.chunks);
        let committed = documents.commit(&collection, chunks).run(collections)?;
        return Ok((committed.version, Vec::new()));
    }
    until_committed(collections, |has_turn| {
        let removed = || Status::not_found("the collection has been removed");
        let collection = (collections.catalog.by_id(documents.collection)).ok_or_else(removed)?;
        match send(collections, &collection, documents, has_turn) {
            Err(Failure::Error(status))
                if is_worth_another_attempt(collections, &collection, &status)? => {}
            // The shard has used up the pieces.
            Err(Failure::Conflict) if documents.upload.is_some() => {
                return Err(Failure::Error(Failure::Conflict.into()));
            }
            Err(Failure::Conflict) => {}
            outcome => return outcome,
        }
        documents.sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
        Err(Failure::Conflict)
    })
}

/// If so, the write has changed nothing.
fn is_worth_another_attempt(
    collections: &Collections,
    collection: &Collection,
    status: &Status,
) -> Result<bool, Status> {
    if Refusal::of(status) == Some(Refusal::OtherEpoch) {
        // The shards may be behind the catalog, rather than ahead of it.
        declare(collections, collection)?;
    }
    Ok(Refusal::of(status).is_some() || has_lost_replica(status))
}

fn send(
    collections: &Collections,
    collection: &Collection,
    documents: &Documents<'_>,
    has_turn: bool,
) -> Result<(u64, Vec<Refused>), Failure> {
    let commit_of = |chunks| Commit {
        has_turn,
        ..documents.commit(collection, chunks)
    };
    let checks = checks_of(collection)?;
    if checks.is_empty() {
        return Ok((
            commit_of(documents.chunks.clone())
                .run(collections)?
                .version,
            Vec::new(),
        ));
    }
    let mut keyed = Keyed::compute(&documents.chunks, documents.upload.as_ref(), &checks)?;
    let hashes = keyed.hashes();
    let needs_claim = !hashes.is_empty() && !collections.catalog.allows(Feature::Commits);
    let guard = needs_claim
        .then(|| claims::claim(collections, collection, &hashes))
        .transpose()?;
    let (_, read_point) = collections.catalog.sync(0)?;
    let holders = keys::holders_of(collections, collection, &checks, &hashes, read_point, None)?;
    let mut retirements = keyed.admit(holders, documents.are_files);
    if needs_claim {
        claims::retire(collections, collection, std::mem::take(&mut retirements))?;
    }
    let (chunks, refused) = keyed.divide();
    if chunks.is_empty() && (documents.upload.is_none() || !refused.is_empty()) {
        return Ok((0, refused));
    }
    let mut commit = Commit {
        reads: keys::reads_of(collection, &checks, hashes),
        read_point,
        ..commit_of(chunks)
    };
    commit.writes[0].guard = guard;
    for retirement in retirements {
        let shard = collection.shard_id(collection.shard_of(&retirement.uri));
        commit.write_to(shard).retirements.push(retirement);
    }
    Ok((commit.run(collections)?.version, refused))
}

impl Documents<'_> {
    fn commit<'work>(&self, collection: &Collection, chunks: Vec<Chunk>) -> Commit<'work> {
        let write = WriteRequest {
            shard: Some(collection.shard_id(self.shard)),
            chunks,
            uploaded: self.upload.as_ref().map(|it| it.document().clone()),
            epoch: collection.declared.epoch,
            preconditions: Vec::from_iter(self.precondition.clone()),
            are_files: self.are_files,
            ..WriteRequest::default()
        };
        Commit {
            writes: vec![write],
            sequence_number: Some(self.sequence_number),
            request_id: self.request_id.clone(),
            ..Commit::default()
        }
    }
}
