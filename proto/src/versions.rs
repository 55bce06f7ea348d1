//! A version is the time of its commit, in microseconds since 1970 in UTC. Where the clock gives
//! none that is new, it is one more than the version before.

use std::time::{Duration, SystemTime};

use tonic::{Code, Status};

use crate::detailed_status;

/// That of every document which was stored before there were versions.
pub const FIRST_VERSION: u64 = 1;

/// For how long a collection's past is kept, unless it is set.
pub const DEFAULT_HISTORY_SECONDS: u64 = 3600;

/// What a commit would get now, by this machine's clock.
pub fn now() -> u64 {
    let elapsed = SystemTime::UNIX_EPOCH.elapsed();
    elapsed.map_or(0, span_of)
}

/// How many versions pass in a time.
pub fn span_of(time: Duration) -> u64 {
    u64::try_from(time.as_micros()).unwrap_or(u64::MAX)
}

pub fn before_history(version: u64) -> Status {
    let message = format!(
        "version {version} is before the history that is kept; `collections set NAME --history` \
         keeps more from now on"
    );
    let facts = [("version", &*version.to_string())];
    detailed_status(Code::OutOfRange, &message, "NO_HISTORY", &facts)
}
