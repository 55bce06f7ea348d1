//! The commands and their flags. The comments here are the text of `--help`.

mod declared;
mod export;
mod operating;
mod serving;
mod values;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, value_parser};
use tamarack_document::reader::{Encoding, Limits, SplitName};

pub use declared::{IndexAction, ModuleAction};
pub use export::{ExportArguments, Format};
pub use operating::{BackupArguments, QueriesAction, QueriesArguments, RestoreArguments};
pub use serving::{
    CoordinatorArguments, MemberFlags, NodeArguments, PortFlags, ServeArguments, StorageFlags,
};
pub use values::parse_url;
use values::{
    parse_duration, parse_encoding, parse_seconds, parse_size, parse_timezone, parse_variable,
    parse_version,
};

/// A sharded XML database that answers XQuery from its indexes
#[derive(Parser)]
#[command(name = "tamarack", version)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Store XML files, folders or archives, creating the database and the collection if need be
    Load(LoadArguments),
    /// Run XQuery 3.1, which may update documents, and print the result, one item a line
    Query(QueryArguments),
    /// Show how a query would be answered
    Explain(ExplainArguments),
    /// Type queries at a prompt, with history and completion
    Shell {
        #[command(flatten)]
        target: Target,
    },
    /// Print the tree of a collection's elements and attributes, with their counts
    Paths {
        #[command(flatten)]
        target: Target,
    },
    /// Write a table, with a row for each item of a query, as Parquet, Arrow, CSV or JSON lines
    Export(ExportArguments),
    /// Print one document
    Get {
        uri: String,
        #[command(flatten)]
        past: Past,
        #[command(flatten)]
        target: Target,
    },
    /// Store one document, and print its version
    Put(PutArguments),
    /// Remove documents, in one commit
    Delete {
        #[arg(required = true, value_name = "URI")]
        uris: Vec<String>,
        /// Fail unless the one document has this version
        #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
        if_version: Option<u64>,
        #[command(flatten)]
        target: Target,
    },
    /// Print the URIs of a collection, in document order
    List {
        /// Print a JSON object for each document, with its version, time and size
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        past: Past,
        #[command(flatten)]
        target: Target,
    },
    /// Print a JSON line for each change of a collection's documents, in order
    Changes {
        /// Only those after this version or time [default: all that lead from nothing to the present]
        #[arg(long, value_name = "VERSION", value_parser = parse_version)]
        since: Option<String>,
        /// Go on printing new changes until interrupted
        #[arg(long)]
        follow: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Make a collection what it was, in one new commit
    Revert {
        /// A version, or a time such as 2026-03-01T12:00:00Z
        #[arg(long, value_name = "VERSION", value_parser = parse_version)]
        to: String,
        #[command(flatten)]
        target: Target,
    },
    /// List the collections, or create, change or delete one
    Collections {
        #[command(subcommand)]
        action: Option<CollectionAction>,
        #[command(flatten)]
        target: Target,
    },
    /// Apply, show or get advice on a collection's index specification
    Index {
        #[command(subcommand)]
        action: IndexAction,
    },
    /// Store, print, list or delete library modules, which queries and specifications can call
    Module {
        #[command(subcommand)]
        action: ModuleAction,
    },
    /// Show every shard and its health; exit with 0 only if all can be read and written
    Status {
        /// Print it as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        target: Target,
    },
    /// List the running queries, or cancel one
    Queries(QueriesArguments),
    /// Copy every collection, or one, into a new folder, with checksums, while the database serves
    Backup(BackupArguments),
    /// Put a backup into an empty database or cluster, or one of its collections into any
    Restore(RestoreArguments),
    /// Write a collection's documents into a new folder, as XML files
    Dump {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Check all files against checksums, indexes against documents, and replicas against each other
    Verify {
        /// Have each damaged replica rebuilt from the others
        #[arg(long)]
        repair: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Merge segments now, and free the space of deleted and replaced documents
    Compact {
        /// The collection to compact [default: all]
        #[arg(value_name = "COLLECTION")]
        name: Option<String>,
        /// Drop the history too, so that no file keeps a byte of a deleted or replaced document
        #[arg(long)]
        forget_history: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Write the manual pages and the shell completions into a folder
    Manual {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Serve a database over gRPC and HTTP, with a web console
    Serve(ServeArguments),
    /// Run one of a cluster's coordinators
    Coordinator(CoordinatorArguments),
    /// Run one of a cluster's storage nodes
    Node(NodeArguments),
    /// Move everything off a node, or take a coordinator's vote, and wait until it can be stopped
    Drain {
        /// Its id or its URL, as `status` shows them
        #[arg(value_name = "NODE")]
        member: String,
        /// Put it back to use instead
        #[arg(long)]
        undo: bool,
        #[command(flatten)]
        target: Target,
    },
    /// List the shards that have no majority, or the lost parts of a folder, or go on without them
    Recover {
        /// Go on from what is left, although acknowledged writes may be lost
        #[arg(long)]
        accept_loss: bool,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Args)]
#[command(next_help_heading = "Database")]
pub struct Target {
    /// Open this database folder, with no server [env: TAMARACK_DB]
    #[arg(long, global = true, value_name = "DIR", conflicts_with = "server")]
    pub db: Option<PathBuf>,
    /// Use the first of these servers that answers [env: TAMARACK_SERVER]
    #[arg(long, global = true, value_name = "URL,...")]
    pub server: Option<String>,
    /// The token to show to the server; the variable keeps it from other users [env: TAMARACK_TOKEN]
    #[arg(long, global = true, value_name = "TOKEN", allow_hyphen_values = true)]
    pub token: Option<String>,
    /// Trust these authorities for an https server, instead of the system's [env: TAMARACK_TLS_CA]
    #[arg(long, global = true, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
    /// The collection to work on [default: default, or all where a command covers several]
    #[arg(long, value_name = "NAME")]
    pub collection: Option<String>,
}

impl Target {
    /// For a command that works on one collection.
    pub fn collection(&self) -> &str {
        self.collection.as_deref().unwrap_or("default")
    }

    /// For a command that covers every collection unless it is given one.
    pub fn only_collection(&self) -> Option<&str> {
        self.collection.as_deref()
    }
}

#[derive(Args)]
pub struct Past {
    /// Read the database as it was at this version, or at a time such as 2026-03-01T12:00:00Z
    #[arg(long, value_name = "VERSION", value_parser = parse_version)]
    pub as_of: Option<String>,
}

impl Past {
    /// As requests have it.
    pub fn text(&self) -> String {
        self.as_of.clone().unwrap_or_default()
    }
}

#[derive(Args)]
pub struct PutArguments {
    pub uri: String,
    /// The XML, or - for standard input
    pub file: PathBuf,
    /// Fail unless the document that it replaces has this version
    #[arg(long, value_name = "N", conflicts_with = "if_absent", value_parser = value_parser!(u64).range(1..))]
    pub if_version: Option<u64>,
    /// Fail if a document has the URI
    #[arg(long)]
    pub if_absent: bool,
    #[command(flatten)]
    pub target: Target,
}

#[derive(Args)]
pub struct LoadArguments {
    /// Files, folders, .zip or .tar archives, or - for standard input; gzip and Zstandard are undone
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// Make a document of each outermost element called NAME, prefix:NAME or Q{uri}NAME
    #[arg(long, value_name = "NAME")]
    pub split: Option<SplitName>,
    /// Which files of a folder or an archive to take; may be repeated [default: XML files]
    #[arg(long, value_name = "GLOB")]
    pub include: Vec<String>,
    #[command(flatten)]
    pub layout: Layout,
    /// An index specification, if the collection is new
    #[arg(long, value_name = "FILE")]
    pub indexes: Option<PathBuf>,
    /// Store all files in one commit, or none if any fails
    #[arg(long)]
    pub atomic: bool,
    /// The URI for what is read from standard input [default: stdin]
    #[arg(long, value_name = "URI")]
    pub stdin_uri: Option<String>,
    /// Write the failures to FILE, one JSON object a line
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub reading: ReadingFlags,
    #[command(flatten)]
    pub target: Target,
}

#[derive(Args)]
pub struct Layout {
    /// The number of shards of a new collection [default: 3]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub shards: Option<u32>,
    /// In a cluster, the copies of each shard of a new collection [default: 3, nodes permitting]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub replicas: Option<u32>,
}

/// How XML files are read, by `load` and by `query --input`.
#[derive(Args)]
#[command(next_help_heading = "Reading XML")]
pub struct ReadingFlags {
    /// Read external DTDs and entities from the document's own folder tree
    #[arg(long)]
    pub dtd: bool,
    /// The encoding of files that have no byte order mark, whatever they declare
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    pub encoding: Option<Encoding>,
    /// Refuse a file that unpacks to more than N times its size, once it is past 128 MiB [default: 200]
    #[arg(long, value_name = "N")]
    pub max_compression_ratio: Option<u64>,
    #[command(flatten)]
    pub limits: LimitFlags,
}

impl ReadingFlags {
    pub fn max_compression_ratio(&self) -> u64 {
        self.max_compression_ratio.unwrap_or(200)
    }
}

#[derive(Args)]
pub struct LimitFlags {
    /// The largest document or record, such as 500M [default: 2G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub max_document_size: Option<u64>,
    /// The deepest nesting of elements [default: 100000]
    #[arg(long, value_name = "N")]
    pub max_depth: Option<u64>,
    /// The text that entities may add to a file, beyond ten times its size [default: 16M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub max_entity_expansion: Option<u64>,
    /// A document of more than eight times this size is stored in pieces of it [default: 4M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub piece_size: Option<u64>,
}

impl LimitFlags {
    pub fn limits(&self) -> Limits {
        let default = Limits::default();
        Limits {
            document_bytes: self.max_document_size.unwrap_or(default.document_bytes),
            piece_bytes: self.piece_size.unwrap_or(default.piece_bytes),
            depth: self.max_depth.unwrap_or(default.depth),
            entity_bytes: self.max_entity_expansion.unwrap_or(default.entity_bytes),
            ..default
        }
    }
}

/// What `query` and `explain` share.
#[derive(Args)]
pub struct QuerySource {
    /// The query
    #[arg(
        required_unless_present = "file",
        conflicts_with = "file",
        allow_hyphen_values = true
    )]
    pub text: Option<String>,
    /// Read the query from a file, or from standard input if FILE is -
    #[arg(long, short, value_name = "FILE")]
    pub file: Option<PathBuf>,
    #[command(flatten)]
    pub evaluating: EvaluationFlags,
}

/// What `export` shares with them.
#[derive(Args)]
pub struct EvaluationFlags {
    /// Bind an external variable; a name given several times gets a sequence
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = parse_variable)]
    variables: Vec<(String, String)>,
    /// Use no index and no rewrite: the reference for every answer
    #[arg(long)]
    pub no_index: bool,
    /// The implicit timezone, such as +01:00
    #[arg(long, value_name = "OFFSET", default_value = "Z", value_parser = parse_timezone, allow_hyphen_values = true)]
    pub timezone: i16,
    /// End the query with an error after so long
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub timeout: Option<Duration>,
    /// End the query with an error if it holds more memory than this [default: 4G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub max_memory: Option<u64>,
    #[command(flatten)]
    pub past: Past,
}

