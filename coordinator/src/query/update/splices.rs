//! When a document's edits go to its shard as splices, and in what form.

use tamarack_document::{Node, Piece, ReadError, Row, Splice};
use tamarack_proto::shard as api;
use tamarack_xquery::Result;

use crate::catalog::Collection;
use crate::query::session::Session;
use crate::write::checks_documents;

/// For a document that is just large enough. So many cost about as much as indexing all of it.
const FEWEST_SPLICES: u64 = 8;
const MOST_SPLICES: u64 = 128;

pub fn most_splices(session: &Session<'_>, document: &Node) -> Result<usize> {
    let Some(least) = session.view.splice_bytes.get() else {
        return Ok(0);
    };
    let bytes = document.tree().large_document_bytes()?.unwrap_or(0);
    let most = (bytes / least.max(1)).saturating_mul(FEWEST_SPLICES);
    let (id, catalog) = (document.tree().order().collection, session.catalog()?);
    let entry = catalog
        .collections
        .iter()
        .find(|it| most > 0 && it.id == id);
    // Keys are computed from a whole document.
    let allows = entry.is_some_and(|it| !checks_documents(&Collection::from(it)));
    Ok(if allows {
        most.min(MOST_SPLICES) as usize
    } else {
        0
    })
}

/// What the new nodes take in memory.
pub fn inserted_bytes(splices: &[Splice]) -> u64 {
    let bytes = |it: &Splice| it.inserted.rows.bytes_in_memory() - size_of::<Row>();
    splices.iter().map(bytes).sum::<usize>() as u64
}

/// Its size is an upper bound, unless that would pass `most_bytes`.
pub fn message(
    uri: &str,
    old: &Node,
    splices: &[Splice],
    most_bytes: u64,
) -> Result<api::SplicedDocument, ReadError> {
    let tree = old.tree();
    let mut bytes = tree.large_document_bytes()?.unwrap_or(0) + inserted_bytes(splices);
    for pre in splices.iter().flat_map(|it| it.removed.clone()) {
        if bytes <= most_bytes {
            break;
        }
        bytes = bytes.saturating_sub((size_of::<Row>() + tree.node(pre)?.value().len()) as u64);
    }
    let encode = |splice: &Splice| api::Splice {
        parent: splice.parent,
        start: splice.removed.start,
        end: splice.removed.end,
        inserted: Piece::of_table(&splice.inserted).encode(),
    };
    Ok(api::SplicedDocument {
        uri: uri.to_owned(),
        version: tree.version()?.unwrap_or(0),
        splices: splices.iter().map(encode).collect(),
        bytes,
    })
}
