//! Which encoding an input is in, and decoding it to UTF-8.
//!
//! `encoding_rs` follows the web, where ISO-8859-1 and US-ASCII both mean windows-1252. XML tools
//! take those two names literally, so they are decoded here.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use memchr::memmem;

use super::characters::is_space;
use super::error::{Fault, excerpt};

/// A character encoding that the reader can decode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(Scheme);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scheme {
    Ascii,
    Latin1,
    Web(&'static encoding_rs::Encoding),
}

/// Spellings that tools write and `encoding_rs` lacks, without their punctuation.
const ALIASES: [(&str, &str); 14] = [
    ("cp65001", "utf-8"),
    ("utf8sig", "utf-8"),
    ("cp932", "shift_jis"),
    ("shiftjis", "shift_jis"),
    ("cp936", "gbk"),
    ("cp949", "euc-kr"),
    ("cp950", "big5"),
    ("cp874", "windows-874"),
    ("eucjp", "euc-jp"),
    ("euckr", "euc-kr"),
    ("koi8r", "koi8-r"),
    ("koi8u", "koi8-u"),
    ("macroman", "macintosh"),
    ("latin9", "iso-8859-15"),
];

impl Encoding {
    pub const UTF_8: Encoding = Encoding(Scheme::Web(UTF_8));
    pub(super) const LATIN_1: Encoding = Encoding(Scheme::Latin1);

    /// Looks a name up, in any letter case and with any punctuation.
    pub fn for_label(label: &str) -> Option<Encoding> {
        if label.eq_ignore_ascii_case("utf-8") {
            return Some(Encoding::UTF_8);
        }
        let mut plain = label.to_ascii_lowercase();
        plain.retain(|character| character.is_ascii_alphanumeric());
        let respelled = match plain.as_str() {
            "ascii" | "usascii" | "ansix341968" | "iso646us" => {
                return Some(Encoding(Scheme::Ascii));
            }
            "iso88591" | "iso885911987" | "isoir100" | "latin1" | "l1" | "csisolatin1"
            | "cp819" | "ibm819" => return Some(Encoding::LATIN_1),
            "utf16" | "utf16le" | "ucs2" | "iso10646ucs2" => "utf-16le".to_owned(),
            "utf16be" => "utf-16be".to_owned(),
            other => respell(other),
        };
        let look_up = encoding_rs::Encoding::for_label_no_replacement;
        let found = look_up(label.as_bytes()).or_else(|| look_up(respelled.as_bytes()));
        found.map(|encoding| Encoding(Scheme::Web(encoding)))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Scheme::Ascii => "US-ASCII",
            Scheme::Latin1 => "ISO-8859-1",
            Scheme::Web(encoding) => encoding.name(),
        }
    }

    fn is_utf_16(self) -> bool {
        self.0 == Scheme::Web(UTF_16LE) || self.0 == Scheme::Web(UTF_16BE)
    }

    /// Whether a declaration of `self` is true of bytes in `actual`. "UTF-16" names both orders.
    pub(super) fn describes(self, actual: Encoding) -> bool {
        self == actual || (self.is_utf_16() && actual.is_utf_16())
    }

    pub(super) fn is_unicode(self) -> bool {
        self == Encoding::UTF_8 || self.is_utf_16()
    }

    pub(super) fn decoder(self) -> Decoder {
        match self.0 {
            Scheme::Ascii => Decoder::Ascii,
            Scheme::Latin1 => Decoder::Latin1,
            Scheme::Web(encoding) => Decoder::Web(encoding.new_decoder_without_bom_handling()),
        }
    }
}

fn respell(plain: &str) -> String {
    if let Some((_, label)) = ALIASES.iter().find(|(alias, _)| *alias == plain) {
        return (*label).to_owned();
    }
    match plain.strip_prefix("windows").or(plain.strip_prefix("win")) {
        Some(number) => format!("windows-{number}"),
        None => plain.to_owned(),
    }
}

/// What the first bytes of an input say about its encoding.
#[derive(Clone, Copy)]
pub(super) struct Detected {
    pub encoding: Encoding,
    /// The length of the byte order mark.
    pub mark_length: usize,
    /// The bytes determine the encoding, whatever the declaration says.
    pub is_certain: bool,
}

