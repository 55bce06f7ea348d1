//! The pieces of large documents that a shard holds until a write stores or discards them.
//!
//! ```text
//! "uploads"                                          each upload's id and number of pieces
//! "piece"  upload: 8 bytes  index: 4, big-endian     a piece
//! ```
//!
//! These are notes, so they change only in commits and are part of a checkpoint. Every replica
//! therefore has the same uploads at the same place in its log.

use std::collections::BTreeMap;
use std::sync::Arc;

use prost::Message;
use tamarack_document::{Outline, ReadError};
use tamarack_index::DocumentOrder;
use tamarack_proto::shard::{UploadedDocument, WriteRequest};

use crate::contents::OpenTransaction;
use crate::declared::Declared;
use crate::edit::Edit;
use crate::error::{NodeError, Result};
use crate::shard::Shard;
use crate::sink::UNCHECKED;
use crate::snapshot::StoredSegment;
use crate::staging::Staging;
use crate::store::{Notes, Store};

const UPLOADS_NOTE: &[u8] = b"uploads";
const PIECE_PREFIX: &[u8] = b"piece";

fn piece_key(upload: u64, index: u32) -> Vec<u8> {
    [PIECE_PREFIX, &upload.to_be_bytes(), &index.to_be_bytes()].concat()
}

fn discarded() -> NodeError {
    NodeError::bad_request(
        "the earlier pieces of a large document were discarded, as the next one was too long in \
         coming; load the document again",
    )
}

#[derive(Clone, PartialEq, Message)]
pub struct Uploads {
    /// How many pieces each has, by its id.
    #[prost(btree_map = "uint64, uint32", tag = "1")]
    pub pieces: BTreeMap<u64, u32>,
}

impl Uploads {
    pub fn of(store: &Store) -> Result<Uploads> {
        Uploads::in_note(store.note(UPLOADS_NOTE)?)
    }

    fn in_note(note: Option<Vec<u8>>) -> Result<Uploads> {
        let note = note.unwrap_or_default();
        let malformed = |_| ReadError::damaged("a shard's list of uploads is malformed");
        Ok(Uploads::decode(&note[..]).map_err(malformed)?)
    }

    /// The ids of those that have got no piece since the earlier list.
    pub fn idle_since(&self, earlier: &Uploads) -> Vec<u64> {
        let is_idle = |(id, pieces): &(&u64, &u32)| earlier.pieces.get(id) == Some(pieces);
        let idle = self.pieces.iter().filter(is_idle);
        idle.map(|(&id, _)| id).collect()
    }

    fn expect_pieces(&self, upload: u64, count: u32) -> Result<()> {
        let held = self.pieces.get(&upload).copied().unwrap_or(0);
        (held == count).then_some(()).ok_or_else(discarded)
    }

    fn remove(&mut self, upload: u64, notes: &mut Notes) {
        let pieces = 0..self.pieces.remove(&upload).unwrap_or(0);
        notes.extend(pieces.map(|index| (piece_key(upload, index), None)));
    }
}

/// Gives the notes that a write changes, unless it is refused.
pub fn changes(edit: &Edit<'_>, request: &WriteRequest) -> Result<Notes> {
    let mut notes = Notes::new();
    if request.piece.is_none() && request.uploaded.is_none() && request.discards.is_empty() {
        return Ok(notes);
    }
    let before = Uploads::in_note(edit.note(UPLOADS_NOTE)?)?;
    let mut uploads = before.clone();
    if let Some(piece) = &request.piece {
        uploads.expect_pieces(piece.upload, piece.index)?;
        uploads.pieces.insert(piece.upload, piece.index + 1);
        let key = piece_key(piece.upload, piece.index);
        notes.insert(key, Some(piece.data.to_vec()));
    }
    if let Some(document) = &request.uploaded {
        uploads.expect_pieces(document.upload, document.pieces)?;
        uploads.remove(document.upload, &mut notes);
    }
    for &upload in &request.discards {
        uploads.remove(upload, &mut notes);
    }
    if uploads != before {
        let list = (!uploads.pieces.is_empty()).then(|| uploads.encode_to_vec());
        notes.insert(UPLOADS_NOTE.to_vec(), list);
    }
    Ok(notes)
}

/// The keys of the pieces that a commit removes.
pub struct RemovedPieces(Vec<Vec<u8>>);

impl RemovedPieces {
    pub fn of(notes: &Notes) -> Self {
        let removed = notes.iter().filter(|(_, value)| value.is_none());
        let keys = removed.map(|(key, _)| key);
        let pieces = keys.filter(|key| key.starts_with(PIECE_PREFIX));
        Self(pieces.cloned().collect())
    }

    /// To be called after the commit. The deletions are so small that RocksDB by itself might
    /// never compact them with the pieces.
    pub fn free_space(self, store: &Store) {
        if let Some((first, last)) = self.0.first().zip(self.0.last()) {
            // The commit stands, and the command `compact` frees what a failure leaves.
            let _ = store.compact_notes(first, last);
        }
    }
}

pub fn discarding(uploads: Vec<u64>) -> WriteRequest {
    WriteRequest {
        discards: uploads,
        ..WriteRequest::default()
    }
}