impl EvaluationFlags {
    /// 0 for none.
    pub fn timeout_ms(&self) -> u64 {
        let milliseconds = self.timeout.map_or(0, |time| time.as_millis());
        u64::try_from(milliseconds).unwrap_or(0)
    }

    /// Each variable with its values, in the order given.
    pub fn bindings(&self) -> BTreeMap<&str, Vec<&str>> {
        let mut bindings: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for (name, value) in &self.variables {
            bindings.entry(name).or_default().push(value);
        }
        bindings
    }
}

#[derive(Args)]
pub struct QueryArguments {
    #[command(flatten)]
    pub source: QuerySource,
    /// Instead of a database: the document that is the context item, or - for standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["db", "server"])]
    pub input: Option<PathBuf>,
    /// Without a database: a library module that the query may import by its namespace alone
    #[arg(long = "module", value_name = "FILE", conflicts_with_all = ["db", "server"])]
    pub modules: Vec<PathBuf>,
    /// Serialize the result with this method, instead of one item a line
    #[arg(long, value_name = "METHOD", value_parser = ["xml", "html", "xhtml", "text", "json", "adaptive"])]
    pub output: Option<String>,
    /// Run the query N times in full, and print the result once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    pub repeat: u32,
    /// End standard error with a line of JSON: results, reads, and the median time
    #[arg(long)]
    pub stats: bool,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub reading: ReadingFlags,
}

impl QueryArguments {
    /// These flags are for a query with no database, so they override the environment's.
    pub fn names_local_files(&self) -> bool {
        self.input.is_some() || !self.modules.is_empty()
    }
}

#[derive(Args)]
pub struct ExplainArguments {
    #[command(flatten)]
    pub source: QuerySource,
    /// Also run the query, and show what each step cost; an update is not committed
    #[arg(long)]
    pub analyze: bool,
    /// Print the plan as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub target: Target,
}

#[derive(Subcommand)]
pub enum CollectionAction {
    /// Create an empty collection
    Create {
        name: String,
        #[command(flatten)]
        layout: Layout,
    },
    /// Change a collection's settings
    Set {
        name: String,
        /// For how long replaced and deleted documents can be read, such as 0, 30m or 7d [at first: 1h]
        #[arg(long, value_name = "TIME", required = true, value_parser = parse_duration)]
        history: Option<Duration>,
    },
    /// Remove a collection and all of its documents
    Delete { name: String },
}
