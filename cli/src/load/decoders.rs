//! Decoders for gzip and Zstandard that read every member of a stream, and pass over zeros after
//! one.
//!
//! Tools that write whole blocks, as macOS's `tar` does to a pipe, pad their output with zeros. The
//! libraries' own readers take those for a damaged member. No member begins with a zero.

use std::io::{self, BufRead, ErrorKind, Read};

use flate2::bufread::GzDecoder;
use zstd::stream::raw::{self, DParameter, Operation};

/// The most that `zstd --long` writes. Only as much of a window as has been filled takes memory.
const LARGEST_WINDOW_BITS: u32 = 31;

/// Says whether anything else follows.
fn skip_padding(source: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = source.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!bytes.is_empty()),
            zeros => source.consume(zeros),
        }
    }
}

/// Empty only while it turns from one member to the next.
pub struct Gzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Gzip<R> {
    pub fn new(source: R) -> Gzip<R> {
        Gzip(Some(GzDecoder::new(source)))
    }
}

impl<R: BufRead> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let bytes = member.read(buffer)?;
            if bytes > 0 || buffer.is_empty() || !skip_padding(member.get_mut())? {
                return Ok(bytes);
            }
            self.0 = self.0.take().map(|it| GzDecoder::new(it.into_inner()));
        }
        Ok(0)
    }
}

pub struct Zstandard<R> {
    source: R,
    decoder: raw::Decoder<'static>,
    is_between_frames: bool,
}

impl<R: BufRead> Zstandard<R> {
    pub fn new(source: R) -> io::Result<Zstandard<R>> {
        let mut decoder = raw::Decoder::new()?;
        decoder.set_parameter(DParameter::WindowLogMax(LARGEST_WINDOW_BITS))?;
        Ok(Zstandard {
            source,
            decoder,
            is_between_frames: true,
        })
    }
}

impl<R: BufRead> Read for Zstandard<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if buffer.is_empty() || (self.is_between_frames && !skip_padding(&mut self.source)?) {
                return Ok(0);
            }
            let packed = self.source.fill_buf()?;
            let is_at_end = packed.is_empty();
            let step = self.decoder.run_on_buffers(packed, buffer)?;
            self.source.consume(step.bytes_read);
            self.is_between_frames = step.remaining == 0;
            if step.bytes_written > 0 {
                return Ok(step.bytes_written);
            }
            if is_at_end && !self.is_between_frames {
                return Err(ErrorKind::UnexpectedEof.into());
            }
        }
    }
}
