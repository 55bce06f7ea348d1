//! What a server is started with.

use std::path::PathBuf;
use std::time::Duration;

use tamarack_coordinator::{QueryLimits, RunningLimits};

pub struct Settings {
    /// As `HOST:PORT`.
    pub address: String,
    pub memory_limit: u64,
    /// Whether the allocator is to give freed memory back at once, at some cost in speed.
    pub returns_memory_at_once: bool,
    /// After a signal to stop, how long it goes on serving while it is not ready.
    pub stop_delay: Duration,
    /// After that, how long the calls under way may take.
    pub stop_timeout: Duration,
    pub log_format: LogFormat,
    pub security: Security,
}

#[derive(Clone, Copy, PartialEq)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone)]
pub struct Security {
    pub token_file: Option<PathBuf>,
    /// Whether it may listen beyond loopback with no tokens.
    pub allow_anonymous: bool,
    /// With no tokens: the names that a browser may call it by, beside localhost.
    pub allow_host: Vec<String>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// The authorities of a cluster's other members.
    pub tls_ca: Option<PathBuf>,
}

/// For a server that has the public API.
pub struct ApiLimits {
    pub queries: QueryLimits,
    pub running_limits: RunningLimits,
    pub message_bytes: u64,
}
