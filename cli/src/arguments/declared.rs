//! The commands `index` and `module`. The comments here are the text of `--help`.

use std::path::PathBuf;

use clap::Subcommand;

use super::Target;

#[derive(Subcommand)]
pub enum IndexAction {
    /// Set the specification, and return once it is in force
    Apply {
        /// In TOML; an empty file declares nothing
        file: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Print the specification, with comments on text that does not convert
    Show {
        /// Add each index's size and selectivity
        #[arg(long)]
        stats: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Print the specification with proposals: conversions for the data, and fields for queries
    Suggest {
        /// A query that is to be quick
        #[arg(value_name = "QUERY")]
        queries: Vec<String>,
        /// The same, from a file; may be repeated
        #[arg(long = "file", value_name = "FILE")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Subcommand)]
pub enum ModuleAction {
    /// Store modules under their namespaces, and build again the fields that call them
    Put {
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        target: Target,
    },
    /// Print a module
    Get {
        namespace: String,
        #[command(flatten)]
        target: Target,
    },
    /// Print the namespaces of all modules, or of those that a collection's specification needs
    List {
        #[command(flatten)]
        target: Target,
    },
    /// Remove a module that is not in use
    Delete {
        namespace: String,
        #[command(flatten)]
        target: Target,
    },
}
