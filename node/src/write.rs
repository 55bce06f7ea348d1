//! Applying a group of writes. All their documents become one segment, in which they are dead at
//! first. Then each write takes its step in turn, and one commit makes all of that durable.

use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_document::encoding;
use tamarack_document::varint::Decoder;
use tamarack_index::{DocumentOrder, SegmentBuilder};
use tamarack_proto::SMALL_WRITE_BYTES;
use tamarack_proto::shard::conflict::Cause;
use tamarack_proto::shard::{Chunk, CommitStep, WriteOutcome, WriteRequest, WriteResponse};

use crate::declared::{self, Declared};
use crate::edit::Edit;
use crate::effects::{Arrival, Arrivals};
use crate::error::{NodeError, Result};
use crate::receipts::{self, REMEMBERED_WRITES, WriteId};
use crate::shard::Shard;
use crate::sink::UNCHECKED;
use crate::snapshot::{LiveSegment, StoredSegment};
use crate::splices;
use crate::staging::Staging;
use crate::steps;
use crate::store::Notes;
use crate::uploads::{self, RemovedPieces};

type ArrivalsByWrite = Vec<Vec<Arrival>>;

#[derive(Clone)]
pub struct Write {
    pub request: WriteRequest,
    /// With one, it is applied once.
    pub id: Option<WriteId>,
    /// In a cluster: that of the leader which put it in the log.
    pub term: u64,
}

/// The outcomes are those of the writes applied one by one. An error means that none was applied,
/// unless it is one of storage. The notes are committed too.
pub fn apply(shard: &Shard, mut writes: Vec<Write>, notes: Notes) -> Result<Vec<WriteOutcome>> {
    // Only the checks within the edit count. These avoid building a large segment in vain, and looking
    // for pieces that the same write has used up before.
    if let [only] = &writes[..]
        && (only.request.has_large_document()
            || only.request.indexed_bytes() > SMALL_WRITE_BYTES as u64)
    {
        let contents = shard.contents();
        if let Err(outcome) = admit(
            &Edit::of(&shard.store, shard.epoch(), &contents),
            only,
            true,
        )? {
            shard.edit(|edit| {
                edit.notes = notes;
                Ok(())
            })?;
            return Ok(vec![outcome]);
        }
    }
    let (staged, arrivals) = stage(shard, &mut writes)?;
    let (outcomes, removed) = shard.edit(|edit| {
        edit.notes = notes;
        let segment = staged.as_ref().map_or(0, |it| it.id);
        if let Some(stored) = staged {
            edit.add(
                LiveSegment::of(stored).with_only(&RoaringBitmap::new()),
                Vec::new(),
            );
        }
        let mut outcomes = Vec::new();
        for (mut write, documents) in writes.into_iter().zip(arrivals) {
            let own = (!documents.is_empty()).then_some(Arrivals { segment, documents });
            outcomes.push(apply_one(edit, &mut write, own.as_ref())?);
        }
        Ok((outcomes, RemovedPieces::of(&edit.notes)))
    })?;
    removed.free_space(&shard.store);
    Ok(outcomes)
}

fn success(response: WriteResponse) -> WriteOutcome {
    WriteOutcome {
        response: Some(response),
        ..WriteOutcome::default()
    }
}

/// The notes that a write changes, or else its outcome, if it is not to be applied.
fn admit(
    edit: &Edit<'_>,
    write: &Write,
    has_documents: bool,
) -> Result<Result<Notes, WriteOutcome>> {
    let request = &write.request;
    if let Some(outcome) = receipts::recall(edit, write.id.as_ref(), request)? {
        return Ok(Err(outcome));
    } else if matches!(request.step(), CommitStep::Commit | CommitStep::Decide)
        && request.term != write.term
    {
        return Ok(Err(success(WriteResponse::of_conflict(Cause::IsLate(
            true,
        )))));
    }
    let check = || {
        let mut notes = declared::admit(edit, request, has_documents)?;
        notes.append(&mut uploads::changes(edit, request)?);
        Ok(notes)
    };
    match check() {
        Err(error @ (NodeError::BadRequest(_) | NodeError::Refused(_))) => {
            Ok(Err(receipts::refusal(&error.into())))
        }
        notes => notes.map(Ok),
    }
}

