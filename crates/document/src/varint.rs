//! Numbers in seven-bit groups, lowest first, and byte strings preceded by their length: the
//! pieces from which every stored structure is made.

use crate::tree::ReadError;

#[inline]
pub fn put(out: &mut Vec<u8>, number: impl Into<u64>) {
    let mut number = number.into();
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
pub fn put_len(out: &mut Vec<u8>, len: usize) {
    put(out, len as u64);
}

#[inline]
pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_len(out, bytes.len());
    out.extend_from_slice(bytes);
}

/// Reads what the `put` functions wrote. Any other bytes give an error, never a panic.
#[derive(Clone)]
pub struct Decoder<'bytes> {
    rest: &'bytes [u8],
}

fn cut_short() -> ReadError {
    ReadError::damaged("a record is cut short")
}

impl<'bytes> Decoder<'bytes> {
    pub fn new(bytes: &'bytes [u8]) -> Self {
        Self { rest: bytes }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// All that has not been read.
    pub fn rest(&self) -> &'bytes [u8] {
        self.rest
    }

    #[inline]
    pub fn u64(&mut self) -> Result<u64, ReadError> {
        let mut number = 0;
        for (index, &byte) in self.rest.iter().take(10).enumerate() {
            number |= u64::from(byte & 0x7f) << (7 * index);
            if byte < 0x80 {
                self.rest = &self.rest[index + 1..];
                return Ok(number);
            }
        }
        Err(cut_short())
    }

    #[inline]
    pub fn u32(&mut self) -> Result<u32, ReadError> {
        if let [byte @ 0..0x80, rest @ ..] = self.rest {
            self.rest = rest;
            return Ok(u32::from(*byte));
        }
        u32::try_from(self.u64()?).map_err(|_| ReadError::damaged("a number is too large"))
    }

    /// A count of things that follow and take at least a byte each, so it is safe to allocate for.
    #[inline]
    pub fn count(&mut self) -> Result<usize, ReadError> {
        let count = self.u32()? as usize;
        if count > self.rest.len() {
            return Err(cut_short());
        }
        Ok(count)
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'bytes [u8], ReadError> {
        let len = self.count()?;
        let (bytes, rest) = self.rest.split_at(len);
        self.rest = rest;
        Ok(bytes)
    }

    pub fn text(&mut self) -> Result<&'bytes str, ReadError> {
        simdutf8::basic::from_utf8(self.bytes()?)
            .map_err(|_| ReadError::damaged("text is not UTF-8"))
    }
}
