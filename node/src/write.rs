//! Applying a write: its documents become a segment, and the same commit marks dead those that it
//! replaces or deletes.

use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_document::encoding;
use tamarack_document::varint::Decoder;
use tamarack_index::{DocumentOrder, SegmentBuilder};
use tamarack_proto::record_number;
use tamarack_proto::shard::{Chunk, Trim, WriteRequest, WriteResponse};

use crate::declared::{Admission, Declared};
use crate::edit::Edit;
use crate::error::{NodeError, Result};
use crate::shard::Shard;
use crate::sink::UNCHECKED;
use crate::snapshot::{LiveSegment, StoredSegment};
use crate::staging::Staging;
use crate::store::Notes;
use crate::uploads::{self, RemovedPieces};

/// A new document, as far as deciding what it replaces needs it.
struct IncomingDocument {
    uri: String,
    order: DocumentOrder,
    number: u32,
}

/// Applies writes as one: all their documents first, then each one's trims and deletions in turn.
/// The same commit has the notes that are made of their responses.
pub fn apply(
    shard: &Shard,
    mut requests: Vec<WriteRequest>,
    notes: impl FnOnce(&[WriteResponse]) -> Result<Notes>,
) -> Result<Vec<WriteResponse>> {
    let admission = Admission::of(&mut requests);
    // Only the check within the edit counts. This one avoids building a segment in vain.
    admission.check(&shard.store)?;
    let (staged, arrivals) = stage(shard, &mut requests)?;
    let (responses, removed) = shard.edit(|edit| {
        let declared = admission.check(&shard.store)?;
        let uploads = uploads::changes(&shard.store, &requests)?;
        let mut segments = edit.current.segments.clone();
        if let Some(segment) = staged {
            let outdated = replace(edit, &arrivals)?;
            edit.add(Arc::clone(&segment), outdated.clone());
            let dead = Arc::new(outdated);
            segments.push(LiveSegment {
                stored: segment,
                dead,
            });
        }
        let responses = requests
            .into_iter()
            .map(|request| remove(edit, &segments, request))
            .collect::<Result<Vec<_>>>()?;
        edit.notes = notes(&responses)?;
        edit.notes.extend(declared);
        edit.notes.extend(uploads);
        Ok((responses, RemovedPieces::of(&edit.notes)))
    })?;
    removed.free_space(&shard.store);
    Ok(responses)
}

/// Makes a segment of the writes' documents, if they have any.
fn stage(
    shard: &Shard,
    requests: &mut [WriteRequest],
) -> Result<(Option<Arc<StoredSegment>>, Vec<IncomingDocument>)> {
    let chunks = requests
        .iter_mut()
        .flat_map(|request| std::mem::take(&mut request.chunks));
    let chunks: Vec<Chunk> = chunks.collect();
    let mut uploaded = requests.iter().filter_map(|it| it.uploaded.as_ref());
    let Some(document) = uploaded.next() else {
        let (builder, arrivals) = gather(chunks).map_err(|error| match error {
            NodeError::Read(cause) => NodeError::bad_request(cause),
            error => error,
        })?;
        let build = || Staging::new(shard, Declared::of(&shard.store)?, UNCHECKED).build(builder);
        return Ok(((!arrivals.is_empty()).then(build).transpose()?, arrivals));
    };
    if !chunks.is_empty() || uploaded.next().is_some() {
        let cause = "an uploaded document must be the only one of its write";
        return Err(NodeError::bad_request(cause));
    }
    let arrival = IncomingDocument {
        uri: document.uri.clone(),
        order: DocumentOrder {
            sequence_number: document.sequence_number,
            record: document.record,
        },
        number: 0,
    };
    let segment = uploads::stage(shard, document, arrival.order)?;
    Ok((Some(segment), vec![arrival]))
}

fn remove(
    edit: &mut Edit<'_>,
    segments: &[LiveSegment],
    request: WriteRequest,
) -> Result<WriteResponse> {
    let older_than = |sequence_number: u64| {
        let has_older = move |live: &&LiveSegment| {
            live.stored.index.first_order().sequence_number < sequence_number
        };
        segments.iter().filter(has_older)
    };
    for trim in &request.trims {
        for live in older_than(trim.sequence_number) {
            edit.kill(live, surplus_records(live, trim)?);
        }
    }
    for retirement in &request.retirements {
        for live in older_than(retirement.sequence_number) {
            let segment = &live.stored.index;
            if let Some(document) = segment.find_uri(&retirement.uri)?
                && segment.documents().get(document)?.order.sequence_number
                    < retirement.sequence_number
            {
                edit.kill(live, [document]);
            }
        }
    }
    let mut missing = Vec::new();
    for uri in request.deletions {
        let mut found = false;
        for live in segments {
            found |= edit.kill(live, live.stored.index.find_uri(&uri)?);
        }
        if !found {
            missing.push(uri);
        }
    }
    Ok(WriteResponse { missing })
}

