//! The range index of one path: those of its values that are numbers, dates or dates with a time,
//! in the order of their typed values.
//!
//! Only the plain forms are read here. A value that XQuery might still cast to one of these types
//! is listed as unsure, and is left to the query's own expression.
//!
//! The index is a dictionary, whose terms sort as the values do:
//!
//! ```text
//! term = scale: 1 byte  key: 8 bytes, big-endian
//!      | 03                                          lists the rows that are unsure
//! ```

use crate::values::{TRUNCATED, UNKNOWN};

pub const UNSURE_POINTS: &[u8] = &[3];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scale {
    Number,
    Date,
    DateTime,
}

/// A value as a number that sorts as the value does on its scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Point {
    pub scale: Scale,
    pub key: u64,
}

impl Point {
    pub fn term(self) -> [u8; 9] {
        let mut term = [self.scale as u8; 9];
        term[1..].copy_from_slice(&self.key.to_be_bytes());
        term
    }

    /// NaN has no place in the order.
    pub fn of_number(number: f64) -> Option<Self> {
        // Adding zero turns -0 into 0.
        let bits = (number + 0.0).to_bits();
        let key = if bits >> 63 == 1 {
            !bits
        } else {
            bits | 1 << 63
        };
        (!number.is_nan()).then_some(Self {
            scale: Scale::Number,
            key,
        })
    }

    /// The inverse of [`Self::of_number`].
    #[inline]
    pub fn number(self) -> f64 {
        let is_positive = self.key >> 63 == 1;
        f64::from_bits(if is_positive {
            self.key & !(1 << 63)
        } else {
            !self.key
        })
    }

    /// A date or a date with a time, in the years 1 to 9999 and to the microsecond. Without a
    /// timezone it is in UTC.
    pub fn of_instant(text: &[u8]) -> Option<Self> {
        let mut rest = text;
        let year = digits(&mut rest, None, 4).filter(|year| *year > 0)?;
        let month = digits(&mut rest, Some(b'-'), 2).filter(|month| (1..=12).contains(month))?;
        let day = digits(&mut rest, Some(b'-'), 2)?;
        let days = day_number(year, month, day)?;
        let (scale, time) = match rest.first() {
            Some(b'T') => (Scale::DateTime, microseconds_of_day(&mut rest)?),
            _ => (Scale::Date, 0),
        };
        let minutes = days * 24 * 60 - timezone_minutes(rest)?;
        Some(Self {
            scale,
            key: (minutes * 60_000_000 + time) as u64,
        })
    }
}

fn digits(rest: &mut &[u8], after: Option<u8>, count: usize) -> Option<i64> {
    if let Some(separator) = after {
        *rest = rest.strip_prefix(&[separator])?;
    }
    rest.split_off(..count)?
        .iter()
        .try_fold(0, |number, digit| {
            digit
                .is_ascii_digit()
                .then(|| number * 10 + i64::from(digit - b'0'))
        })
}

