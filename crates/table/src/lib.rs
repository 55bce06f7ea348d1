//! Tables: how a client describes one, the types of columns, and turning items into Arrow arrays.
//!
//! Shards and the coordinator both fill their cells here, so a cell is the same wherever it is
//! made. This crate knows no storage, planner or network.

mod batch;
mod cells;
mod column_type;
mod description;
mod values;

pub use batch::{BatchBuilder, decode, encode};
pub use cells::Cells;
pub use column_type::{ColumnType, Scalar};
pub use description::{
    Column, Hint, HintTest, Partition, Progress, Shards, TableDescription, TypedValue,
};
