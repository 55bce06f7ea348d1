//! The flags of an operator's commands.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::{Layout, Target};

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
#[command(mut_arg("shards", |flag| flag.help("The number of shards of each collection [default: as it had]")))]
pub struct RestoreArguments {
    #[arg(value_name = "DIR")]
    pub folder: PathBuf,
    #[command(flatten)]
    pub layout: Layout,
    /// Only check the backup, with no database
    #[arg(long)]
    pub check: bool,
    #[command(flatten)]
    pub target: Target,
}
