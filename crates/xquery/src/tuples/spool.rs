//! A scratch file of records, which are read back in runs.
//!
//! ```text
//! record = length: 8 bytes  bytes
//! ```

use std::cmp::Ordering;
use std::ops::Range;

use crate::error::{Error, Result};
use crate::limits;

const WRITTEN_AT_A_TIME: usize = 64 << 10;
const FEWEST_BYTES_READ: usize = 1 << 10;
const MOST_BYTES_READ: usize = 256 << 10;

/// Where a query may put what does not fit in its memory.
pub trait Scratch {
    /// An empty file, which is removed when it is dropped.
    fn file(&self) -> Result<Box<dyn ScratchFile>>;
}

pub trait ScratchFile {
    fn append(&mut self, bytes: &[u8]) -> Result<()>;

    /// Fills `bytes`.
    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> Result<()>;
}

/// Where some records lie.
pub(super) type Run = Range<u64>;

pub(super) struct Spool {
    file: Box<dyn ScratchFile>,
    written: u64,
    pending: Vec<u8>,
}

impl Spool {
    pub fn new(scratch: &dyn Scratch) -> Result<Self> {
        Ok(Self {
            file: scratch.file()?,
            written: 0,
            pending: Vec::new(),
        })
    }

    /// Where the next record will start.
    pub fn end(&self) -> u64 {
        self.written + self.pending.len() as u64
    }

    /// Adds the record that `write` appends to a buffer.
    pub fn push(&mut self, write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
        self.pending.extend([0; 8]);
        let start = self.pending.len();
        write(&mut self.pending)?;
        let length = (self.pending.len() - start) as u64;
        self.pending[start - 8..start].copy_from_slice(&length.to_le_bytes());
        if self.pending.len() >= WRITTEN_AT_A_TIME {
            self.flush()?;
        }
        limits::step()
    }

    /// Records can be read only after this.
    pub fn flush(&mut self) -> Result<()> {
        self.file.append(&self.pending)?;
        self.written = self.end();
        self.pending.clear();
        Ok(())
    }

    /// `bytes` is about how much the reader may hold.
    pub fn read(&self, run: Run, bytes: usize) -> RunReader<'_> {
        RunReader {
            file: &*self.file,
            unread: run,
            step: bytes.clamp(FEWEST_BYTES_READ, MOST_BYTES_READ),
            buffer: Vec::new(),
            record: 0..0,
        }
    }

    /// Visits the records of sorted runs in order, each with its key. Ties go to the earlier run.
    pub fn merge<Key: Default>(
        &self,
        (runs, bytes): (&[Run], usize),
        read_key: impl Fn(&[u8], &mut Key) -> Result<()>,
        compare: impl Fn(&Key, &Key) -> Ordering,
        mut visit: impl FnMut(&[u8]) -> super::Visited,
    ) -> super::Visited {
        let head = |run: &Run| (self.read(run.clone(), bytes / runs.len()), Key::default());
        let mut heads: Vec<_> = runs.iter().map(head).collect();
        // The runs that have a record, the one that comes next last.
        let mut waiting: Vec<usize> = Vec::new();
        let mut behind: Vec<usize> = (0..runs.len()).collect();
        loop {
            for run in behind.drain(..) {
                let (reader, key) = &mut heads[run];
                if reader.advance()? {
                    read_key(reader.record(), key)?;
                    let order = |other: usize| compare(&heads[other].1, &heads[run].1);
                    let is_later = |&other: &usize| order(other).then(other.cmp(&run)).is_gt();
                    waiting.insert(waiting.partition_point(is_later), run);
                }
            }
            let Some(run) = waiting.pop() else {
                return Ok(std::ops::ControlFlow::Continue(()));
            };
            let flow = visit(heads[run].0.record())?;
            if flow.is_break() {
                return Ok(flow);
            }
            behind.push(run);
        }
    }
}

pub(super) struct RunReader<'spool> {
    file: &'spool dyn ScratchFile,
    unread: Run,
    step: usize,
    buffer: Vec<u8>,
    /// In `buffer`.
    record: Range<usize>,
}

impl RunReader<'_> {
    pub fn record(&self) -> &[u8] {
        &self.buffer[self.record.clone()]
    }

    /// Moves to the next record, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        if self.record.end == self.buffer.len() && self.unread.is_empty() {
            return Ok(false);
        }
        self.take(8)?;
        let length = self.record().try_into().map_or(0, u64::from_le_bytes);
        self.take(length as usize)?;
        limits::step().map(|()| true)
    }

    fn take(&mut self, length: usize) -> Result<()> {
        let (mut start, left) = (self.record.end, self.unread.end - self.unread.start);
        let held = self.buffer.len() - start;
        if held < length {
            if (length - held) as u64 > left {
                return Err(Error::storage("a scratch file is damaged"));
            }
            let more = ((length - held).max(self.step) as u64).min(left);
            self.buffer.drain(..std::mem::take(&mut start));
            self.buffer.resize(held + more as usize, 0);
            (self.file).read_at(self.unread.start, &mut self.buffer[held..])?;
            self.unread.start += more;
        }
        self.record = start..start + length;
        Ok(())
    }
}
