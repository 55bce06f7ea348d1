//! Dropping the nodes of dead documents. No axis leaves a document, so those can be carried along
//! and dropped at any point.

use roaring::RoaringBitmap;
use tamarack_document::ReadError;

use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::summary::{PathId, ROOT};

pub fn live_rows(
    segment: &Segment,
    dead: &RoaringBitmap,
    path: PathId,
    rows: RowSet,
) -> Result<RowSet, ReadError> {
    if dead.is_empty() || rows.is_empty() {
        return Ok(rows);
    }
    let bounds = rows.bounds();
    if segment.summary().anchor(path) == ROOT {
        return Ok(
            match dead.range_cardinality(bounds.clone()) > rows.len() as u64 {
                true => rows.filtered(|row| !dead.contains(row)),
                false => rows.except(&RowSet::List(dead.range(bounds).collect())),
            },
        );
    }
    let (mut documents, mut nodes) = (segment.documents(), segment.nodes(path));
    let mut document_of = |row| Ok::<_, ReadError>(documents.containing(nodes.get(row)?)?.number);
    let first = document_of(bounds.start)?;
    let spanned = first..=document_of(bounds.end - 1)?.max(first);
    if (rows.len() as u64) < dead.range_cardinality(spanned.clone()) {
        let mut live = Vec::new();
        for row in rows.iter() {
            if !dead.contains(document_of(row)?) {
                live.push(row);
            }
        }
        return Ok(RowSet::List(live));
    }
    let mut dropped = Vec::new();
    for document in dead.range(spanned) {
        let own = nodes.between(documents.get(document)?.nodes)?;
        dropped.extend((!own.is_empty()).then_some(own));
    }
    Ok(rows.outside(&dropped))
}