/// For a shard without replicas, whose uploads and staged documents end with the process that made
/// them.
pub fn discard_all(shard: &Shard) -> Result<()> {
    let removed = shard.edit(|edit| {
        let all = Uploads::of(&shard.store)?.pieces.into_keys().collect();
        edit.notes = changes(edit, &discarding(all))?;
        let is_staged =
            |it: &&Arc<OpenTransaction>| !it.is_prepared() && it.record.state.version.is_none();
        let staged = edit.next.transactions.values().filter(is_staged);
        for id in Vec::from_iter(staged.map(|it| it.id())) {
            edit.end_transaction(id);
        }
        Ok(RemovedPieces::of(&edit.notes))
    })?;
    removed.free_space(&shard.store);
    Ok(())
}

/// Checks that a document's pieces form one tree, and makes a segment of them. Also gives the
/// document's place in order.
pub fn stage(
    shard: &Shard,
    document: &UploadedDocument,
) -> Result<(Arc<StoredSegment>, DocumentOrder)> {
    Uploads::of(&shard.store)?.expect_pieces(document.upload, document.pieces)?;
    let read = |index: usize| -> Result<Vec<u8>> {
        let piece = shard
            .store
            .note(&piece_key(document.upload, index as u32))?;
        Ok(piece.ok_or_else(|| ReadError::damaged("an upload lacks one of its pieces"))?)
    };
    let mut outline = Outline::default();
    for index in 0..document.pieces as usize {
        outline.add(&read(index)?).map_err(NodeError::bad_request)?;
    }
    let pieces = outline.into_document(|index| read(index).map_err(ReadError::new));
    let pieces = pieces.map_err(NodeError::bad_request)?;
    let staging = Staging::new(shard, Declared::of(&shard.store)?, UNCHECKED);
    let order = DocumentOrder {
        sequence_number: document.sequence_number,
        record: document.record,
    };
    let segment = staging.index_in_windows(|indexer| {
        indexer.add_large_document((order, 0), &document.uri, &pieces)
    })?;
    Ok((segment, order))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use tamarack_proto::ShardService;
    use tamarack_proto::shard::{CreateRequest, ShardId};
    use tonic::{Code, Status};

    use super::*;
    use crate::Node;
    use crate::testing::{delete, put_in_pieces};

    const SHARD: Option<ShardId> = Some(ShardId {
        collection: 1,
        number: 0,
    });

    fn start(folder: &Path) -> Node {
        let node = Node::open(folder).unwrap();
        node.expect_sequence_end(u64::MAX);
        let creation = CreateRequest {
            shard: SHARD,
            ..CreateRequest::default()
        };
        node.create(creation)().unwrap();
        node
    }

    fn write_all(node: &Node, writes: &[WriteRequest]) -> Result<(), Status> {
        writes.iter().cloned().try_for_each(|mut write| {
            write.shard = SHARD;
            node.write(write)().map(drop)
        })
    }

    fn pieces_held(node: &Node, upload: u64) -> usize {
        let shard = node.shards.get(SHARD).unwrap();
        let note = |index| shard.store.note(&piece_key(upload, index)).unwrap();
        (0..10).filter_map(note).count()
    }

    #[test]
    fn pieces_go_with_their_document_a_discard_or_their_process() {
        let folder = tempfile::tempdir().unwrap();
        let node = start(folder.path());
        let uploads = [10, 20, 30].map(|upload| put_in_pieces("<a>x</a>", upload));
        let held = |node: &Node| [10, 20, 30].map(|upload| pieces_held(node, upload));
        for writes in &uploads {
            write_all(&node, &writes[..3]).unwrap();
        }
        assert_eq!(held(&node), [3, 3, 3]);
        write_all(&node, &[uploads[0][3].clone(), discarding(vec![20])]).unwrap();
        assert_eq!(held(&node), [0, 0, 3]);
        drop(node);
        let node = start(folder.path());
        write_all(&node, &[delete(40)]).unwrap();
        assert_eq!(held(&node), [0, 0, 0]);
    }

    #[test]
    fn the_space_of_pieces_comes_back_at_once() {
        let folder = tempfile::tempdir().unwrap();
        let node = start(folder.path());
        let mut random = fastrand::Rng::with_seed(1);
        let noise: String = (0..500_000).map(|_| random.alphanumeric()).collect();
        let writes = put_in_pieces(&format!("<a><!--{noise}--></a>"), 1);
        let shard = node.shards.get(SHARD).unwrap();
        write_all(&node, &writes[..3]).unwrap();
        shard.store.compact().unwrap();
        assert!(shard.store.disk_bytes().unwrap() > 500_000);
        write_all(&node, &[discarding(vec![1])]).unwrap();
        assert!(shard.store.disk_bytes().unwrap() < 100_000);
    }

    #[test]
    fn a_document_whose_pieces_are_malformed_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let (node, mut writes) = (start(folder.path()), put_in_pieces("<a>x</a>", 1));
        writes[1].piece.as_mut().unwrap().data = writes[0].piece.clone().unwrap().data;
        let refusal = write_all(&node, &writes).unwrap_err();
        assert_eq!(refusal.code(), Code::InvalidArgument, "{refusal}");
        assert_eq!(node.shards.get(SHARD).unwrap().snapshot().documents(), 0);
    }
}
