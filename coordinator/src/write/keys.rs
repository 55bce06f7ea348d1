//! The step of a write that keeps out what a specification forbids, which is mostly a repeated key.
//!
//! Unique keys take three steps: claim them on every shard, look for their holders, and write what
//! is free. The shard refuses that write if a later claim has wanted any of its keys, and it is
//! then made anew. Nothing is held in between, so nothing is left to clean up after a crash.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use tamarack_document::encoding::{decode_names, decode_table};
use tamarack_document::varint::Decoder;
use tamarack_document::{Node, ReadError};
use tamarack_proto::is_of_file;
use tamarack_proto::shard::{
    Chunk, Claim, Holder, NewDocument, SpecificationText, Trim, UploadedDocument, WriteRequest,
};
use tamarack_specification::{Field, Specification, UniqueKey};
use tonic::{Code, Status};

use super::unstored::Unstored;
use super::upload::{LocalCopy, Upload};
use crate::catalog::Collection;
use crate::collections::{Collections, all_succeeded, on_every_shard};
use crate::inspector::Inspector;
use crate::specifications::{on_deep_stack, read};

/// Shards remember only so much of a claim. One with more keys overtakes every earlier write, so it
/// is made while this coordinator has no other under way.
const KEYS_OF_A_LARGE_CLAIM: usize = 256;

/// A document that is not stored, and why.
pub type Refused = (String, Status);

/// A field that can keep a document out.
pub struct Check<'collection> {
    text: &'collection SpecificationText,
    specification: Arc<Specification>,
    index: usize,
}

impl Check<'_> {
    fn field(&self) -> &Field {
        &self.specification.fields[self.index]
    }
}

/// One document of the chunks, or an uploaded one, which has no rows here.
struct KeyedDocument<'chunks> {
    chunk: usize,
    uri: &'chunks str,
    rows: &'chunks [u8],
    place: NewDocument,
    /// Each with the index of its check.
    keys: Vec<(usize, UniqueKey)>,
    refusal: Option<Status>,
}

/// The documents of one write, with their keys.
pub struct Keyed<'write> {
    chunks: &'write [Chunk],
    checks: Vec<Check<'write>>,
    arrivals: Vec<KeyedDocument<'write>>,
    /// Of all their keys, ascending.
    hashes: Vec<u64>,
}

/// Held from a write's claim until it has been sent.
pub type Turn<'lock> = (
    Option<RwLockWriteGuard<'lock, ()>>,
    Option<RwLockReadGuard<'lock, ()>>,
);

impl<'write> Keyed<'write> {
    pub fn compute(
        chunks: &'write [Chunk],
        upload: Option<&'write Upload<'_>>,
        checks: Vec<Check<'write>>,
    ) -> Result<Self, Status> {
        let uploaded = upload.map(|upload| (upload.document(), upload.copy()));
        let arrivals = on_deep_stack(|| match uploaded {
            Some((document, copy)) => Ok(vec![arrival_of(document, copy, &checks)?]),
            None => arrivals_of(chunks, &checks),
        })?;
        let keys = arrivals.iter().flat_map(|arrival| &arrival.keys);
        let mut hashes: Vec<u64> = keys.map(|(_, key)| key.hash()).collect();
        hashes.sort_unstable();
        hashes.dedup();
        Ok(Keyed {
            chunks,
            checks,
            arrivals,
            hashes,
        })
    }

    pub fn wait_for_turn<'lock>(&self, lock: &'lock RwLock<()>) -> Turn<'lock> {
        let is_large = self.hashes.len() >= KEYS_OF_A_LARGE_CLAIM;
        (
            is_large.then(|| lock.write()),
            (!is_large).then(|| lock.read()),
        )
    }

    /// Claims the keys, and refuses the documents whose keys are held. The write must carry the
    /// claim, if there is one. `are_files` is as in [`super::Documents`].
    pub fn claim(
        &mut self,
        collections: &Collections,
        collection: &Collection,
        are_files: bool,
    ) -> Result<Option<Claim>, Status> {
        if self.hashes.is_empty() {
            return Ok(None);
        }
        let sequence_number = collections.catalog.take_sequence_numbers(1)?.start;
        let hashes = self.hashes.clone();
        let claim = Claim {
            sequence_number,
            hashes,
        };
        write_to_all(collections, collection, sequence_number, |_| {
            Some(WriteRequest {
                claim: Some(claim.clone()),
                ..WriteRequest::default()
            })
        })?;
        let holders = holders_of(collections, collection, &self.checks, &claim.hashes)?;
        let superseded = admit(&mut self.arrivals, holders, &self.checks, are_files);
        retire(collections, collection, superseded)?;
        Ok(Some(claim))
    }

    /// The chunks without the refused documents, and those.
    pub fn divide(self) -> (Vec<Chunk>, Vec<Refused>) {
        let admitted = match self.arrivals.iter().any(|it| it.refusal.is_some()) {
            true => admitted_chunks(self.chunks, &self.arrivals),
            false => self.chunks.to_vec(),
        };
        let refused = |it: KeyedDocument<'_>| Some((it.uri.to_owned(), it.refusal?));
        (
            admitted,
            self.arrivals.into_iter().filter_map(refused).collect(),
        )
    }
}

