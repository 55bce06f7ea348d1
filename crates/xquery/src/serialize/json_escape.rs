//! The escapes of JSON strings.

use std::fmt::Write;

pub(crate) fn is_control(code_point: u32) -> bool {
    matches!(code_point, ..0x20 | 0x7F..0xA0)
}

/// Writes the shortest escape of a code point.
pub(crate) fn write_escape(code_point: u32, output: &mut String) {
    let _ = match char::from_u32(code_point) {
        Some('\u{8}') => write!(output, "\\b"),
        Some('\u{C}') => write!(output, "\\f"),
        Some('\n') => write!(output, "\\n"),
        Some('\r') => write!(output, "\\r"),
        Some('\t') => write!(output, "\\t"),
        Some(itself @ ('"' | '\\' | '/')) => write!(output, "\\{itself}"),
        Some(wide) => wide
            .encode_utf16(&mut [0; 2])
            .iter()
            .try_for_each(|unit| write!(output, "\\u{unit:04X}")),
        None => write!(output, "\\u{code_point:04X}"),
    };
}