/// The chunks' documents in document order, and by URI. Of several with one URI, the last is kept.
fn gather(chunks: Vec<Chunk>) -> Result<(SegmentBuilder, Vec<IncomingDocument>)> {
    let mut builder =
        SegmentBuilder::for_encoded_bytes(chunks.iter().map(|chunk| chunk.rows.len()).sum());
    let mut names = Vec::new();
    let mut documents = Vec::new();
    for (index, chunk) in chunks.iter().enumerate() {
        names.push(builder.intern_names(&encoding::decode_names(&mut Decoder::new(&chunk.names))?));
        let (mut rows_start, mut uri_start) = (0, 0);
        for document in &chunk.documents {
            let (rows_end, uri_end) = (document.rows_end as usize, document.uri_end as usize);
            let rows = chunk.rows.get(rows_start..rows_end);
            let (uri, rows) = chunk
                .uris
                .get(uri_start..uri_end)
                .zip(rows)
                .ok_or_else(|| NodeError::bad_request("a document lies outside its chunk"))?;
            let order = DocumentOrder {
                sequence_number: document.sequence_number,
                record: document.record,
            };
            documents.push((uri, order, index, rows));
            (rows_start, uri_start) = (rows_end, uri_end);
        }
    }
    documents.sort_by_key(|&(uri, order, ..)| (uri, std::cmp::Reverse(order)));
    documents.dedup_by_key(|(uri, ..)| *uri);
    let mut arrivals: Vec<IncomingDocument> = documents
        .iter()
        .map(|&(uri, order, ..)| IncomingDocument {
            uri: uri.to_owned(),
            order,
            number: 0,
        })
        .collect();
    let mut in_order: Vec<usize> = (0..documents.len()).collect();
    in_order.sort_by_key(|&index| documents[index].1);
    for (number, index) in (0..).zip(in_order) {
        let (uri, order, chunk, rows) = documents[index];
        builder.add(order, uri, rows, &names[chunk])?;
        arrivals[index].number = number;
    }
    Ok((builder, arrivals))
}

/// Kills the documents that the arrivals replace. Batches are indexed side by side and may commit
/// in any order, so an arrival can itself be outdated: those are returned.
fn replace(edit: &mut Edit<'_>, arrivals: &[IncomingDocument]) -> Result<RoaringBitmap> {
    let mut outdated = RoaringBitmap::new();
    for live in &edit.current.segments {
        let segment = &live.stored.index;
        let (least, greatest) = segment.uri_bounds();
        let first = arrivals.partition_point(|arrival| arrival.uri.as_str() < least);
        let end = arrivals.partition_point(|arrival| arrival.uri.as_str() <= greatest);
        let (arrivals, mut documents) = (&arrivals[first..end], segment.documents());
        let mut replaced = Vec::new();
        segment.find_uris(arrivals.iter().map(|it| it.uri.as_str()), |index, old| {
            match live.dead.contains(old) {
                true => {}
                false if documents.get(old)?.order < arrivals[index].order => replaced.push(old),
                false => outdated.extend([arrivals[index].number]),
            }
            Ok(())
        })?;
        edit.kill(live, replaced);
    }
    Ok(outdated)
}

fn surplus_records(live: &LiveSegment, trim: &Trim) -> Result<Vec<u32>> {
    let segment = &live.stored.index;
    let prefix = format!("{}#", trim.uri);
    let mut documents = segment.documents();
    let mut surplus = Vec::new();
    segment.each_uri_with_prefix(&prefix, |uri, document| {
        let number = uri.get(prefix.len()..).and_then(record_number);
        if number.is_some_and(|number| number > trim.records) {
            let order = documents.get(document)?.order;
            if order.sequence_number < trim.sequence_number
                && (trim.by_uri || number == Some(order.record))
            {
                surplus.push(document);
            }
        }
        Ok(true)
    })?;
    Ok(surplus)
}
