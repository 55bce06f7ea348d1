//! The call `Changes`: the shards' changes, merged into the order of their commits.
//!
//! It goes in rounds. Each takes the changes from the last one that was sent up to the latest version.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::atomic::Ordering;
use std::time::Duration;

use tamarack_proto::has_lost_replica;
use tamarack_proto::shard::Change;
use tamarack_proto::v1::{self, ChangeKind, ChangesRequest, ChangesResponse};
use tamarack_xquery::Result;
use tonic::Status;

use super::as_of;
use super::output::PIECE_BYTES;
use super::responses::Call;
use super::session::Session;
use super::view::Scope;
use crate::collections::missing_collection;

/// A follower looks so often for a new version.
const POLLING_INTERVAL: Duration = Duration::from_millis(50);
/// About what a change takes beside its URI.
const CHANGE_BYTES: usize = 64;
const MOST_LOST_REPLICAS: u32 = 3;

struct Feed<'call> {
    call: &'call Call<ChangesResponse>,
    request: &'call ChangesRequest,
    /// Of the collection, once it has been read.
    id: Option<u64>,
    /// No change up to this one is still to be taken.
    cursor: Change,
    /// What the current round began after.
    since: u64,
    unsent: ChangesResponse,
    unsent_bytes: usize,
}

fn end_of(version: u64) -> Change {
    Change {
        version,
        is_put: true,
        sequence_number: u64::MAX,
        record: u64::MAX,
        uri: String::new(),
    }
}

pub fn changes(
    call: &Call<ChangesResponse>,
    request: &ChangesRequest,
) -> Result<ChangesResponse, Status> {
    let since = if request.since.is_empty() {
        0
    } else {
        as_of::parse(&request.since)?
    };
    let (_, point) = call.engine.collections.catalog.sync(0)?;
    let since = as_of::readable(since.max(1), point.version)?.min(since);
    let unsent = ChangesResponse {
        changes: Vec::new(),
        through: since,
    };
    let mut feed = Feed {
        call,
        request,
        id: None,
        cursor: end_of(since),
        since,
        unsent,
        unsent_bytes: 0,
    };
    let (mut losses, mut is_first) = (0, true);
    loop {
        let mut session = Session::new(call, &request.collection);
        session.view.scope = Scope::Changed(feed.since);
        session.view.is_scope_named = is_first;
        let round = feed
            .round(&session, is_first)
            .map_err(|error| session.status_of(&error));
        call.control.close_leases();
        match round {
            Ok(()) if !request.follow => return Ok(feed.unsent),
            Ok(()) => (losses, is_first) = (0, false),
            Err(status) if has_lost_replica(&status) && losses < MOST_LOST_REPLICAS => losses += 1,
            // The call is not to be begun again.
            Err(status) if has_lost_replica(&status) => {
                return Err(Status::unavailable(status.message()));
            }
            Err(status) => return Err(status),
        }
        std::thread::sleep(POLLING_INTERVAL);
        if call.control.is_cancelled() {
            return Err(Status::cancelled("the feed was cancelled"));
        } else if call.engine.running.is_stopping.load(Ordering::Relaxed) {
            return Err(Status::unavailable("the server is stopping"));
        }
    }
}

impl Feed<'_> {
    fn round(&mut self, session: &Session<'_>, is_first: bool) -> Result<()> {
        let (version, name) = (
            session.read_point()?.version,
            tamarack_planner::Environment::default_collection(session),
        );
        let id = session
            .catalog()?
            .collections
            .iter()
            .find(|it| it.name == name)
            .map(|it| it.id);
        if self.id.is_some() && self.id != id {
            let message = format!("the collection {name:?} has been removed");
            return Err(session.fault.record(missing_collection(name, &message)));
        } else if version == self.since && !is_first {
            return Ok(());
        }
        self.id = id;
        let shards = &session.snapshot(None)?.shards;
        let replies: Vec<_> = shards
            .iter()
            .map(|it| it.changes(self.cursor.clone(), version))
            .collect();
        let mut pages = replies
            .into_iter()
            .map(|it| it().map(VecDeque::from))
            .collect::<Result<Vec<_>>>()?;
        let head =
            |(index, page): (usize, &VecDeque<Change>)| Some(Reverse((page.front()?.key(), index)));
        let mut heads: BinaryHeap<_> = pages.iter().enumerate().filter_map(head).collect();
        while let Some(Reverse((_, index))) = heads.pop() {
            self.add(pages[index].pop_front().unwrap_or_default())?;
            if pages[index].is_empty() {
                pages[index] = shards[index].changes(self.cursor.clone(), version)()?.into();
            }
            heads.extend(head((index, &pages[index])));
        }
        (self.since, self.cursor, self.unsent.through) = (version, end_of(version), version);
        if self.request.follow {
            self.send()?;
        }
        Ok(())
    }

    fn add(&mut self, change: Change) -> Result<()> {
        if self.unsent_bytes >= PIECE_BYTES {
            // The history may lack the versions that a feed from nothing begins with.
            self.unsent.through = if self.since == 0 {
                0
            } else {
                change.version - 1
            };
            self.send()?;
        }
        self.unsent_bytes += change.uri.len() + CHANGE_BYTES;
        self.unsent.changes.push(v1::Change {
            version: change.version,
            time: as_of::time_of(change.version),
            uri: change.uri.clone(),
            kind: if change.is_put {
                ChangeKind::Put
            } else {
                ChangeKind::Delete
            }
            .into(),
        });
        self.cursor = change;
        Ok(())
    }

    fn send(&mut self) -> Result<()> {
        self.unsent_bytes = 0;
        let changes = std::mem::take(&mut self.unsent.changes);
        self.call.send_once(ChangesResponse {
            changes,
            through: self.unsent.through,
        })
    }
}
