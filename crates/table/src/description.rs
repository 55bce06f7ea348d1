//! The metadata that is sent over Arrow Flight beside the rows. The format is JSON, which every
//! language can write.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::ColumnType;

/// The content of a Flight descriptor's command, and of a Flight ticket.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Table")]
pub struct TableDescription {
    pub collection: String,
    /// A main module, whose prolog holds for the columns too.
    pub rows: String,
    pub columns: Vec<Column>,
    pub variables: BTreeMap<String, Vec<TypedValue>>,
    pub hints: Vec<Hint>,
    pub errors_as_null: bool,
    pub no_index: bool,
    pub timezone_minutes: i32,
    pub timeout_ms: u64,
    pub memory_bytes: u64,
    /// A version or a time.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub as_of: String,
    /// Set by the server in the tickets that it gives out.
    pub partition: Option<Partition>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Column {
    pub name: String,
    pub expression: String,
    /// Inferred if absent.
    #[serde(default, rename = "type")]
    pub kind: Option<ColumnType>,
}

/// As `tamarack.v1.Value`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TypedValue {
    #[serde(default, rename = "type")]
    pub kind: String,
    pub text: String,
}

/// A test that the reader applies to a column itself. Rows that fail it may be left out.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hint {
    pub column: String,
    pub test: HintTest,
    /// In the lexical form of the column's type.
    #[serde(default)]
    pub values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HintTest {
    /// Equal to any of the values.
    Equal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    StartsWith,
    EndsWith,
    Contains,
    Null,
    NotNull,
}

/// For each collection, some of its shards. In a cluster that has no versions yet, each has the
/// fingerprint of its documents.
pub type Shards = BTreeMap<String, BTreeMap<u32, u64>>;

/// The state that a ticket pins, so that it gives the same rows each time.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Partition {
    /// Absent if the table is not divided.
    pub shard: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<u64>,
    #[serde(rename = "versions")]
    pub shards: Shards,
    /// A hash of the stored modules, and of those collections' index specifications.
    pub declarations: u64,
    /// The result of `fn:current-dateTime`.
    pub now: String,
}

/// The metadata of a batch. All but `total_rows` is in the last one only.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total_rows: Option<u64>,
    pub done: bool,
    pub documents_read: u64,
    pub fragments_read: u64,
    pub index_bytes_read: u64,
    /// For each column that had any, the cells that are null because of an error.
    pub bad_cells: BTreeMap<String, u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_error: Option<String>,
}
