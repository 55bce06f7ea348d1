//! Where the members are, and the connections to them.
//!
//! Connections are made when they are first used, and again after a failure. So a name that does
//! not resolve yet is no different from a member that is down.

use std::collections::HashMap;
use std::error::Error;
use std::time::Duration;

use parking_lot::RwLock;
use tamarack_proto::cluster::{Catalog, member_name};
use tamarack_proto::{Credentials, Link};
use tonic::Status;
use tonic::transport::Endpoint;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// A member that is frozen or cut off fails its calls after the sum of these.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(6);
const WINDOW_BYTES: u32 = 8 << 20;
const BULK_BYTES: usize = 256 << 10;

/// Each has its own connection, so that a heartbeat never queues behind a batch or a result.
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

    /// Must be called within a Tokio runtime, as must [`Self::channel_to_url`].
    pub fn channel(&self, member: u64, lane: Lane) -> Result<Link, Status> {
        let url = self.url_of(member).ok_or_else(|| {
            let name = member_name(member);
            Status::unavailable(format!("the address of {name} is not known yet"))
        })?;
        self.channel_to_url(&url, lane)
    }

    pub fn channel_to_url(&self, url: &str, lane: Lane) -> Result<Link, Status> {
        if let Some(channels) = self.entries.read().channels.get(url) {
            return Ok(channels[lane as usize].clone());
        }
        let endpoint = Endpoint::from_shared(url.to_owned())
            .map_err(|_| Status::unavailable(format!("'{url}' is not an address")))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .tcp_nodelay(true)
            .max_frame_size(1 << 20)
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(32 * WINDOW_BYTES);
        let mut entries = self.entries.write();
        let channels = entries.channels.entry(url.to_owned());
        let channels =
            channels.or_insert_with(|| [(); 3].map(|()| self.credentials.connect_lazy(&endpoint)));
        Ok(channels[lane as usize].clone())
    }
}

/// Gives a failure of the connection the code `UNAVAILABLE`, and its innermost cause as its message.
/// What the other side has said passes unchanged.
pub fn describe_failure(status: Status) -> Status {
    let Some(mut cause) = status.source() else {
        return status;
    };
    while let Some(inner) = cause.source() {
        cause = inner;
    }
    Status::unavailable(cause.to_string())
}
