//! The lexical forms of `xs:double` and `xs:float`, after XML Schema 1.1.

use std::fmt::{self, Display, LowerExp, Write};
use std::str::FromStr;

use super::lexical::trim;

/// Casts text to `xs:double`, correctly rounded. Surrounding XML whitespace is ignored.
#[inline]
pub fn parse_double(text: &str) -> Option<f64> {
    parse(text)
}

pub(super) fn parse<Number: FromStr>(text: &str) -> Option<Number> {
    let text = trim(text);
    // Rust's grammar is the schema's, apart from more spellings of infinity and NaN. None of
    // those ends in a digit or a point.
    match text.as_bytes().last()? {
        b'0'..=b'9' | b'.' => text.parse().ok(),
        _ if matches!(text, "INF" | "+INF" | "-INF" | "NaN") => text.parse().ok(),
        _ => None,
    }
}

/// Writes the shortest digits that read back as the same number, as a cast to string does.
/// `millionth` is 0.000001 in the same type, which for a float lies just below the true value.
pub(super) fn write<Number>(
    value: Number,
    millionth: Number,
    output: &mut impl Write,
) -> fmt::Result
where
    Number: Copy + Display + LowerExp + Into<f64>,
{
    let wide: f64 = value.into();
    if wide.is_nan() {
        return output.write_str("NaN");
    }
    if wide.is_infinite() {
        return output.write_str(if wide > 0.0 { "INF" } else { "-INF" });
    }
    if wide == 0.0 || (millionth.into()..1e6).contains(&wide.abs()) {
        return write!(output, "{value}");
    }
    let scientific = format!("{value:e}");
    let (mantissa, exponent) = scientific.split_once('e').ok_or(fmt::Error)?;
    let point = if mantissa.contains('.') { "" } else { ".0" };
    write!(output, "{mantissa}{point}E{exponent}")
}
