//! The step of a write that keeps out what a specification forbids, which is mostly a repeated key.
//!
//! The holders of a write's unique keys are looked up as of one version. That is a read like any
//! other: the commit fails if a document with one of those keys has come or gone since.

use std::collections::HashMap;
use std::sync::Arc;

use tamarack_document::encoding::{decode_names, decode_table};
use tamarack_document::varint::Decoder;
use tamarack_document::{Node, ReadError};
use tamarack_proto::is_of_file;
use tamarack_proto::shard::{
    Chunk, Holder, NewDocument, OpenRequest, SpecificationText, Trim, UploadedDocument,
};
use tamarack_specification::{Field, Specification, UniqueKey};
use tonic::{Code, Status};

use super::unstored::Unstored;
use super::upload::{LocalCopy, Upload};
use crate::catalog::{Collection, ReadPoint};
use crate::collections::Collections;
use crate::commit::Reads;
use crate::inspector::Inspector;
use crate::specifications::{on_deep_stack, read};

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
    checks: &'write [Check<'write>],
    arrivals: Vec<KeyedDocument<'write>>,
}

impl<'write> Keyed<'write> {
    pub fn compute(
        chunks: &'write [Chunk],
        upload: Option<&'write Upload<'_>>,
        checks: &'write [Check<'write>],
    ) -> Result<Self, Status> {
        let uploaded = upload.map(|upload| (upload.document(), upload.copy()));
        let arrivals = on_deep_stack(|| match uploaded {
            Some((document, copy)) => Ok(vec![arrival_of(document, copy, checks)?]),
            None => arrivals_of(chunks, checks),
        })?;
        Ok(Keyed {
            chunks,
            checks,
            arrivals,
        })
    }

    /// Of all their keys, ascending.
    pub fn hashes(&self) -> Vec<u64> {
        let keys = self.arrivals.iter().flat_map(|arrival| &arrival.keys);
        let mut hashes: Vec<u64> = keys.map(|(_, key)| key.hash()).collect();
        hashes.sort_unstable();
        hashes.dedup();
        hashes
    }

    /// Refuses the documents whose keys are held, and gives those that must go for the others.
    /// `are_files` is as in [`super::Documents`].
    pub fn admit(&mut self, holders: Holders, are_files: bool) -> Vec<Trim> {
        admit(&mut self.arrivals, holders, self.checks, are_files)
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
pub type Holders = HashMap<(usize, String), Vec<Holder>>;

/// With a prepared transaction, as that would leave them.
pub fn holders_of(
    collections: &Collections,
    collection: &Collection,
    checks: &[Check<'_>],
    hashes: &[u64],
    point: ReadPoint,
    transaction: Option<u64>,
) -> Result<Holders, Status> {
    let mut holders = Holders::new();
    let is_wanted =
        |(_, check): &(usize, &Check<'_>)| check.field().is_unique && !hashes.is_empty();
    for (index, check) in checks.iter().enumerate().filter(is_wanted) {
        let inspector = Inspector::open_at(
            collections,
            collection,
            Some(check.text),
            point,
            transaction,
        )?;
        for holder in inspector.holders(&check.field().name, hashes)? {
            holders
                .entry((index, holder.canonical.clone()))
                .or_default()
                .push(holder);
        }
    }
    Ok(holders)
}

/// What a commit has read, if it has looked for the holders of these keys.
pub fn reads_of(collection: &Collection, checks: &[Check<'_>], hashes: Vec<u64>) -> Vec<Reads> {
    let (hashes, mut reads) = (Arc::<[u64]>::from(hashes), Vec::new());
    for check in checks
        .iter()
        .filter(|it| it.field().is_unique && !hashes.is_empty())
    {
        reads.extend((0..collection.shards).map(|number| Reads {
            open: OpenRequest {
                shard: Some(collection.shard_id(number)),
                specification: Some(check.text.clone()),
                ..OpenRequest::default()
            },
            filters: Vec::new(),
            keys: Some((check.field().name.clone(), Arc::clone(&hashes))),
        }));
    }
    reads
}

/// Fails if a key has two holders.
pub fn check_unique(holders: &Holders, checks: &[Check<'_>]) -> Result<(), Status> {
    let shared = holders.iter().filter(|(_, holders)| holders.len() > 1);
    let first = shared.min_by_key(|(_, holders)| (holders[0].sequence_number, holders[0].record));
    let Some(((check, _), holders)) = first else {
        return Ok(());
    };
    let (field, value) = (&checks[*check].field().name, &holders[0].shown);
    let (one, other) = (&holders[0].uri, &holders[1].uri);
    Err(Status::already_exists(match one == other {
        true => format!("the unique key {field:?} would have the value {value} twice in {one}"),
        false => format!(
            "the unique key {field:?} would have the value {value} in both {one} and {other}"
        ),
    }))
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
