//! Atomic values as bytes, for tallies and for tuples that are spilled to disk.
//!
//! Two values have the same bytes just when they have the same type and the same canonical form.
//!
//! ```text
//! value = 0 | 1  text          a string, an untyped value
//!       | 2 | 3  8 bytes       an integer, a double
//!       | 4  type  text        any other, as on the wire
//!       | 5                    no value
//! ```

use tamarack_document::ReadError;
use tamarack_document::varint::{self, Decoder};

use super::Atomic;
use crate::error::Result;

const STRING: u8 = 0;
const UNTYPED: u8 = 1;
const INTEGER: u8 = 2;
const DOUBLE: u8 = 3;
const OTHER: u8 = 4;
const ABSENT: u8 = 5;

/// An encoded value, read without making an [`Atomic`] of it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum EncodedValue<'bytes> {
    Absent,
    String(&'bytes [u8]),
    Untyped(&'bytes [u8]),
    Integer(i64),
    /// Any other type, or several values.
    Other,
}

impl<'bytes> EncodedValue<'bytes> {
    /// `bytes` has any number of values, end to end.
    pub fn of(bytes: &'bytes [u8]) -> Self {
        let Some((&tag, rest)) = bytes.split_first() else {
            return Self::Absent;
        };
        let mut input = Decoder::new(rest);
        let text = input.bytes().ok().filter(|_| input.is_empty());
        match (tag, text, rest.try_into()) {
            (STRING, Some(text), _) => Self::String(text),
            (UNTYPED, Some(text), _) => Self::Untyped(text),
            (INTEGER, _, Ok(bytes)) => Self::Integer(i64::from_le_bytes(bytes)),
            _ => Self::Other,
        }
    }
}

fn eight_bytes(input: &mut Decoder<'_>) -> Result<[u8; 8], ReadError> {
    let cut_short = || ReadError::damaged("a number is cut short");
    let (bytes, rest) = input.rest().split_first_chunk().ok_or_else(cut_short)?;
    *input = Decoder::new(rest);
    Ok(*bytes)
}

impl Atomic {
    /// As [`Self::encode`], for a string or an untyped value that has not been made.
    #[inline]
    pub fn encode_text(text: &str, is_untyped: bool, out: &mut Vec<u8>) {
        out.push(if is_untyped { UNTYPED } else { STRING });
        varint::put_bytes(out, text.as_bytes());
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut number = |tag, bytes: [u8; 8]| {
            out.push(tag);
            out.extend(bytes);
        };
        match self {
            Atomic::Integer(value) => number(INTEGER, value.to_le_bytes()),
            Atomic::Double(value) => number(DOUBLE, value.to_le_bytes()),
            Atomic::String(text) => Self::encode_text(text, false, out),
            Atomic::Untyped(text) => Self::encode_text(text, true, out),
            other => {
                let (kind, text) = other.to_wire();
                out.push(OTHER);
                varint::put_bytes(out, kind.as_bytes());
                varint::put_bytes(out, text.as_bytes());
            }
        }
    }

    pub fn encode_optional(value: Option<&Atomic>, out: &mut Vec<u8>) {
        match value {
            Some(value) => value.encode(out),
            None => out.push(ABSENT),
        }
    }

    #[inline]
    pub fn decode(input: &mut Decoder<'_>) -> Result<Option<Atomic>> {
        Ok(Some(match u8::try_from(input.u32()?) {
            Ok(STRING) => Atomic::string(input.text()?),
            Ok(UNTYPED) => Atomic::untyped(input.text()?),
            Ok(INTEGER) => Atomic::Integer(i64::from_le_bytes(eight_bytes(input)?)),
            Ok(DOUBLE) => Atomic::Double(f64::from_le_bytes(eight_bytes(input)?)),
            Ok(OTHER) => Atomic::from_wire(input.text()?, input.text()?)?,
            Ok(ABSENT) => return Ok(None),
            _ => return Err(ReadError::damaged("a value is of an unknown kind").into()),
        }))
    }

    /// The values that lie end to end in `bytes`.
    pub fn decode_all(bytes: &[u8]) -> impl Iterator<Item = Result<Option<Atomic>>> {
        let mut input = Decoder::new(bytes);
        std::iter::from_fn(move || {
            let value = (!input.is_empty()).then(|| Self::decode(&mut input))?;
            if value.is_err() {
                input = Decoder::new(&[]);
            }
            Some(value)
        })
    }
}
