//! The flags of the commands that listen on a port.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};
use tamarack_coordinator::{QueryLimits, RunningLimits};
use tamarack_server::{self as server, ApiLimits, Security};

use super::LimitFlags;
use super::values::{parse_address, parse_seconds, parse_size, parse_url};
use crate::memory;

#[derive(Args)]
pub struct ServeArguments {
    /// The database folder, which is created if need be [env: TAMARACK_DB]
    #[arg(long, value_name = "DIR")]
    pub db: Option<PathBuf>,
    /// Where to listen; a port alone means loopback, and port 0 any free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7425", value_parser = parse_address)]
    pub listen: String,
    #[command(flatten)]
    pub storage: StorageFlags,
    #[command(flatten)]
    pub limits: ServerLimits,
    #[command(flatten)]
    pub port: PortFlags,
}

#[derive(Args)]
pub struct StorageFlags {
    /// The memory for decoded fragments and indexes [default: a quarter of --max-memory]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub cache: Option<u64>,
    /// Refuse documents while the disk has less free [default: a twentieth of it, at most 256M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub min_free_space: Option<u64>,
}

/// What all three commands share.
#[derive(Args)]
#[command(next_help_heading = "Process")]
pub struct PortFlags {
    /// End the largest queries to stay within this [default: the machine's or container's memory]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub max_memory: Option<u64>,
    /// After SIGTERM, go on serving for so long while not ready, for a load balancer to notice
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub stop_delay: Option<Duration>,
    /// After that, how long the calls under way may still take
    #[arg(long, value_name = "SECONDS", default_value = "25", value_parser = parse_seconds)]
    pub stop_timeout: Duration,
    /// How the log on standard error is written
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    #[command(flatten)]
    pub security: SecurityFlags,
}

impl PortFlags {
    pub fn memory_limit(&self) -> u64 {
        self.max_memory.unwrap_or_else(memory::available_bytes)
    }

    pub fn settings(&self, address: &str) -> server::Settings {
        let flags = self.security.clone();
        server::Settings {
            address: address.to_owned(),
            memory_limit: self.memory_limit(),
            returns_memory_at_once: self.max_memory.is_some(),
            stop_delay: self.stop_delay.unwrap_or_default(),
            stop_timeout: self.stop_timeout,
            log_format: match self.log_format {
                LogFormat::Text => server::LogFormat::Text,
                LogFormat::Json => server::LogFormat::Json,
            },
            security: Security {
                token_file: flags.token_file,
                allow_anonymous: flags.allow_anonymous,
                allow_host: flags.allow_host,
                tls_cert: flags.tls_cert,
                tls_key: flags.tls_key,
                tls_ca: flags.tls_ca,
            },
        }
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Security")]
pub struct SecurityFlags {
    /// Ask for tokens: lines of `read|write|admin TOKEN`, and in a cluster `member TOKEN`
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Listen beyond loopback with no tokens, so that whoever can connect may do anything
    #[arg(long, conflicts_with = "token_file")]
    pub allow_anonymous: bool,
    /// With no tokens: the names that a browser may call the server by, beside localhost
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub allow_host: Vec<String>,
    /// Speak only TLS, with this chain of certificates in PEM format
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// In a cluster: trust these authorities for the other members, instead of the system's
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_ca: Option<PathBuf>,
}

#[derive(Args)]
pub struct ServerLimits {
    /// The longest that any query may take
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    max_query_time: Option<Duration>,
    /// The most memory that any query may hold
    #[arg(long, value_name = "SIZE", default_value = "4G", value_parser = parse_size)]
    max_query_memory: u64,
    /// Refuse a query while so many are running
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = value_parser!(u16).range(1..))]
    max_queries: u16,
    /// The largest message that a client may send
    #[arg(long, value_name = "SIZE", default_value = "64M", value_parser = parse_size)]
    max_message_size: u64,
    /// Log each query that takes so long, with its plan
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = parse_seconds)]
    slow_query: Duration,
    #[command(flatten)]
    pub documents: LimitFlags,
}

impl ServerLimits {
    pub fn of_api(&self) -> ApiLimits {
        ApiLimits {
            queries: QueryLimits {
                time: self.max_query_time,
                memory_bytes: Some(self.max_query_memory),
            },
            running_limits: RunningLimits {
                most_queries: Some(self.max_queries.into()),
                slow: Some(self.slow_query),
            },
            message_bytes: self.max_message_size,
        }
    }
}

/// What coordinators and nodes share.
#[derive(Args)]
pub struct MemberFlags {
    /// The member's folder, which is created if need be [env: TAMARACK_DB]
    #[arg(long, value_name = "DIR")]
    pub db: Option<PathBuf>,
    /// Where to listen; a port alone means loopback, and port 0 any free one
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    pub listen: String,
    /// The address that the other members call [default: that of --listen]
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    pub advertise: Option<String>,
    /// Its rack or availability zone; a shard's replicas are kept in different ones
    #[arg(long, value_name = "NAME")]
    pub zone: Option<String>,
    /// How much of each log is kept for replicas that are behind; beyond it they get a checkpoint
    #[arg(long, value_name = "SIZE", default_value = "16M", value_parser = parse_size)]
    pub log_size: u64,
}

#[derive(Args)]
pub struct CoordinatorArguments {
    #[command(flatten)]
    pub member: MemberFlags,
    /// All the coordinators, this one too
    #[arg(long, required = true, value_name = "URL,...", value_delimiter = ',', value_parser = parse_url)]
    pub peers: Vec<String>,
    /// How long a node may stay away before its replicas are rebuilt elsewhere
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = parse_seconds)]
    pub heal_after: Duration,
    /// If most coordinators are lost for good: take their place, with the metadata of these nodes
    #[arg(long, value_name = "URL,...", value_delimiter = ',', value_parser = parse_url)]
    pub recover_from: Vec<String>,
    #[command(flatten)]
    pub limits: ServerLimits,
    #[command(flatten)]
    pub port: PortFlags,
}

#[derive(Args)]
pub struct NodeArguments {
    #[command(flatten)]
    pub member: MemberFlags,
    /// Some or all of the coordinators
    #[arg(long, required = true, value_name = "URL,...", value_delimiter = ',', value_parser = parse_url)]
    pub join: Vec<String>,
    /// How long the pieces of a large document are kept while no further one comes
    #[arg(long, value_name = "SECONDS", default_value = "1800", value_parser = parse_seconds)]
    pub upload_timeout: Duration,
    #[command(flatten)]
    pub storage: StorageFlags,
    #[command(flatten)]
    pub port: PortFlags,
}
