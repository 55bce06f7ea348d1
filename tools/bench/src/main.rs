//! Tamarack's benchmark, on data that it generates. It prints Markdown.
//!
//! Every answer that is timed is also compared with another, and a difference fails the run. It
//! reads `/proc`, and so needs Linux.

mod balancer;
mod basex;
mod counting;
mod etcd;
mod measure;
mod process;
mod sections;
mod tamarack;
mod workload;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use mimalloc::MiMalloc;
use tamarack_xquery::MeteredAllocator;

use crate::sections::Bench;

/// The same allocator as the binary's, since the section `shards` runs a coordinator and a node in
/// this program.
#[global_allocator]
static ALLOCATOR: MeteredAllocator<MiMalloc> = MeteredAllocator(MiMalloc);

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    /// Loading: time, peak memory and disk, beside BaseX
    Load,
    /// Queries of eight kinds, beside BaseX
    Queries,
    /// Durable puts and transactions, alone and in a cluster, beside etcd
    Writes,
    /// Query latency with 1, 8 and 64 clients, and during a load
    Latency,
    /// Queries after single writes and replacements, beside a bulk load
    Churn,
    /// The first query after a start
    Start,
    /// Work and traffic with 1, 4, 16 and 64 shards
    Shards,
    /// The CPU time of a load with three copies, beside one
    Replication,
    /// The time from a leader's death to the next write
    Failover,
    /// Lookups and memory under 200 clients, some with runaway queries
    Overload,
    /// Requests during a rolling restart of a cluster
    Restart,
    /// Backup, restore and verify, beside a load
    Backup,
}

/// Measures Tamarack on generated data
#[derive(Parser)]
struct Arguments {
    /// The tamarack binary to measure
    #[arg(required_unless_present = "node")]
    binary: Option<PathBuf>,
    /// What to measure [default: everything]
    sections: Vec<Section>,
    /// Multiplies the 100,000 documents and the 100,000 single writes
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// For how long each query, and each number of clients, is timed
    #[arg(long, default_value_t = 1.0)]
    seconds: f64,
    /// Leave BaseX out even if it is installed
    #[arg(long)]
    no_basex: bool,
    /// Where to keep the data meanwhile; on a RAM disk, syncs cost nothing
    #[arg(long, default_value_os_t = std::env::temp_dir())]
    scratch: PathBuf,
    /// Serve the shards in this folder, for the section "shards"
    #[arg(long, hide = true)]
    node: Option<PathBuf>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(folder) = arguments.node {
        return sections::serve_node(&folder);
    }
    let documents = (arguments.scale * 100_000.0) as u64;
    ensure!(documents >= 100, "--scale must be at least 0.001");
    let period = Duration::try_from_secs_f64(arguments.seconds).context("bad --seconds")?;
    let binary = arguments.binary.context("name the tamarack binary")?;
    let scratch = tempfile::tempdir_in(&arguments.scratch).context("bad --scratch")?;
    let with_basex = !arguments.no_basex && basex::is_installed();
    let bench = Bench::prepare(binary, scratch, documents, period, with_basex)?;
    for section in Section::value_variants() {
        if arguments.sections.is_empty() || arguments.sections.contains(section) {
            match section {
                Section::Load => sections::load(&bench),
                Section::Queries => sections::queries(&bench),
                Section::Writes => sections::writes(&bench),
                Section::Latency => sections::latency(&bench),
                Section::Churn => sections::churn(&bench),
                Section::Start => sections::start(&bench),
                Section::Shards => sections::shards(&bench),
                Section::Replication => sections::replication(&bench),
                Section::Failover => sections::failover(&bench),
                Section::Overload => sections::overload(&bench),
                Section::Restart => sections::restart(&bench),
                Section::Backup => sections::backup(&bench),
            }?;
        }
    }
    Ok(())
}
