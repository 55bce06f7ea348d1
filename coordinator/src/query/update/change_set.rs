//! What a query's changes come to, for each URI.
//!
//! Updates of nodes come first, then deletions and renamings, and puts last. An updated or renamed
//! document keeps its place in document order, and one that is put goes to the end.

use std::collections::BTreeMap;
use std::sync::Arc;

use tamarack_document::reader::Limits;
use tamarack_document::{Kind, Node, Splice};
use tamarack_planner::Environment;
use tamarack_xquery::{Change, Code, Error, Result};
use tonic::Status;

use super::splices;
use crate::catalog::Collection;
use crate::collections::{Collections, Layout};
use crate::commit::Failure;
use crate::query::session::{Session, first_node};
use crate::write::{TreeWriter, WriteSet, check_uri};

/// Of the documents that one transaction stores, as they are in memory.
const MOST_BYTES: u64 = 1 << 30;
const MOST_DOCUMENTS: usize = 1_000_000;

/// The name of a collection, and a URI.
type Key = (String, String);

#[derive(Clone)]
enum Action {
    /// With the stored document whose place it takes.
    Keep {
        old: Node,
        new: Node,
    },
    /// With the stored document.
    Splice(Node, Vec<Splice>),
    /// With its number among the puts.
    Put(u64, Node),
    Delete,
}

pub struct ChangeSet {
    actions: BTreeMap<Key, Action>,
    puts: u64,
}

fn taken(uri: &str) -> Error {
    Code::XUDY0031.error(format!("the query would leave two documents at {uri:?}"))
}

/// Otherwise it could not be written as XML and loaded again.
fn check_well_formed(uri: &str, document: &Node) -> Result<()> {
    let (mut elements, mut has_text) = (0, false);
    for child in document.children() {
        let kind = child?.kind();
        elements += usize::from(kind == Kind::Element);
        has_text |= kind == Kind::Text;
    }
    let cause = match (elements, has_text) {
        (1, false) => return Ok(()),
        (0, _) => "no element; tk:delete removes a document",
        (_, true) => "text outside its element",
        _ => "more than one element at its top",
    };
    Err(Code::XUDY0021.error(format!("the document {uri:?} would have {cause}")))
}

fn bytes_of(document: &Node) -> Result<u64> {
    let mut bytes = size_of::<tamarack_document::Row>() as u64 * u64::from(document.row().size());
    for fragment in document.tree().fragments() {
        let fragment = fragment?;
        bytes += fragment.table.rows.text_of(fragment.rows()).len() as u64;
    }
    Ok(bytes)
}

fn key_of(session: &Session<'_>, stored: &Node) -> Result<Option<Key>> {
    let id = stored.tree().order().collection;
    let entry = session.catalog()?.collections.iter().find(|it| it.id == id);
    let found = entry.zip(stored.tree().document_uri()?);
    Ok(found.map(|(entry, uri)| (entry.name.clone(), uri.to_string())))
}

fn check_size(uri: &str, bytes: u64, limits: &Limits) -> Result<(), Status> {
    let most = limits.document_bytes;
    let message = || format!("the document {uri:?} would be larger than {most} bytes");
    match bytes > most {
        true => Err(Status::resource_exhausted(message())),
        false => Ok(()),
    }
}

impl ChangeSet {
    pub fn of(session: &Session<'_>, changes: Vec<Change>) -> Result<ChangeSet> {
        let key = |collection: Option<String>, uri| {
            let named = collection.filter(|name| !name.is_empty());
            (
                named.unwrap_or_else(|| session.default_collection().to_owned()),
                uri,
            )
        };
        let (mut actions, mut renamings, mut puts) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
        for change in changes {
            match change {
                Change::Replace { old, new } => {
                    actions.extend(key_of(session, &old)?.zip(Some(Action::Keep { old, new })));
                }
                Change::Splice { old, splices } => {
                    actions.extend(key_of(session, &old)?.zip(Some(Action::Splice(old, splices))));
                }
                Change::Delete { collection, uri } => {
                    drop(actions.insert(key(collection, uri), Action::Delete))
                }
                Change::Put {
                    collection,
                    uri,
                    document,
                } => puts.push((key(collection, uri), document)),
                Change::Rename {
                    collection,
                    from,
                    to,
                } => {
                    if renamings
                        .insert(key(collection, from.clone()), to)
                        .is_some()
                    {
                        return Err(Code::XUDY0015
                            .error(format!("the query renames the document {from:?} twice")));
                    }
                }
            }
        }
        let mut set = ChangeSet { actions, puts: 0 };
        let targets = set.rename(session, renamings)?;
        for (key, document) in puts {
            let earlier = set
                .actions
                .insert(key.clone(), Action::Put(set.puts, document));
            if matches!(earlier, Some(Action::Put(..))) || targets.contains_key(&key) {
                return Err(taken(&key.1));
            }
            set.puts += 1;
        }
        set.check(session).map(|()| set)
    }

