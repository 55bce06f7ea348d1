//! Writing to standard output, which may be a closed pipe.

use std::io::{self, BufWriter, ErrorKind, StdoutLock, Write};
use std::ops::Range;

use crate::failure::{Failure, Outcome};

pub struct Output(BufWriter<StdoutLock<'static>>);

impl Output {
    pub fn new() -> Output {
        Output(BufWriter::with_capacity(64 << 10, io::stdout().lock()))
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> Outcome {
        self.0.write_all(bytes).map_err(write_failure)
    }

    pub fn text(&mut self, text: &str) -> Outcome {
        self.bytes(text.as_bytes())
    }

    pub fn line(&mut self, text: &str) -> Outcome {
        self.text(text)?;
        self.text("\n")
    }

    pub fn flush(&mut self) -> Outcome {
        self.0.flush().map_err(write_failure)
    }

    /// The columns of `figures` are set flush right.
    pub fn table(&mut self, rows: &[Vec<String>], figures: Range<usize>) -> Outcome {
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
        let columns = 0..rows.first().map_or(0, Vec::len);
        let widths: Vec<usize> = columns.filter_map(width).collect();
        for row in rows {
            let cells = row.iter().zip(&widths).enumerate();
            let cells = cells.map(|(column, (cell, width))| {
                // `format!` panics at a width above 65,535, and a cell may hold a user's name.
                let padding = " ".repeat(width - cell.chars().count());
                match figures.contains(&column) {
                    true => padding + cell,
                    false => format!("{cell}{padding}"),
                }
            });
            self.line(cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        self.flush()
    }
}

fn write_failure(error: io::Error) -> Failure {
    match error.kind() {
        ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::Fault(format!("cannot write to standard output: {error}")),
    }
}