/// Days from some time before the year 1, so that no key is negative.
fn day_number(year: i64, month: i64, day: i64) -> Option<i64> {
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let lengths = [
        31,
        28 + i64::from(is_leap),
        31,
        30,
        31,
        30,
        31,
        31,
        30,
        31,
        30,
        31,
    ];
    let month = month as usize - 1;
    let leap_days = (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
    let days = year * 365 + leap_days + lengths[..month].iter().sum::<i64>() + day;
    (1..=lengths[month]).contains(&day).then_some(days)
}

fn microseconds_of_day(rest: &mut &[u8]) -> Option<i64> {
    let hour = digits(rest, Some(b'T'), 2).filter(|hour| *hour < 24)?;
    let minute = digits(rest, Some(b':'), 2).filter(|minute| *minute < 60)?;
    let second = digits(rest, Some(b':'), 2).filter(|second| *second < 60)?;
    let mut fraction = 0;
    if let Some(after_point) = rest.strip_prefix(b".") {
        let count = after_point
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        if !(1..=6).contains(&count) {
            return None;
        }
        fraction = digits(rest, Some(b'.'), count)? * 10_i64.pow(6 - count as u32);
    }
    Some(((hour * 60 + minute) * 60 + second) * 1_000_000 + fraction)
}

fn timezone_minutes(text: &[u8]) -> Option<i64> {
    let (sign, mut rest) = match text {
        [] | [b'Z'] => return Some(0),
        [b'+', rest @ ..] => (1, rest),
        [b'-', rest @ ..] => (-1, rest),
        _ => return None,
    };
    let hours = digits(&mut rest, None, 2)?;
    let minutes = digits(&mut rest, Some(b':'), 2).filter(|minutes| *minutes < 60)?;
    let offset = hours * 60 + minutes;
    (rest.is_empty() && offset <= 14 * 60).then_some(sign * offset)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ParsedPoint {
    Sure(Point),
    Unsure,
    /// Certainly neither a number nor a date, so no comparison with one matches.
    Neither,
}

pub fn parse_point(term: &[u8]) -> ParsedPoint {
    if term == UNKNOWN {
        return ParsedPoint::Unsure;
    }
    let text = term.trim_ascii();
    let is_number_or_date_byte = |byte: &u8| byte.is_ascii_digit() || b"+-.:eETZINF".contains(byte);
    if let [prefix @ .., TRUNCATED] = text {
        let is_unsure = prefix.trim_ascii().iter().all(is_number_or_date_byte);
        return if is_unsure {
            ParsedPoint::Unsure
        } else {
            ParsedPoint::Neither
        };
    }
    if !text.iter().all(is_number_or_date_byte) {
        return ParsedPoint::Neither;
    }
    // Within this alphabet Rust reads exactly the numbers that XML Schema does.
    let number = std::str::from_utf8(text)
        .ok()
        .and_then(|text| text.parse().ok());
    if let Some(point) = number
        .and_then(Point::of_number)
        .or_else(|| Point::of_instant(text))
    {
        return ParsedPoint::Sure(point);
    }
    let dashes = text.iter().filter(|byte| **byte == b'-').count();
    if text.len() >= 10 && dashes >= 2 {
        ParsedPoint::Unsure
    } else {
        ParsedPoint::Neither
    }
}

/// Visits each term of the range index of some values in order, with its rows. `rows_of` gives the
/// rows of the value that has a number.
pub fn each_point<'rows, Error>(
    values: impl Iterator<Item = (u32, &'rows [u8])>,
    rows_of: impl Fn(u32) -> &'rows [u32],
    mut visit: impl FnMut(&[u8], &[u32]) -> Result<(), Error>,
) -> Result<(), Error> {
    let parsed = values.map(|(number, term)| (parse_point(term), number));
    let mut points: Vec<_> = (parsed.filter(|(point, _)| *point != ParsedPoint::Neither)).collect();
    points.sort_unstable();
    let mut rows = Vec::new();
    for same in points.chunk_by(|left, right| left.0 == right.0) {
        rows.clear();
        rows.extend(same.iter().flat_map(|(_, number)| rows_of(*number)));
        if same.len() > 1 {
            rows.sort_unstable();
            rows.dedup();
        }
        match same[0].0 {
            ParsedPoint::Sure(point) => visit(&point.term(), &rows)?,
            _ => visit(UNSURE_POINTS, &rows)?,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(text: &str) -> u64 {
        match parse_point(text.as_bytes()) {
            ParsedPoint::Sure(point) => point.key,
            other => panic!("{text} is {other:?}"),
        }
    }

    #[test]
    fn keys_sort_as_the_values_do() {
        let numbers = ["-INF", "-1e3", " -2 ", "0", ".5", "+1.", "12", "1E400"];
        let dates = [
            "0001-01-01+14:00",
            "2000-02-29",
            "2000-03-01+01:00",
            "2000-03-01",
        ];
        let times = [
            "2000-01-01T00:00:00",
            "2000-01-01T00:00:00.25Z",
            "2000-01-01T00:00:00.3",
        ];
        for texts in [&numbers[..], &dates, &times] {
            assert!(
                texts.is_sorted_by(|low, high| key(low) < key(high)),
                "{texts:?}"
            );
        }
        assert_eq!(key("-0"), key("0"));
    }

    #[test]
    fn unusual_dates_are_left_to_the_query() {
        for text in [
            "-0044-03-15",
            "12000-01-01",
            "2000-01-01T24:00:00",
            "2001-02-29",
        ] {
            assert_eq!(parse_point(text.as_bytes()), ParsedPoint::Unsure, "{text}");
        }
        for text in ["", "19??", "NaN", "inf", "1 2", "0x10", "1e"] {
            assert_eq!(parse_point(text.as_bytes()), ParsedPoint::Neither, "{text}");
        }
    }
}