/// Chooses an encoding from the first bytes. Only the encoding name is taken from the declaration
/// here; the declaration is checked after decoding.
pub(super) fn detect(head: &[u8], chosen: Option<Encoding>) -> Result<Detected, Box<Fault>> {
    let is_certain = |encoding, mark_length| {
        Ok(Detected {
            encoding: Encoding(Scheme::Web(encoding)),
            mark_length,
            is_certain: true,
        })
    };
    let may_be_utf_16 = chosen.is_none_or(Encoding::is_utf_16);
    let unsupported = |name: &str| {
        let cause = format!("the input is in {name}, which is not supported");
        Err(Fault::new(0, cause).advising("convert it to UTF-8"))
    };
    match head {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return unsupported("UTF-32"),
        [b'<', 0, 0, 0, ..] | [0, 0, 0, b'<', ..] => return unsupported("UTF-32"),
        [0x4C, 0x6F, 0xA7, 0x94, ..] => return unsupported("EBCDIC"),
        [0xEF, 0xBB, 0xBF, ..] => return is_certain(UTF_8, 3),
        [0xFF, 0xFE, ..] => return is_certain(UTF_16LE, 2),
        [0xFE, 0xFF, ..] => return is_certain(UTF_16BE, 2),
        [1..0x80, 0, ..] if may_be_utf_16 => return is_certain(UTF_16LE, 0),
        [0, 1..0x80, ..] if may_be_utf_16 => return is_certain(UTF_16BE, 0),
        _ => {}
    }
    let encoding = match (chosen, declared_label(head)) {
        (Some(chosen), _) => chosen,
        (None, None) => Encoding::UTF_8,
        (None, Some(label)) => match Encoding::for_label(label) {
            Some(encoding) if encoding.is_utf_16() => {
                let cause = format!("the declaration says {label}, but the bytes are not {label}");
                return Err(Fault::new(0, cause).advising(advise_likely(head)));
            }
            Some(encoding) => encoding,
            None => return Err(unknown_encoding(0, label)),
        },
    };
    Ok(Detected {
        encoding,
        mark_length: 0,
        is_certain: false,
    })
}

pub(super) fn unknown_encoding(offset: usize, label: &str) -> Box<Fault> {
    Fault::new(
        offset,
        format!("the encoding '{}' is not known", excerpt(label)),
    )
    .advising("name the real one with --encoding")
}

fn declared_label(head: &[u8]) -> Option<&str> {
    let declaration = head.trim_ascii_start().strip_prefix(b"<?xml")?;
    if !is_space(*declaration.first()?) {
        return None;
    }
    let declaration = &declaration[..memchr::memchr(b'>', declaration)?];
    let after_name = &declaration[memmem::find(declaration, b"encoding")? + "encoding".len()..];
    let value = after_name
        .trim_ascii_start()
        .strip_prefix(b"=")?
        .trim_ascii_start();
    let (quote, value) = value
        .split_first()
        .filter(|(quote, _)| b"\"'".contains(quote))?;
    str::from_utf8(&value[..memchr::memchr(*quote, value)?]).ok()
}

/// Advice that names the encoding in which `sample` is most likely written.
pub(super) fn advise_likely(sample: &[u8]) -> String {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, false);
    let mut likely = detector.guess(None, Utf8Detection::Allow);
    // A few accents are too little to tell the Latin code pages apart, and this code page is the
    // most common.
    let evidence = sample.iter().filter(|byte| !byte.is_ascii()).count();
    if likely.is_single_byte() && evidence < 4 {
        likely = WINDOWS_1252;
    }
    let name = likely.name();
    format!("it is likely {name}: if so, pass --encoding {name}")
}

pub(super) enum Decoder {
    Ascii,
    Latin1,
    Web(encoding_rs::Decoder),
}

/// How much of the offered bytes was taken, and whether a malformed sequence ended that.
pub(super) struct Decoded {
    pub consumed: usize,
    pub malformed: bool,
}

impl Decoder {
    /// Decodes as much as fits the spare capacity of `text`. No bytes mean the end of the input.
    pub fn decode(&mut self, bytes: &[u8], text: &mut String) -> Decoded {
        let fitting = &bytes[..bytes.len().min((text.capacity() - text.len()) / 2)];
        match self {
            Decoder::Ascii => {
                let consumed = encoding_rs::Encoding::ascii_valid_up_to(fitting);
                text.push_str(&encoding_rs::mem::decode_latin1(&fitting[..consumed]));
                Decoded {
                    consumed,
                    malformed: consumed < fitting.len(),
                }
            }
            Decoder::Latin1 => {
                text.push_str(&encoding_rs::mem::decode_latin1(fitting));
                Decoded {
                    consumed: fitting.len(),
                    malformed: false,
                }
            }
            Decoder::Web(decoder) => {
                let (result, consumed) =
                    decoder.decode_to_string_without_replacement(bytes, text, bytes.is_empty());
                Decoded {
                    consumed,
                    malformed: matches!(result, DecoderResult::Malformed(..)),
                }
            }
        }
    }
}