pub fn checks_of(collection: &Collection) -> Result<Vec<Check<'_>>, Status> {
    let mut checks: Vec<Check<'_>> = Vec::new();
    for text in collection
        .declared
        .current
        .iter()
        .chain(&collection.declared.next)
    {
        let specification = read(text)?;
        for (index, field) in specification
            .fields
            .iter()
            .enumerate()
            .filter(|(_, field)| field.is_checked())
        {
            if !checks
                .iter()
                .map(Check::field)
                .any(|known| known.digest == field.digest && known.is_unique >= field.is_unique)
            {
                let specification = Arc::clone(&specification);
                checks.push(Check {
                    text,
                    specification,
                    index,
                });
            }
        }
    }
    Ok(checks)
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

fn damaged(error: ReadError) -> Status {
    Status::internal(error.to_string())
}

/// In document order, with their keys.
fn arrivals_of<'chunks>(
    chunks: &'chunks [Chunk],
    checks: &[Check<'_>],
) -> Result<Vec<KeyedDocument<'chunks>>, Status> {
    let mut arrivals = Vec::new();
    for (index, chunk) in chunks.iter().enumerate() {
        let names = Arc::new(decode_names(&mut Decoder::new(&chunk.names)).map_err(damaged)?);
        let mut before = NewDocument::default();
        for &place in &chunk.documents {
            let mut arrival = KeyedDocument {
                chunk: index,
                uri: &chunk.uris[before.uri_end as usize..place.uri_end as usize],
                rows: &chunk.rows[before.rows_end as usize..place.rows_end as usize],
                place,
                keys: Vec::new(),
                refusal: None,
            };
            let table = decode_table(&mut Decoder::new(arrival.rows), Arc::clone(&names))
                .map_err(damaged)?;
            match keys_of(&Unstored::whole(table, arrival.uri), checks) {
                Ok(keys) => arrival.keys = keys,
                Err(refusal) => arrival.refusal = Some(refusal),
            }
            arrivals.push(arrival);
            before = place;
        }
    }
    arrivals.sort_by_key(|arrival| (arrival.place.sequence_number, arrival.place.record));
    Ok(arrivals)
}

fn arrival_of<'upload>(
    document: &'upload UploadedDocument,
    copy: Option<&LocalCopy>,
    checks: &[Check<'_>],
) -> Result<KeyedDocument<'upload>, Status> {
    let keys = match copy {
        Some(copy) => {
            let pieces = copy.document().map_err(damaged)?;
            keys_of(&Unstored::of_pieces(pieces, &document.uri), checks)
        }
        None => Err(Status::aborted(
            "the index specification gained keys while the document was read; load it again",
        )),
    };
    let mut arrival = KeyedDocument {
        chunk: 0,
        uri: &document.uri,
        rows: &[],
        place: NewDocument {
            sequence_number: document.sequence_number,
            record: document.record,
            ..NewDocument::default()
        },
        keys: Vec::new(),
        refusal: None,
    };
    match keys {
        Ok(keys) => arrival.keys = keys,
        Err(refusal) => arrival.refusal = Some(refusal),
    }
    Ok(arrival)
}

