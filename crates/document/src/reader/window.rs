//! The part of an input that is being scanned, as clean UTF-8.
//!
//! Bytes are decoded a piece at a time. Line ends are normalized and illegal characters are caught
//! here, in bulk, so that the scanner looks for nothing but markup. An error in a piece is deferred
//! until the scanner reaches it, so it is reported at the right position, after the records that
//! precede it.

use std::io::{BufRead, ErrorKind, Read};

use memchr::{memchr_iter, memrchr};

use super::encoding::{self, Decoder, Detected, Encoding};
use super::error::{Fault, XmlError};

/// Small enough for the decoded text to stay in the processor's cache while it is scanned.
const PIECE_BYTES: usize = 64 << 10;
/// The XML declaration is looked for within this many bytes.
const HEAD_BYTES: u64 = 512;

/// Memory that is kept from one input to the next.
#[derive(Default)]
pub(super) struct Buffers {
    head: Vec<u8>,
    piece: String,
    text: String,
}

pub(super) struct Window<'a> {
    input: &'a mut dyn BufRead,
    buffers: &'a mut Buffers,
    head_position: usize,
    decoder: Decoder,
    pub detected: Detected,
    /// Set when text declared as ISO-8859-1 looks like something else.
    pub encoding_warning: Option<String>,
    after_carriage_return: bool,
    deferred_error: Option<Box<Fault>>,
    ended: bool,
    /// How much text came before the window, and how many lines and columns that was.
    pub discarded_bytes: u64,
    discarded_position: LinePosition,
}

#[derive(Clone, Copy, Default)]
struct LinePosition {
    lines: u64,
    columns: u64,
}

impl LinePosition {
    fn after(self, text: &str) -> LinePosition {
        let bytes = text.as_bytes();
        match memrchr(b'\n', bytes) {
            Some(last) => LinePosition {
                lines: self.lines + memchr_iter(b'\n', bytes).count() as u64,
                columns: text[last + 1..].chars().count() as u64,
            },
            None => LinePosition {
                lines: self.lines,
                columns: self.columns + text.chars().count() as u64,
            },
        }
    }

    fn error(self, fault: Fault) -> XmlError {
        XmlError {
            line: self.lines + 1,
            column: self.columns + 1,
            cause: fault.cause,
            advice: fault.advice,
        }
    }
}

