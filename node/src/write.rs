//! Applying a write: its documents become a segment, and the same commit marks dead those that it
//! replaces or deletes.

use std::sync::Arc;

use roaring::RoaringBitmap;
use tamarack_document::encoding;
use tamarack_document::varint::Decoder;
use tamarack_index::{DocumentOrder, Draft, Settings};
use tamarack_proto::record_number;
use tamarack_proto::shard::{Chunk, Trim, WriteRequest, WriteResponse};

use crate::declared::Admission;
use crate::error::{NodeError, Result};
use crate::shard::{Edit, Member, Shard};
use crate::store::Notes;

/// A new document, as far as deciding what it replaces needs it.
struct Arrival {
    uri: String,
    order: DocumentOrder,
    number: u32,
}

/// Applies writes as one: all their documents first, then each one's trims and deletions in turn.
/// The same commit has the notes that are made of their responses.
pub fn apply(
    shard: &Shard,
    mut requests: Vec<WriteRequest>,
    settings: Settings,
    notes: impl FnOnce(&[WriteResponse]) -> Notes,
) -> Result<Vec<WriteResponse>> {
    let admission = Admission::of(&mut requests);
    // Only the check within the edit counts. This one spares building a segment in vain.
    admission.check(&shard.store)?;
    let chunks = requests
        .iter_mut()
        .flat_map(|request| std::mem::take(&mut request.chunks));
    let (draft, arrivals) = gather(chunks.collect()).map_err(|error| match error {
        NodeError::Read(cause) => NodeError::bad_request(cause),
        error => error,
    })?;
    let staged = shard.stage(draft, settings, |_| Ok(()))?;
    shard.edit(|edit| {
        let declared = admission.check(&shard.store)?;
        let mut members = edit.current.members.clone();
        if let Some(segment) = staged {
            let outdated = replace(edit, &arrivals)?;
            edit.add(Arc::clone(&segment), outdated.clone());
            let dead = Arc::new(outdated);
            members.push(Member { segment, dead });
        }
        let responses = requests
            .into_iter()
            .map(|request| remove(edit, &members, request))
            .collect::<Result<Vec<_>>>()?;
        edit.notes = notes(&responses);
        edit.notes.extend(declared);
        Ok(responses)
    })
}

fn remove(edit: &mut Edit<'_>, members: &[Member], request: WriteRequest) -> Result<WriteResponse> {
    let older_than = |source: u64| {
        let has_older = move |member: &&Member| member.segment.index.first_order().source < source;
        members.iter().filter(has_older)
    };
    for trim in &request.trims {
        for member in older_than(trim.source) {
            edit.kill(member, surplus_records(member, trim)?);
        }
    }
    for retirement in &request.retirements {
        for member in older_than(retirement.source) {
            let segment = &member.segment.index;
            if let Some(document) = segment.find_uri(&retirement.uri)?
                && segment.documents()?.order(document).source < retirement.source
            {
                edit.kill(member, [document]);
            }
        }
    }
    let mut missing = Vec::new();
    for uri in request.deletions {
        let mut found = false;
        for member in members {
            found |= edit.kill(member, member.segment.index.find_uri(&uri)?);
        }
        if !found {
            missing.push(uri);
        }
    }
    Ok(WriteResponse { missing })
}

/// The chunks' documents in document order, and by URI. Of several with one URI, the last is kept.
fn gather(chunks: Vec<Chunk>) -> Result<(Draft, Vec<Arrival>)> {
    let mut draft = Draft::for_encoded_bytes(chunks.iter().map(|chunk| chunk.rows.len()).sum());
    let mut names = Vec::new();
    let mut documents = Vec::new();
    for (index, chunk) in chunks.iter().enumerate() {
        names.push(draft.adopt_names(&encoding::decode_names(&mut Decoder::new(&chunk.names))?));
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
                source: document.source,
                record: document.record,
            };
            documents.push((uri, order, index, rows));
            (rows_start, uri_start) = (rows_end, uri_end);
        }
    }
    documents.sort_by_key(|&(uri, order, ..)| (uri, std::cmp::Reverse(order)));
    documents.dedup_by_key(|(uri, ..)| *uri);
    let mut arrivals: Vec<Arrival> = documents
        .iter()
        .map(|&(uri, order, ..)| Arrival {
            uri: uri.to_owned(),
            order,
            number: 0,
        })
        .collect();
    let mut in_order: Vec<usize> = (0..documents.len()).collect();
    in_order.sort_by_key(|&index| documents[index].1);
    for (number, index) in (0..).zip(in_order) {
        let (uri, order, chunk, rows) = documents[index];
        draft.add(order, uri, rows, &names[chunk])?;
        arrivals[index].number = number;
    }
    Ok((draft, arrivals))
}

/// Kills the documents that the arrivals replace. Batches are indexed side by side and may commit
/// in any order, so an arrival can itself be outdated: those are returned.
fn replace(edit: &mut Edit<'_>, arrivals: &[Arrival]) -> Result<RoaringBitmap> {
    let mut outdated = RoaringBitmap::new();
    for member in &edit.current.members {
        let segment = &member.segment.index;
        let (least, greatest) = segment.uri_bounds();
        let first = arrivals.partition_point(|arrival| arrival.uri.as_str() < least);
        let end = arrivals.partition_point(|arrival| arrival.uri.as_str() <= greatest);
        for arrival in &arrivals[first..end] {
            let found = segment.find_uri(&arrival.uri)?;
            let Some(old) = found.filter(|&old| !member.dead.contains(old)) else {
                continue;
            };
            if segment.documents()?.order(old) < arrival.order {
                edit.kill(member, [old]);
            } else {
                outdated.insert(arrival.number);
            }
        }
    }
    Ok(outdated)
}

fn surplus_records(member: &Member, trim: &Trim) -> Result<Vec<u32>> {
    let segment = &member.segment.index;
    let prefix = format!("{}#", trim.uri);
    let (least, greatest) = segment.uri_bounds();
    if greatest < prefix.as_str() || (least > prefix.as_str() && !least.starts_with(&prefix)) {
        return Ok(Vec::new());
    }
    let documents = segment.documents()?;
    let mut surplus = Vec::new();
    segment.each_uri_with_prefix(&prefix, |uri, document| {
        let order = documents.order(document);
        let number = record_number(&uri[prefix.len()..]);
        if order.source < trim.source
            && number.is_some_and(|number| number > trim.records)
            && (trim.by_uri || number == Some(order.record))
        {
            surplus.push(document);
        }
    })?;
    Ok(surplus)
}