fn keys_of(document: &Unstored, checks: &[Check<'_>]) -> Result<Vec<(usize, UniqueKey)>, Status> {
    let mut keys = Vec::new();
    for (index, check) in checks.iter().enumerate() {
        let field = check.field();
        let add = |node: &Node| {
            let own = field.unique_keys(&field.term(node, 0)?)?;
            let own = own.into_iter().filter(|_| field.is_unique);
            keys.extend(own.map(|key| (index, key)));
            Ok(())
        };
        let added = document.each_node_of(field, check.specification.annotation(), add);
        added.map_err(|error| {
            Status::invalid_argument(format!(
                "in the field {:?}, {}",
                field.name,
                error.message()
            ))
        })?;
    }
    Ok(keys)
}

/// By the index of a check and the canonical form of a key.
type Holders = HashMap<(usize, String), Vec<Holder>>;

fn holders_of(
    collections: &Collections,
    collection: &Collection,
    checks: &[Check<'_>],
    hashes: &[u64],
) -> Result<Holders, Status> {
    let mut holders = Holders::new();
    for (index, check) in checks
        .iter()
        .enumerate()
        .filter(|(_, check)| check.field().is_unique)
    {
        let inspector = Inspector::open(collections, collection, Some(check.text))?;
        for holder in inspector.holders(&check.field().name, hashes)? {
            holders
                .entry((index, holder.canonical.clone()))
                .or_default()
                .push(holder);
        }
    }
    Ok(holders)
}

/// The URI of the file, if the arrival is one of its records.
fn split_file<'chunks>(arrival: &KeyedDocument<'chunks>) -> Option<&'chunks str> {
    let (file, _) = arrival.uri.rsplit_once('#')?;
    (arrival.place.record > 0).then_some(file)
}

/// Whether the holder is of an older version of the arrival's own file, which this load will
/// replace or remove in any case. A whole file does not give way to one record, as the others may
/// never come.
fn is_superseded(holder: &Holder, arrival: &KeyedDocument<'_>) -> bool {
    let file = split_file(arrival);
    holder.sequence_number < arrival.place.sequence_number
        && is_of_file(&holder.uri, file.unwrap_or(arrival.uri))
        && file != Some(&holder.uri)
}

/// Refuses the arrivals whose keys are held, and gives the documents that must go for the others.
fn admit(
    arrivals: &mut [KeyedDocument<'_>],
    mut holders: Holders,
    checks: &[Check<'_>],
    are_files: bool,
) -> Vec<Trim> {
    let mut retirements = Vec::new();
    for arrival in arrivals {
        let (mut own, mut superseded) = (Holders::new(), Vec::new());
        for (check, key) in &arrival.keys {
            let name = (*check, key.canonical.clone());
            let others = holders
                .get(&name)
                .into_iter()
                .flatten()
                .filter(|holder| holder.uri != arrival.uri);
            let (older, others): (Vec<_>, Vec<_>) =
                others.partition(|holder| are_files && is_superseded(holder, arrival));
            superseded.extend(older.into_iter().map(|holder| holder.uri.clone()));
            let (field, value) = (&checks[*check].field().name, &key.shown);
            let holder = Holder {
                uri: arrival.uri.to_owned(),
                sequence_number: arrival.place.sequence_number,
                record: arrival.place.record,
                ..Holder::default()
            };
            let cause = match (others.first(), own.insert(name, vec![holder])) {
                (Some(other), _) if split_file(arrival) == Some(&other.uri) => format!(
                    "the unique key {field:?} has the value {value} already, in {}; delete that \
                     document before its file is loaded split",
                    other.uri
                ),
                (Some(other), _) => format!(
                    "the unique key {field:?} has the value {value} already, in {}",
                    other.uri
                ),
                (None, Some(_)) => format!(
                    "the unique key {field:?} has the value {value} twice in {}",
                    arrival.uri
                ),
                (None, None) => continue,
            };
            arrival
                .refusal
                .get_or_insert(Status::new(Code::AlreadyExists, cause));
        }
        if arrival.refusal.is_none() {
            holders.extend(own);
            let sequence_number = arrival.place.sequence_number;
            retirements.extend(superseded.into_iter().map(|uri| Trim {
                uri,
                sequence_number,
                ..Trim::default()
            }));
        }
    }
    retirements
}

fn retire(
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

fn admitted_chunks(chunks: &[Chunk], arrivals: &[KeyedDocument<'_>]) -> Vec<Chunk> {
    let mut kept = vec![(Chunk::default(), Vec::new()); chunks.len()];
    for arrival in arrivals.iter().filter(|arrival| arrival.refusal.is_none()) {
        let (chunk, rows) = &mut kept[arrival.chunk];
        rows.extend_from_slice(arrival.rows);
        chunk.uris.push_str(arrival.uri);
        chunk.documents.push(NewDocument {
            rows_end: rows.len() as u64,
            uri_end: chunk.uris.len() as u64,
            ..arrival.place
        });
    }
    let close = |((chunk, rows), old): ((Chunk, Vec<u8>), &Chunk)| Chunk {
        names: old.names.clone(),
        rows: rows.into(),
        ..chunk
    };
    kept.into_iter()
        .zip(chunks)
        .map(close)
        .filter(|chunk| !chunk.documents.is_empty())
        .collect()
}