impl<'a> Window<'a> {
    pub fn open(
        input: &'a mut dyn BufRead,
        buffers: &'a mut Buffers,
        chosen: Option<Encoding>,
    ) -> Result<Window<'a>, XmlError> {
        buffers.head.clear();
        buffers.piece.clear();
        buffers.piece.reserve_exact(PIECE_BYTES);
        buffers.text.clear();
        buffers.text.shrink_to(4 * PIECE_BYTES);
        let head_read = (&mut *input)
            .take(HEAD_BYTES)
            .read_to_end(&mut buffers.head);
        let detected = head_read
            .map_err(|error| Fault::new(0, error.to_string()))
            .and_then(|_| encoding::detect(&buffers.head, chosen))
            .map_err(|fault| LinePosition::default().error(*fault))?;
        Ok(Window {
            input,
            buffers,
            head_position: detected.mark_length,
            decoder: detected.encoding.decoder(),
            detected,
            encoding_warning: None,
            after_carriage_return: false,
            deferred_error: None,
            ended: false,
            discarded_bytes: 0,
            discarded_position: LinePosition::default(),
        })
    }

    pub fn text(&self) -> &str {
        &self.buffers.text
    }

    /// The first bytes of the input, as they came.
    pub fn head(&self) -> &[u8] {
        &self.buffers.head[self.detected.mark_length..]
    }

    /// Whether the text in the window is all that is left of the input.
    pub fn is_final(&self) -> bool {
        self.ended && self.deferred_error.is_none()
    }

    /// Reads on, and returns where the text after the first `scanned` bytes now begins. That text
    /// at least doubles, so scanning a long construct again after each call takes linear time in
    /// all.
    pub fn advance(&mut self, mut scanned: usize) -> Result<usize, Box<Fault>> {
        if let Some(mut fault) = self.deferred_error.take() {
            fault.offset = self.buffers.text.len();
            return Err(fault);
        }
        // Dropping text means counting its lines, so text is not dropped from a small input.
        if scanned > PIECE_BYTES / 4 {
            self.discarded_position = self.discarded_position.after(&self.buffers.text[..scanned]);
            self.discarded_bytes += scanned as u64;
            self.buffers.text.drain(..scanned);
            scanned = 0;
        }
        let wanted = self.buffers.text.len() + (self.buffers.text.len() - scanned).max(1);
        while !self.ended && self.buffers.text.len() < wanted {
            let decoded = self.decode_piece();
            if let Err(fault) = self.append_piece().and(decoded) {
                self.deferred_error = Some(fault);
                self.ended = true;
            }
        }
        Ok(scanned)
    }

    pub fn read_to_end(&mut self) -> Result<(), XmlError> {
        while !self.is_final() {
            self.advance(0).map_err(|fault| self.locate(*fault))?;
        }
        Ok(())
    }

    pub fn locate(&self, fault: Fault) -> XmlError {
        let before = &self.text()[..self.text().floor_char_boundary(fault.offset)];
        self.discarded_position.after(before).error(fault)
    }

    fn decode_piece(&mut self) -> Result<(), Box<Fault>> {
        let Buffers { head, piece, .. } = &mut *self.buffers;
        piece.clear();
        let in_head = self.head_position < head.len();
        let bytes = if in_head {
            &head[self.head_position..]
        } else {
            match self.input.fill_buf() {
                Ok(bytes) => bytes,
                Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
                Err(error) => return Err(Fault::new(0, error.to_string())),
            }
        };
        self.ended = bytes.is_empty();
        let decoded = self.decoder.decode(bytes, piece);
        if decoded.malformed {
            return Err(malformed(self.detected.encoding, bytes, decoded.consumed));
        }
        if self.detected.encoding == Encoding::LATIN_1 && self.encoding_warning.is_none() {
            self.encoding_warning = latin_1_warning(&bytes[..decoded.consumed]);
        }
        if in_head {
            self.head_position += decoded.consumed;
        } else {
            self.input.consume(decoded.consumed);
        }
        Ok(())
    }

    fn append_piece(&mut self) -> Result<(), Box<Fault>> {
        let Buffers { piece, text, .. } = &mut *self.buffers;
        let mut rest = piece.as_str();
        while !rest.is_empty() {
            if std::mem::take(&mut self.after_carriage_return) {
                rest = rest.strip_prefix('\n').unwrap_or(rest);
            }
            let (clean, suspect) = rest.split_at(clean_length(rest.as_bytes()));
            text.push_str(clean);
            let mut characters = suspect.chars();
            match characters.next() {
                None => {}
                Some('\r') => {
                    text.push('\n');
                    self.after_carriage_return = true;
                }
                Some(character @ '\u{F000}'..='\u{FFFD}') => text.push(character),
                Some(character) => {
                    let code = u32::from(character);
                    let cause = format!("U+{code:04X} is not a character that XML allows");
                    return Err(Fault::new(0, cause));
                }
            }
            rest = characters.as_str();
        }
        Ok(())
    }
}

/// The length of the text before the first carriage return, control character, or character that
/// begins like U+FFFE and U+FFFF.
fn clean_length(bytes: &[u8]) -> usize {
    let is_suspect =
        |byte: u8| ((byte < b' ') & (byte != b'\n') & (byte != b'\t')) | (byte == 0xEF);
    // No early exit within a block, so that the compiler tests it with vector instructions.
    let is_clean = |block: &[u8; 32]| {
        !block
            .iter()
            .fold(false, |any, &byte| any | is_suspect(byte))
    };
    let (blocks, _) = bytes.as_chunks::<32>();
    let start = 32 * blocks.iter().take_while(|block| is_clean(block)).count();
    start
        + bytes[start..]
            .iter()
            .take_while(|&&byte| !is_suspect(byte))
            .count()
}

fn malformed(encoding: Encoding, bytes: &[u8], position: usize) -> Box<Fault> {
    let name = encoding.name();
    if bytes.is_empty() {
        return Fault::new(
            0,
            format!("the input ends in the middle of a {name} character"),
        );
    }
    let fault = Fault::new(0, format!("the bytes here are not valid {name}"));
    if encoding.is_unicode() && encoding != Encoding::UTF_8 {
        return fault;
    }
    // Beginning at markup keeps the sample from starting in the middle of a character.
    let start = memrchr(b'>', &bytes[..position]).unwrap_or(0);
    let end = bytes.len().min(position + PIECE_BYTES);
    fault.advising(encoding::advise_likely(&bytes[start..end]))
}

/// Any bytes are valid ISO-8859-1, so a wrong declaration can only be guessed from implausible
/// decoded text.
fn latin_1_warning(bytes: &[u8]) -> Option<String> {
    let valid_utf_8 = &bytes[..encoding_rs::Encoding::utf8_valid_up_to(bytes)];
    let likely = if !valid_utf_8.is_ascii() && valid_utf_8.len() + 3 >= bytes.len() {
        "UTF-8"
    } else if bytes.iter().any(|byte| (0x80..0xA0).contains(byte)) {
        "windows-1252"
    } else {
        return None;
    };
    Some(format!(
        "read as ISO-8859-1, as declared, but it is likely {likely}: if so, pass --encoding {likely}"
    ))
}
