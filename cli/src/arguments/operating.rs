//! The flags of an operator's commands.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::{Layout, Past, Target};

#[derive(Args)]
pub struct QueriesArguments {
    #[command(subcommand)]
    pub action: Option<QueriesAction>,
    /// Print one JSON object a line
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub target: Target,
}

#[derive(Subcommand)]
pub enum QueriesAction {
    /// Stop a running query
    Cancel { id: String },
}

#[derive(Args)]
pub struct BackupArguments {
    #[arg(value_name = "DIR")]
    pub folder: PathBuf,
    /// Copy only what has changed since this backup
    #[arg(long, value_name = "EARLIER")]
    pub since: Option<PathBuf>,
    #[command(flatten)]
    pub past: Past,
    #[command(flatten)]
    pub target: Target,
}

#[derive(Args)]
#[command(mut_arg("shards", |flag| flag.help("The number of shards of each collection [default: as it had]")))]
pub struct RestoreArguments {
    /// A full backup, and then any that were made with --since, in their order
    #[arg(required = true, value_name = "DIR")]
    pub folders: Vec<PathBuf>,
    #[command(flatten)]
    pub layout: Layout,
    /// Only check the backup, with no database
    #[arg(long)]
    pub check: bool,
    #[command(flatten)]
    pub target: Target,
}
