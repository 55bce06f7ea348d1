//! Tables as CSV and as JSON lines. Dates, times and decimals are written as XQuery writes them.

use std::io::{self, Write};

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal128Type, Float64Type, Int64Type, TimestampMicrosecondType,
    TimestampNanosecondType,
};
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, Schema, TimeUnit};
use tamarack_xquery::value::{Atomic, AtomicType, Decimal, Moment, parse_double};

const NANOSECONDS_PER_DAY: i128 = 86_400_000_000_000;
/// The last four are the full-width forms, which some spreadsheets take too.
const FORMULA_SIGNS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

enum Cell<'batch> {
    Null,
    Text(&'batch str),
    Integer(i64),
    Double(f64),
    /// A value that JSON writes without quotes.
    Bare(Atomic),
    Quoted(Atomic),
    List(ArrayRef),
}

fn moment(kind: AtomicType, nanoseconds: i128) -> io::Result<Cell<'static>> {
    let timezone = (kind == AtomicType::DateTime).then_some(0);
    let moment = Moment::from_local(nanoseconds, timezone);
    let moment = moment.ok_or_else(|| io::Error::other("a date is out of range"))?;
    Ok(Cell::Quoted(Atomic::Moment(kind, moment)))
}

fn cell(column: &dyn Array, row: usize) -> io::Result<Cell<'_>> {
    Ok(match column.data_type() {
        _ if column.is_null(row) => Cell::Null,
        DataType::Utf8 => Cell::Text(column.as_string::<i32>().value(row)),
        DataType::Int64 => Cell::Integer(column.as_primitive::<Int64Type>().value(row)),
        DataType::Boolean => Cell::Bare(column.as_boolean().value(row).into()),
        DataType::Float64 => match column.as_primitive::<Float64Type>().value(row) {
            number if number.is_finite() => Cell::Double(number),
            number if number.is_nan() => Cell::Quoted("NaN".into()),
            number if number > 0.0 => Cell::Quoted("Infinity".into()),
            _ => Cell::Quoted("-Infinity".into()),
        },
        DataType::Decimal128(_, scale) => {
            let digits = column.as_primitive::<Decimal128Type>().value(row);
            Cell::Bare(Decimal::new(digits.into(), scale.unsigned_abs().into()).into())
        }
        DataType::Date32 => {
            let days = column.as_primitive::<Date32Type>().value(row);
            moment(AtomicType::Date, i128::from(days) * NANOSECONDS_PER_DAY)?
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            let time = column.as_primitive::<TimestampMicrosecondType>().value(row);
            moment(AtomicType::DateTime, i128::from(time) * 1000)?
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            let time = column.as_primitive::<TimestampNanosecondType>().value(row);
            moment(AtomicType::DateTime, time.into())?
        }
        DataType::List(_) => Cell::List(column.as_list::<i32>().value(row)),
        other => {
            return Err(io::Error::other(format!(
                "cannot write a column of {other}"
            )));
        }
    })
}

fn write_json(cell: &Cell<'_>, output: &mut impl Write) -> io::Result<()> {
    match cell {
        Cell::Null => output.write_all(b"null"),
        Cell::Text(text) => Ok(serde_json::to_writer(output, text)?),
        Cell::Integer(number) => Ok(serde_json::to_writer(output, number)?),
        Cell::Double(number) => Ok(serde_json::to_writer(output, number)?),
        Cell::Bare(value) => write!(output, "{value}"),
        Cell::Quoted(value) => write!(output, "\"{value}\""),
        Cell::List(members) => {
            output.write_all(b"[")?;
            for member in 0..members.len() {
                output.write_all(if member > 0 { b"," } else { b"" })?;
                write_json(&self::cell(members, member)?, output)?;
            }
            output.write_all(b"]")
        }
    }
}

pub fn write_json_lines(batch: &RecordBatch, output: &mut impl Write) -> io::Result<()> {
    let mut keys = Vec::new();
    for field in batch.schema_ref().fields() {
        let before = if keys.is_empty() { '{' } else { ',' };
        keys.push(format!("{before}{}:", serde_json::to_string(field.name())?));
    }
    for row in 0..batch.num_rows() {
        for (key, column) in keys.iter().zip(batch.columns()) {
            output.write_all(key.as_bytes())?;
            write_json(&cell(column, row)?, output)?;
        }
        output.write_all(b"}\n")?;
    }
    Ok(())
}

pub struct Csv {
    /// Whether text that a spreadsheet would run is written as it is.
    pub is_raw: bool,
}

fn is_formula(text: &str) -> bool {
    let is_number = || !text.ends_with(char::is_alphabetic) && parse_double(text).is_some();
    text.starts_with(['\t', '\r']) || (text.trim_start().starts_with(FORMULA_SIGNS) && !is_number())
}

impl Csv {
    /// An empty string is quoted, and so differs from null. So are semicolons and tabs, at which
    /// some spreadsheets split a line.
    fn write_text(&self, text: &str, output: &mut impl Write) -> io::Result<()> {
        let guard = if !self.is_raw && is_formula(text) {
            "'"
        } else {
            ""
        };
        let is_special = |byte| matches!(byte, b',' | b'"' | b'\n' | b'\r' | b';' | b'\t');
        if text.is_empty() || text.bytes().any(is_special) {
            return write!(output, "\"{guard}{}\"", text.replace('"', "\"\""));
        }
        output.write_all(guard.as_bytes())?;
        output.write_all(text.as_bytes())
    }

    pub fn write_header(&self, schema: &Schema, output: &mut impl Write) -> io::Result<()> {
        for (number, field) in schema.fields().iter().enumerate() {
            output.write_all(if number > 0 { b"," } else { b"" })?;
            self.write_text(field.name(), output)?;
        }
        output.write_all(b"\n")
    }

    pub fn write_rows(&self, batch: &RecordBatch, output: &mut impl Write) -> io::Result<()> {
        for row in 0..batch.num_rows() {
            for (number, column) in batch.columns().iter().enumerate() {
                output.write_all(if number > 0 { b"," } else { b"" })?;
                match cell(column, row)? {
                    // Readers pass over an empty line.
                    Cell::Null if batch.num_columns() == 1 => output.write_all(b"\"\"")?,
                    Cell::Null => {}
                    Cell::Text(text) => self.write_text(text, output)?,
                    Cell::Quoted(value) => write!(output, "{value}")?,
                    list @ Cell::List(_) => {
                        let mut json = Vec::new();
                        write_json(&list, &mut json)?;
                        self.write_text(&String::from_utf8_lossy(&json), output)?;
                    }
                    number => write_json(&number, output)?,
                }
            }
            output.write_all(b"\n")?;
        }
        Ok(())
    }
}