fn apply_one(
    edit: &mut Edit<'_>,
    write: &mut Write,
    own: Option<&Arrivals>,
) -> Result<WriteOutcome> {
    for id in &write.request.forgotten {
        let open = edit.next.transactions.get(id);
        if open.is_some_and(|it| it.record.state.version.is_some()) {
            edit.end_transaction(*id);
        }
    }
    let mut outcome = match admit(edit, write, own.is_some())? {
        Err(outcome) => outcome,
        Ok(notes) => {
            let response = steps::apply(edit, &mut write.request, own)?;
            let (is_applied, outcome) = (response.conflict.is_none(), success(response));
            if is_applied {
                edit.notes.extend(notes);
                let history = &mut edit.next.ledger.history_seconds;
                *history = write.request.history_seconds.or(*history);
                if let Some(id) = &write.id {
                    receipts::record(edit, id, &outcome, REMEMBERED_WRITES)?;
                }
            }
            outcome
        }
    };
    (outcome.response.iter_mut()).for_each(|response| response.term = write.term);
    Ok(outcome)
}

/// Makes a segment of the writes' documents, if they have any, and gives those of each write.
fn stage(
    shard: &Shard,
    writes: &mut [Write],
) -> Result<(Option<Arc<StoredSegment>>, ArrivalsByWrite)> {
    let take = |write: &mut Write| std::mem::take(&mut write.request.chunks);
    let chunks: Vec<Vec<Chunk>> = writes.iter_mut().map(take).collect();
    let Some(Write { request, .. }) = writes.iter().find(|it| it.request.has_large_document())
    else {
        let (builder, arrivals) = gather(chunks).map_err(|error| match error {
            NodeError::Read(cause) => NodeError::bad_request(cause),
            error => error,
        })?;
        if builder.is_empty() {
            return Ok((None, arrivals));
        }
        let staging = Staging::new(shard, Declared::of(&shard.store)?, UNCHECKED);
        return Ok((Some(staging.build(builder)?), arrivals));
    };
    if !matches!(&chunks[..], [only] if only.is_empty()) {
        let cause = "a large document must be the only one of its write";
        return Err(NodeError::bad_request(cause));
    }
    let (uri, staged) = match (&request.uploaded, &request.spliced) {
        (Some(document), None) => (&document.uri, Some(uploads::stage(shard, document)?)),
        (None, Some(document)) if request.step() == CommitStep::Stage => {
            (&document.uri, splices::stage(shard, document)?)
        }
        _ => {
            return Err(NodeError::bad_request(
                "splices can only be staged, by themselves",
            ));
        }
    };
    let (segment, order) = staged.unzip();
    let arrival = order.map(|order| Arrival {
        uri: uri.clone(),
        order,
        number: 0,
    });
    Ok((segment, vec![Vec::from_iter(arrival)]))
}

/// The writes' documents in document order, and those of each write by URI. Of several that one
/// write has with one URI, the last is kept.
fn gather(writes: Vec<Vec<Chunk>>) -> Result<(SegmentBuilder, Vec<Vec<Arrival>>)> {
    let bytes = writes.iter().flatten().map(|chunk| chunk.rows.len()).sum();
    let mut builder = SegmentBuilder::for_encoded_bytes(bytes);
    let (mut names, mut documents) = (Vec::new(), Vec::new());
    for (write, chunks) in writes.iter().enumerate() {
        for chunk in chunks {
            let own_names = encoding::decode_names(&mut Decoder::new(&chunk.names))?;
            let (mut rows_start, mut uri_start) = (0, 0);
            for document in &chunk.documents {
                let (rows_end, uri_end) = (document.rows_end as usize, document.uri_end as usize);
                let rows = chunk.rows.get(rows_start..rows_end);
                let (uri, rows) = (chunk.uris.get(uri_start..uri_end).zip(rows))
                    .ok_or_else(|| NodeError::bad_request("a document lies outside its chunk"))?;
                let order = DocumentOrder {
                    sequence_number: document.sequence_number,
                    record: document.record,
                };
                documents.push((write, uri, order, names.len(), rows));
                (rows_start, uri_start) = (rows_end, uri_end);
            }
            names.push(builder.intern_names(&own_names));
        }
    }
    documents.sort_by_key(|&(write, uri, order, ..)| (write, uri, std::cmp::Reverse(order)));
    documents.dedup_by_key(|(write, uri, ..)| (*write, *uri));
    let mut in_order: Vec<usize> = (0..documents.len()).collect();
    in_order.sort_by_key(|&index| documents[index].2);
    let mut numbers = vec![0; documents.len()];
    for (number, index) in (0..).zip(in_order) {
        let (_, uri, order, chunk, rows) = documents[index];
        builder.add(order, uri, rows, &names[chunk])?;
        numbers[index] = number;
    }
    let mut arrivals: Vec<_> = writes.iter().map(|_| Vec::new()).collect();
    for ((write, uri, order, ..), number) in documents.into_iter().zip(numbers) {
        let uri = uri.to_owned();
        arrivals[write].push(Arrival { uri, order, number });
    }
    Ok((builder, arrivals))
}
