//! The flags of `export`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use tamarack_table::ColumnType;

use super::{EvaluationFlags, Target};

#[derive(Args)]
pub struct ExportArguments {
    /// A .parquet, .arrow, .csv or .jsonl file, or - for standard output
    pub file: PathBuf,
    /// The table has a row for each item of this query, whose prolog holds for the columns too
    #[arg(long, value_name = "XQUERY", allow_hyphen_values = true)]
    pub rows: String,
    /// A column, evaluated with a row's item as its context; may be repeated
    #[arg(long = "column", required = true, value_name = "NAME=XQUERY", value_parser = parse_column)]
    pub columns: Vec<(String, String)>,
    /// A column's type: string, integer, decimal, decimal(P,S), double, boolean, date, timestamp,
    /// or a list such as string[] [default: inferred]
    #[arg(long = "type", value_name = "NAME=TYPE", value_parser = parse_type)]
    pub types: Vec<(String, ColumnType)>,
    /// The format, if the file's name does not tell
    #[arg(long)]
    pub format: Option<Format>,
    /// Write null for a cell that has an error, and count those, instead of failing
    #[arg(long)]
    pub errors_as_null: bool,
    /// In CSV, put no ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    pub raw: bool,
    /// End standard error with a line of JSON: rows, reads, bad cells and the time
    #[arg(long)]
    pub stats: bool,
    #[command(flatten)]
    pub evaluating: EvaluationFlags,
    #[command(flatten)]
    pub target: Target,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Parquet,
    #[value(alias = "feather")]
    Arrow,
    Csv,
    #[value(alias = "ndjson")]
    Jsonl,
}

fn parse_column(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, expression)) if !name.trim().is_empty() => {
            Ok((name.trim().to_owned(), expression.to_owned()))
        }
        _ => Err("expected NAME=XQUERY, such as title=head/title"),
    }
}

fn parse_type(text: &str) -> Result<(String, ColumnType), String> {
    let (name, kind) = text.split_once('=').ok_or("expected NAME=TYPE")?;
    Ok((name.trim().to_owned(), kind.parse()?))
}
