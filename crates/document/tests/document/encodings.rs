//! The same document in the encodings that tools save it in.

use tamarack_document::reader::{Encoding, Flow, Mode, Options, Reader, decode_text};

use crate::{assert_refused, in_mode, reread};

fn utf_16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn declared(label: &str, content: &[u8]) -> Vec<u8> {
    let declaration = format!("<?xml version='1.0' encoding='{label}'?>");
    [declaration.as_bytes(), b"<a>", content, b"</a>"].concat()
}

fn warnings(input: &[u8]) -> String {
    let summary = Reader::new().read(input, &in_mode(Mode::Forgiving), |_| Flow::Continue);
    summary.unwrap().warnings.join("\n")
}

#[test]
fn unicode_is_read_with_or_without_a_mark() {
    let expected = Ok("<a>é🌲\n</a>".to_owned());
    for mark in ["", "\u{FEFF}"] {
        let text = format!("{mark}<a>é🌲\r\n</a>");
        assert_eq!(reread(text.as_bytes(), &Options::default()), expected);
        let text = format!("{mark}<?xml version='1.0' encoding='utf-16'?><a>é🌲\r</a>");
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(
                reread(&utf_16(&text, order)[..], &Options::default()),
                expected
            );
            let query = utf_16(&format!("{mark}1,\r\n'é'"), order);
            assert_eq!(decode_text(&query).as_deref(), Ok("1,\n'é'"));
        }
    }
}

#[test]
fn declared_encodings_are_read_under_their_aliases() {
    for (label, bytes, text) in [
        ("UTF8", "é".as_bytes(), "é"),
        ("utf_8", "é".as_bytes(), "é"),
        ("Latin-1", b"\xE9\x85", "é\u{85}"),
        ("ISO8859_15", b"\xA4", "€"),
        ("Cp1252", b"\x80", "€"),
        ("WIN-1251", b"\xDF", "Я"),
        ("shift-jis", b"\x96\xD8", "木"),
        ("cp932", b"\x96\xD8", "木"),
        ("GB2312", b"\xC4\xBE", "木"),
        ("MacRoman", b"\x8E", "é"),
        ("us-ascii", b"e", "e"),
    ] {
        let read = reread(&declared(label, bytes)[..], &Options::default());
        assert_eq!(read, Ok(format!("<a>{text}</a>")), "{label}");
    }
}

#[test]
fn wrong_bytes_are_refused_with_the_likely_encoding() {
    let russian = encoding_rs::WINDOWS_1251
        .encode("Лиственница сбрасывает хвою на зиму")
        .0;
    for (input, expected) in [
        (
            declared("utf-8", b"caf\xE9"),
            "column 45: the bytes here are not valid UTF-8",
        ),
        (declared("utf-8", b"caf\xE9"), "--encoding windows-1252"),
        (declared("utf-8", &russian), "--encoding windows-1251"),
        (declared("us-ascii", "café".as_bytes()), "--encoding UTF-8"),
        (declared("utf-16", b"plain"), "--encoding UTF-8"),
        (declared("runes", b""), "the encoding 'runes' is not known"),
        (b"<\0\0\0a\0\0\0".to_vec(), "UTF-32"),
    ] {
        assert_refused(reread(&input[..], &in_mode(Mode::Forgiving)), expected);
    }
}

#[test]
fn a_chosen_encoding_overrides_the_declaration() {
    let options = Options {
        encoding: Encoding::for_label("cp1252"),
        ..Options::default()
    };
    assert_eq!(
        reread(&declared("utf-16", b"\x80")[..], &options).as_deref(),
        Ok("<a>€</a>")
    );
}

#[test]
fn harmless_errors_are_accepted_with_a_warning() {
    let mislabelled = utf_16(
        "<?xml version='1.0' encoding='utf-8'?><a/>",
        u16::to_le_bytes,
    );
    assert_refused(
        reread(&mislabelled[..], &Options::default()),
        "begins in UTF-16LE",
    );
    assert!(warnings(&mislabelled).contains("begins in UTF-16LE"));
    assert!(warnings(&[b"\r\n\n", &declared("cp1252", b"\x80")[..]].concat()).contains("blank"));
    assert!(warnings(&declared("iso-8859-1", "é".as_bytes())).contains("--encoding UTF-8"));
    assert!(warnings(&declared("iso-8859-1", b"\x93")).contains("--encoding windows-1252"));
    assert_eq!(warnings(&declared("iso-8859-1", b"\xE9")), "");
}
