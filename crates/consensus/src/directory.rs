//! Where the members are, and the connections to them.
//!
//! Connections are made when they are first used, and again after a failure. So a name that does
//! not resolve yet is no different from a member that is down.

use std::collections::HashMap;
use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tamarack_proto::cluster::{Catalog, member_name};
use tamarack_proto::{
    CONNECTION_WINDOW_BYTES, Credentials, FRAME_BYTES, Link, STREAM_WINDOW_BYTES, root_cause,
};
use tonic::Status;
use tonic::transport::Endpoint;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// A member that is frozen or cut off fails its calls after the sum of these.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(6);
/// How much of a stream of results may arrive before any is read.
const RESULT_WINDOW_BYTES: u32 = 1 << 20;
/// If none of them is read, they still leave half of their connection's window.
const STREAMS_ON_A_CONNECTION: usize = (CONNECTION_WINDOW_BYTES / RESULT_WINDOW_BYTES / 2) as usize;
const BULK_BYTES: usize = 256 << 10;

/// Each has its own connection, so that a heartbeat never queues behind a batch or a result. They
/// are for calls whose replies are read at once; others take a [`StreamSlot`].
#[derive(Clone, Copy)]
pub enum Lane {
    Control,
    Query,
    Bulk,
}

impl Lane {
    pub fn for_bytes(bytes: usize) -> Lane {
        if bytes < BULK_BYTES {
            Lane::Control
        } else {
            Lane::Bulk
        }
    }
}

/// A place on a connection for one stream that may go unread for long, until it is dropped.
#[derive(Clone)]
pub struct StreamSlot {
    pub link: Link,
    /// Shared by the slots of one connection, which are counted by it.
    users: Arc<()>,
}

pub struct Directory {
    entries: RwLock<Entries>,
    credentials: Credentials,
}

#[derive(Default)]
struct Entries {
    /// As the members themselves have said. A member that has moved may be needed for the majority
    /// that would put its new address in the catalog.
    first_hand: HashMap<u64, String>,
    from_catalog: HashMap<u64, String>,
    channels: HashMap<String, [Link; 3]>,
    stream_connections: HashMap<String, Vec<StreamSlot>>,
}

impl Directory {
    pub fn new(credentials: Credentials) -> Directory {
        Directory {
            entries: RwLock::default(),
            credentials,
        }
    }

    pub fn heard_from(&self, member: u64, url: &str) {
        self.entries
            .write()
            .first_hand
            .insert(member, url.to_owned());
    }

    pub fn adopt(&self, catalog: &Catalog) {
        let entries = &mut *self.entries.write();
        for member in &catalog.members {
            let old = entries.from_catalog.insert(member.id, member.url.clone());
            if old.is_some_and(|old| old != member.url) {
                entries.first_hand.remove(&member.id);
            }
        }
    }

    pub fn url_of(&self, member: u64) -> Option<String> {
        let entries = self.entries.read();
        let first_hand = entries.first_hand.get(&member);
        first_hand.or(entries.from_catalog.get(&member)).cloned()
    }

    fn known_url(&self, member: u64) -> Result<String, Status> {
        self.url_of(member).ok_or_else(|| {
            let name = member_name(member);
            Status::unavailable(format!("the address of {name} is not known yet"))
        })
    }

    /// Must be called within a Tokio runtime, as must the two methods below.
    pub fn channel(&self, member: u64, lane: Lane) -> Result<Link, Status> {
        self.channel_to_url(&self.known_url(member)?, lane)
    }

    pub fn channel_to_url(&self, url: &str, lane: Lane) -> Result<Link, Status> {
        if let Some(channels) = self.entries.read().channels.get(url) {
            return Ok(channels[lane as usize].clone());
        }
        let endpoint = endpoint(url, STREAM_WINDOW_BYTES)?;
        let mut entries = self.entries.write();
        let channels = entries.channels.entry(url.to_owned());
        let channels =
            channels.or_insert_with(|| [(); 3].map(|()| self.credentials.connect_lazy(&endpoint)));
        Ok(channels[lane as usize].clone())
    }

    /// Makes a further connection if the others are full, so no stream ever waits for another.
    pub fn stream_slot(&self, member: u64) -> Result<StreamSlot, Status> {
        let (url, mut entries) = (self.known_url(member)?, self.entries.write());
        let connections = entries.stream_connections.entry(url.clone()).or_default();
        let has_room = |it: &&StreamSlot| Arc::strong_count(&it.users) <= STREAMS_ON_A_CONNECTION;
        if let Some(slot) = connections.iter().find(has_room) {
            return Ok(slot.clone());
        }
        let slot = StreamSlot {
            link: (self.credentials).connect_lazy(&endpoint(&url, RESULT_WINDOW_BYTES)?),
            users: Arc::default(),
        };
        connections.push(slot.clone());
        Ok(slot)
    }
}

fn endpoint(url: &str, stream_window_bytes: u32) -> Result<Endpoint, Status> {
    let endpoint = Endpoint::from_shared(url.to_owned())
        .map_err(|_| Status::unavailable(format!("'{url}' is not an address")))?;
    Ok(endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .tcp_nodelay(true)
        .max_frame_size(FRAME_BYTES)
        .initial_stream_window_size(stream_window_bytes)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES))
}

/// Gives a failure of the connection the code `UNAVAILABLE`, and its innermost cause as its
/// message. What the other side has said passes unchanged.
pub fn describe_failure(status: Status) -> Status {
    match status.source() {
        Some(cause) => Status::unavailable(root_cause(cause)),
        None => status,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn streams_beyond_what_a_window_holds_get_another_connection() {
        let directory = Directory::new(Credentials::default());
        directory.heard_from(1, "http://node.test:1");
        let take = || directory.stream_slot(1).unwrap();
        let mut slots: Vec<_> = (0..STREAMS_ON_A_CONNECTION).map(|_| take()).collect();
        let first = slots.pop().unwrap();
        let is_on_first = |slot: &StreamSlot| Arc::ptr_eq(&slot.users, &first.users);
        assert!(slots.iter().all(is_on_first));
        assert!(!is_on_first(&take()));
        slots.pop();
        assert!(is_on_first(&take()));
    }
}
