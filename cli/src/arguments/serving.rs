//! The flags of the commands that listen on a port.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use tamarack_coordinator::QueryLimits;

use super::LimitFlags;
use super::values::{parse_address, parse_seconds, parse_size, parse_url};

#[derive(Args)]
pub struct ServeArguments {
    /// The database folder, which is created if need be [env: TAMARACK_DB]
    #[arg(long, value_name = "DIR")]
    pub db: Option<PathBuf>,
    /// Where to listen; a port alone means loopback, and port 0 any free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7425", value_parser = parse_address)]
    pub listen: String,
    /// The memory for decoded fragments and indexes [default: a quarter of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub cache: Option<u64>,
    #[command(flatten)]
    pub limits: ServerLimits,
}

#[derive(Args)]
pub struct ServerLimits {
    /// The longest that any query may take
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    max_query_time: Option<Duration>,
    /// The most memory that any query may hold
    #[arg(long, value_name = "SIZE", default_value = "4G", value_parser = parse_size)]
    max_query_memory: u64,
    #[command(flatten)]
    pub documents: LimitFlags,
}

impl ServerLimits {
    pub fn queries(&self) -> QueryLimits {
        QueryLimits {
            time: self.max_query_time,
            memory_bytes: Some(self.max_query_memory),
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
}

#[derive(Args)]
pub struct NodeArguments {
    #[command(flatten)]
    pub member: MemberFlags,
    /// Some or all of the coordinators
    #[arg(long, required = true, value_name = "URL,...", value_delimiter = ',', value_parser = parse_url)]
    pub join: Vec<String>,
    /// The memory for decoded fragments and indexes [default: a quarter of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub cache: Option<u64>,
}