    /// Gives what it has added for the new URIs.
    fn rename(
        &mut self,
        session: &Session<'_>,
        renamings: BTreeMap<Key, String>,
    ) -> Result<BTreeMap<Key, Action>> {
        let stored = |(name, uri): &Key| session.snapshot(Some(name))?.document(uri);
        let mut targets = BTreeMap::new();
        for (from, to) in renamings {
            let action = match self.actions.insert(from.clone(), Action::Delete) {
                Some(Action::Delete) => continue,
                Some(updated) => updated,
                None => {
                    let missing = || {
                        Code::FODC0002.error(format!("there is no document {:?} to rename", from.1))
                    };
                    let old =
                        first_node(stored(&from)?.unwrap_or_default())?.ok_or_else(missing)?;
                    Action::Keep {
                        new: old.clone(),
                        old,
                    }
                }
            };
            if targets.insert((from.0, to.clone()), action).is_some() {
                return Err(taken(&to));
            }
        }
        for (key, action) in &targets {
            let is_free = matches!(
                self.actions.insert(key.clone(), action.clone()),
                Some(Action::Delete)
            );
            if !is_free && stored(key)?.is_some() {
                return Err(taken(&key.1));
            }
        }
        Ok(targets)
    }

    fn check(&self, session: &Session<'_>) -> Result<()> {
        let (mut bytes, catalog) = (0, session.catalog()?);
        for ((name, uri), action) in &self.actions {
            if let Action::Keep { new, .. } | Action::Put(_, new) = action {
                check_uri(uri).map_err(|cause| Code::FOUP0002.error(cause))?;
                check_well_formed(uri, new)?;
                bytes += bytes_of(new)?;
            } else if let Action::Splice(_, splices) = action {
                bytes += splices::inserted_bytes(splices);
            } else if !catalog.collections.iter().any(|it| &it.name == name) {
                session.snapshot(Some(name))?;
            }
            if bytes > MOST_BYTES || self.len() > MOST_DOCUMENTS {
                return Err(Error::limit(format!(
                    "nothing was changed: a transaction stores at most {} GiB, and changes at most \
                     {MOST_DOCUMENTS} documents; divide it, or use `load --atomic`",
                    MOST_BYTES >> 30
                )));
            }
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.actions.len()
    }

    /// Adds the changes to a set, creates the collections that are missing, and gives their number.
    pub fn write<'work>(
        self,
        collections: &'work Collections,
        session: &Session<'_>,
        set: &WriteSet<'work>,
        limits: Limits,
    ) -> Result<u64, Failure> {
        let status_of = |error: Error| session.status_of(&error);
        let catalog = session.catalog().map_err(status_of)?;
        let first_number = match self.puts {
            0 => 0,
            count => collections.catalog.take_sequence_numbers(count)?.start,
        };
        let (mut writer, mut current) = (
            TreeWriter::new(collections, set, limits),
            None::<Arc<Collection>>,
        );
        for ((name, uri), action) in &self.actions {
            let collection = match current.take().filter(|it| &it.name == name) {
                Some(same) => same,
                None => match catalog.collections.iter().find(|it| &it.name == name) {
                    Some(entry) => Arc::new(entry.into()),
                    None => collections.find_or_create(name, Layout::default())?,
                },
            };
            let (place, document) = match action {
                Action::Keep { old, new } => (
                    (
                        old.tree().order().sequence_number,
                        old.tree().order().record,
                    ),
                    new,
                ),
                Action::Put(number, new) => ((first_number + number, 0), new),
                Action::Splice(old, all) => {
                    let spliced = splices::message(uri, old, all, limits.document_bytes);
                    let spliced = spliced.map_err(|error| status_of(error.into()))?;
                    check_size(uri, spliced.bytes, &limits)?;
                    set.add_spliced(current.insert(collection), spliced)?;
                    continue;
                }
                Action::Delete => {
                    set.delete(current.insert(collection), uri.clone());
                    continue;
                }
            };
            if !document.is_stored() {
                check_size(uri, bytes_of(document).map_err(status_of)?, &limits)?;
            }
            let added = writer.add(current.insert(collection), uri, place, document);
            added.map_err(|failure| session.fault.take().map_or(failure, Failure::Error))?;
        }
        writer.flush()?;
        Ok(self.len() as u64)
    }
}
