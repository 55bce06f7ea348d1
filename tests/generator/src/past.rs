//! A plain model of the past: a copy of all documents after each event.

use tamarack_proto::v1::{ChangeKind, QueryRequest};

use crate::database::{Answer, Database, Fallible};

/// URIs and XML, in document order.
pub type Documents = Vec<(String, String)>;

pub struct State {
    /// In the database of one shard, and in that of several.
    pub versions: [u64; 2],
    pub documents: Documents,
}

/// Those of the default collection. An empty `as_of` is the present.
pub fn documents_of(database: &Database, as_of: String) -> Fallible<Documents> {
    let text = "collection() ! (document-uri(.), .)".to_owned();
    match database.query(QueryRequest {
        text,
        as_of,
        no_index: true,
        ..QueryRequest::default()
    }) {
        Answer::Items { items, .. } => Ok(items
            .chunks(2)
            .map(|it| (it[0].text.clone(), it[1].text.clone()))
            .collect()),
        failure => Err(format!("reading all documents: {failure}").into()),
    }
}

pub fn check(what: &str, found: &Documents, expected: &Documents) -> Fallible<()> {
    let end = found.len().max(expected.len());
    match (0..end).find(|&it| found.get(it) != expected.get(it)) {
        Some(at) => Err(format!(
            "{what} has {:?} in place of {:?}",
            found.get(at),
            expected.get(at)
        )
        .into()),
        None => Ok(()),
    }
}

/// A feed does not give the order of documents.
pub fn replay_feed(from: &Database, into: &Database, expected: &Documents) -> Fallible<()> {
    let changes = from.changes()?;
    if !changes.is_sorted_by_key(|change| change.version) {
        return Err(format!("the feed is out of order: {changes:?}").into());
    }
    for change in changes {
        match change.kind() {
            ChangeKind::Put => into.put(&change.uri, from.get(&change.uri, change.version)?)?,
            _ => into.delete(&change.uri)?,
        }
    }
    let [mut found, mut expected] = [documents_of(into, String::new())?, expected.clone()];
    found.sort();
    expected.sort();
    check("the replay of the feed", &found, &expected)
}
