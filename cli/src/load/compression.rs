//! Undoing gzip and Zstandard, which are known by their first bytes and not by a file's name.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::rc::Rc;

use super::decoders::{Gzip, Zstandard};

pub const BUFFER_BYTES: usize = 128 << 10;
/// Up to this size, no ratio is too high.
const ALLOWANCE_BYTES: u64 = 128 << 20;
const MOST_TRIAL_BYTES: u64 = 4 << 20;

const GZIP_MAGIC: &[u8] = b"\x1F\x8B";
const ZSTANDARD_MAGIC: &[u8] = b"\x28\xB5\x2F\xFD";

pub fn is_compressed(start: &[u8]) -> bool {
    start.starts_with(GZIP_MAGIC) || is_zstandard(start)
}

/// Parallel compressors begin with a frame that is to be skipped.
fn is_zstandard(start: &[u8]) -> bool {
    start.starts_with(ZSTANDARD_MAGIC) || matches!(start, [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..])
}

/// The content of `source`, unpacked if it is compressed.
pub fn unpacked<'a>(source: impl Read + 'a, most_ratio: u64) -> io::Result<Box<dyn BufRead + 'a>> {
    let mut source = BufReader::with_capacity(BUFFER_BYTES, source);
    // A pipe may give fewer bytes at a time than it takes to tell.
    let mut start = Vec::with_capacity(ZSTANDARD_MAGIC.len());
    (&mut source)
        .take(ZSTANDARD_MAGIC.len() as u64)
        .read_to_end(&mut start)?;
    if !is_compressed(&start) {
        return Ok(Box::new(Cursor::new(start).chain(source)));
    }
    // A trial on the first bytes refuses most bombs before any of them is parsed or stored. Other
    // faults are left to be met in their place.
    let trial_bytes = (ALLOWANCE_BYTES / most_ratio.max(1)).min(MOST_TRIAL_BYTES);
    (&mut source).take(trial_bytes).read_to_end(&mut start)?;
    let is_zstandard = is_zstandard(&start);
    let mut trial = guarded(&start[..], is_zstandard, most_ratio)?;
    if let Err(error) = io::copy(&mut trial, &mut io::sink())
        && error.kind() == ErrorKind::FileTooLarge
    {
        return Err(error);
    }
    drop(trial);
    let content = guarded(Cursor::new(start).chain(source), is_zstandard, most_ratio)?;
    Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, content)))
}

fn guarded<'a>(
    source: impl Read + 'a,
    is_zstandard: bool,
    most_ratio: u64,
) -> io::Result<BoundedDecoder<Box<dyn Read + 'a>>> {
    let packed_bytes = Rc::new(Cell::new(0));
    let counter = Rc::clone(&packed_bytes);
    let source = BufReader::new(CountingReader {
        source,
        on_read: move |bytes| counter.set(counter.get() + bytes),
    });
    let decoder: Box<dyn Read> = if is_zstandard {
        Box::new(Zstandard::new(source)?)
    } else {
        Box::new(Gzip::new(source))
    };
    Ok(BoundedDecoder {
        decoder,
        packed_bytes,
        unpacked_bytes: 0,
        most_ratio,
    })
}

pub fn check_ratio(packed_bytes: u64, unpacked_bytes: u64, most_ratio: u64) -> io::Result<()> {
    if unpacked_bytes > packed_bytes.saturating_mul(most_ratio).max(ALLOWANCE_BYTES) {
        let cause = format!(
            "it unpacks past the limit on compression ratio ({most_ratio} times its size); \
             --max-compression-ratio raises it"
        );
        return Err(io::Error::new(ErrorKind::FileTooLarge, cause));
    }
    Ok(())
}

/// Tells `on_read` how many bytes each read gave.
pub struct CountingReader<R, F> {
    pub source: R,
    pub on_read: F,
}

impl<R: Read, F: FnMut(u64)> Read for CountingReader<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source
            .read(buffer)
            .inspect(|&bytes| (self.on_read)(bytes as u64))
    }
}

/// A decoder that stops a compression bomb, and whose errors say what they are about.
pub struct BoundedDecoder<R> {
    decoder: R,
    packed_bytes: Rc<Cell<u64>>,
    unpacked_bytes: u64,
    most_ratio: u64,
}

impl<R> BoundedDecoder<R> {
    pub fn of_known_size(decoder: R, packed_bytes: u64, most_ratio: u64) -> BoundedDecoder<R> {
        let packed_bytes = Rc::new(Cell::new(packed_bytes));
        BoundedDecoder {
            decoder,
            packed_bytes,
            unpacked_bytes: 0,
            most_ratio,
        }
    }
}

impl<R: Read> Read for BoundedDecoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self
            .decoder
            .read(buffer)
            .map_err(|error| match error.kind() {
                ErrorKind::Interrupted => error,
                ErrorKind::UnexpectedEof => io::Error::other("the compressed data is truncated"),
                _ => io::Error::other(format!("cannot unpack it: {error}")),
            })?;
        self.unpacked_bytes += bytes as u64;
        check_ratio(
            self.packed_bytes.get(),
            self.unpacked_bytes,
            self.most_ratio,
        )?;
        Ok(bytes)
    }
}
