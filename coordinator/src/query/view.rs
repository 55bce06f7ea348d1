//! Which documents a session sees. By default it sees all, as they are now.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use tamarack_proto::shard::{self as api, OpenRequest, OpenResponse};
use tamarack_proto::versions::before_history;
use tamarack_table::Shards;
use tonic::{Code, Status};

use super::as_of;
use crate::catalog::{Collection, State};

#[derive(Clone, Default)]
pub enum Version {
    #[default]
    Latest,
    /// By a user, as a number or a time. The history setting is held to.
    Named(String),
    /// One that an earlier call has read. It can be read for as long as the shards have it.
    Pinned(u64),
}

/// Each but the first has an earlier version to compare with.
#[derive(Clone, Copy, Default)]
pub enum Scope {
    #[default]
    All,
    /// The documents that the earlier version lacks.
    Gained(u64),
    /// The documents that only the earlier version has.
    Lost(u64),
    /// All that were stored or removed after it.
    Changed(u64),
}

#[derive(Clone, Default)]
pub struct View {
    pub version: Version,
    pub scope: Scope,
    /// Whether a user has named the scope's version.
    pub is_scope_named: bool,
    pub only_shard: Option<u32>,
    /// Whether the shards that are opened are noted in `seen`, for a ticket.
    pub is_for_ticket: bool,
    pub seen: RefCell<Shards>,
    /// Those of a ticket. Any other is an error.
    pub wanted: Option<Shards>,
    /// Whether all that is read is noted, to be validated at a commit.
    pub is_transaction: Cell<bool>,
    /// The size from which a document's edits are wanted as splices, if any are.
    pub splice_bytes: Cell<Option<u64>>,
}

fn outdated_ticket() -> Status {
    Status::aborted(
        "it has changed since the ticket was given, and the earlier snapshot is gone; read the table anew",
    )
}

impl Version {
    /// An empty text names none.
    pub fn of(as_of: &str) -> Version {
        match as_of {
            "" => Version::Latest,
            named => Version::Named(named.to_owned()),
        }
    }

    pub fn resolve(&self, latest: u64) -> Result<u64, Status> {
        match self {
            Version::Latest => Ok(latest),
            Version::Named(text) => as_of::readable(as_of::parse(text)?, latest),
            Version::Pinned(version) => as_of::readable(*version, latest),
        }
    }
}

impl View {
    pub fn shards(&self, collection: &Collection) -> Range<u32> {
        match self.only_shard {
            Some(number) => number..number.saturating_add(1),
            None => 0..collection.shards,
        }
    }

    /// What is asked of each of the collection's shards.
    pub fn request(
        &self,
        version: u64,
        collection: &Collection,
        catalog: &State,
    ) -> Result<OpenRequest, Status> {
        let (view, versions) = match self.scope {
            Scope::All => (api::View::Unspecified, [version, 0]),
            Scope::Gained(earlier) => (api::View::Difference, [version, earlier]),
            Scope::Lost(earlier) => (api::View::Difference, [earlier, version]),
            Scope::Changed(earlier) => (api::View::Changes, [version, earlier]),
        };
        let is_named = matches!(self.version, Version::Named(_));
        if is_named {
            as_of::check_known(version, collection, catalog)?;
        }
        match self.scope {
            Scope::Gained(earlier) | Scope::Lost(earlier) | Scope::Changed(earlier @ 1..) => {
                // A feed from before a collection misses nothing, unless another has had its name.
                if !matches!(self.scope, Scope::Changed(_)) {
                    as_of::check_known(earlier, collection, catalog)?;
                } else if earlier < collection.earliest {
                    return Err(before_history(earlier));
                }
            }
            Scope::All if self.wanted.is_some() && (1..collection.created).contains(&version) => {
                return Err(outdated_ticket());
            }
            _ => {}
        }
        Ok(OpenRequest {
            view: view.into(),
            version: versions[0],
            other_version: versions[1],
            is_past: is_named || self.is_scope_named,
            wants_fingerprint: (self.is_for_ticket && version == 0) || self.compares_fingerprints(),
            ..OpenRequest::default()
        })
    }

    /// A ticket from before there were versions has nothing else to go by.
    fn compares_fingerprints(&self) -> bool {
        self.wanted.is_some() && !matches!(self.version, Version::Pinned(_))
    }

    pub fn admit(
        &self,
        collection: &str,
        shard: u32,
        opened: Result<OpenResponse, Status>,
    ) -> Result<OpenResponse, Status> {
        let opened = match (&self.wanted, opened) {
            (Some(_), Err(status)) if status.code() == Code::OutOfRange => {
                return Err(outdated_ticket());
            }
            (_, opened) => opened?,
        };
        let wanted = |all: &Shards| all.get(collection)?.get(&shard).copied();
        if self
            .wanted
            .as_ref()
            .is_some_and(|all| wanted(all) != Some(opened.fingerprint))
        {
            return Err(outdated_ticket());
        }
        if self.is_for_ticket {
            let mut seen = self.seen.borrow_mut();
            seen.entry(collection.to_owned())
                .or_default()
                .insert(shard, opened.fingerprint);
        }
        Ok(opened)
    }
}
