//! Writing batches in each of the formats. None holds more than one row group.

use std::io::{self, Write};

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use arrow_schema::{ArrowError, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

use super::text::{Csv, write_json_lines};
use crate::arguments::Format;

const ROW_GROUP_BYTES: usize = 64 << 20;
/// A column with more distinct values than fit in this is written plainly from there on.
const DICTIONARY_BYTES: usize = 256 << 10;

pub enum Writer<Output: Write + Send> {
    Parquet(Box<ArrowWriter<Output>>),
    Arrow(Box<FileWriter<Output>>),
    Csv(Csv, Output),
    JsonLines(Output),
}

fn from_arrow(error: ArrowError) -> io::Error {
    match error {
        ArrowError::IoError(_, error) => error,
        other => io::Error::other(other),
    }
}

fn from_parquet(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(cause) => cause.downcast().map_or_else(io::Error::other, |it| *it),
        other => io::Error::other(other),
    }
}

impl<Output: Write + Send> Writer<Output> {
    pub fn new(
        format: Format,
        mut output: Output,
        schema: &SchemaRef,
        is_raw: bool,
    ) -> io::Result<Self> {
        Ok(match format {
            Format::Parquet => {
                let properties = WriterProperties::builder()
                    .set_compression(Compression::SNAPPY)
                    .set_dictionary_page_size_limit(DICTIONARY_BYTES)
                    .set_max_row_group_bytes(Some(ROW_GROUP_BYTES))
                    .build();
                let writer = ArrowWriter::try_new(output, schema.clone(), Some(properties));
                Writer::Parquet(Box::new(writer.map_err(from_parquet)?))
            }
            Format::Arrow => {
                let writer = FileWriter::try_new(output, schema);
                Writer::Arrow(Box::new(writer.map_err(from_arrow)?))
            }
            Format::Csv => {
                let csv = Csv { is_raw };
                csv.write_header(schema, &mut output)?;
                Writer::Csv(csv, output)
            }
            Format::Jsonl => Writer::JsonLines(output),
        })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> io::Result<()> {
        match self {
            Writer::Parquet(writer) => writer.write(batch).map_err(from_parquet),
            Writer::Arrow(writer) => writer.write(batch).map_err(from_arrow),
            Writer::Csv(csv, output) => csv.write_rows(batch, output),
            Writer::JsonLines(output) => write_json_lines(batch, output),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Writer::Parquet(writer) => writer.close().map(drop).map_err(from_parquet),
            Writer::Arrow(mut writer) => writer.finish().map_err(from_arrow),
            Writer::Csv(..) | Writer::JsonLines(_) => Ok(()),
        }
    }
}
