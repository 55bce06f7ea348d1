//! The character classes of XML 1.0, fifth edition.

pub(super) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\n' | b'\t' | b'\r')
}

/// Whether XML allows the character in a document.
#[inline]
pub fn is_xml_character(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

pub(super) fn starts_name(character: char) -> bool {
    matches!(character,
        ':' | 'A'..='Z' | '_' | 'a'..='z'
        | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}'
        | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}'
        | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}'
        | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}' | '\u{10000}'..='\u{EFFFF}')
}

pub(super) fn continues_name(character: char) -> bool {
    starts_name(character)
        || matches!(character,
            '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

/// Whether a byte can be part of a name. Every byte of a non-ASCII character can: a name is cut
/// out by this test, and its characters are checked only when it is first seen.
pub(super) fn may_be_in_name(byte: u8) -> bool {
    NAME_BYTES[usize::from(byte)]
}

static NAME_BYTES: [bool; 256] = {
    let mut table = [false; 256];
    let mut index = 0;
    while index < table.len() {
        let byte = index as u8;
        table[index] = byte >= 0x80
            || byte.is_ascii_alphanumeric()
            || matches!(byte, b':' | b'_' | b'-' | b'.');
        index += 1;
    }
    table
};

pub fn is_public_identifier_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || " \r\n-'()+,./:=?;!*#@$_%".contains(character)
}

/// Names a character in a message, also when it is invisible.
pub(super) fn describe(character: char) -> String {
    match character {
        ' ' => "a space".to_owned(),
        '\n' => "a line end".to_owned(),
        '!'..='~' => format!("'{character}'"),
        _ if character.is_alphanumeric() => format!("'{character}'"),
        _ => format!("U+{:04X}", u32::from(character)),
    }
}
