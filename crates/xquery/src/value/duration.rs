//! Durations: a number of months and a number of nanoseconds, of the same sign.

use std::fmt::{self, Write};

use super::AtomicType;
use super::lexical::{Cursor, Unreadable};

pub const NANOSECONDS_PER_SECOND: i128 = 1_000_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duration {
    months: i64,
    // Two fields rather than an `i128`, whose alignment would widen every item.
    seconds: i64,
    nanoseconds: i32,
}

impl Duration {
    /// `None` if the months or the whole seconds do not fit 63 bits.
    pub fn new(months: i128, nanoseconds: i128) -> Option<Duration> {
        let narrow = |value: i128| i64::try_from(value).ok().filter(|value| *value != i64::MIN);
        Some(Duration {
            months: narrow(months)?,
            seconds: narrow(nanoseconds / NANOSECONDS_PER_SECOND)?,
            nanoseconds: (nanoseconds % NANOSECONDS_PER_SECOND) as i32,
        })
    }

    pub fn from_minutes(minutes: i16) -> Duration {
        Duration {
            seconds: i64::from(minutes) * 60,
            ..Duration::default()
        }
    }

    pub fn months(self) -> i64 {
        self.months
    }

    /// The whole seconds of the days, hours, minutes and seconds.
    pub fn seconds(self) -> i64 {
        self.seconds
    }

    /// The days, hours, minutes and seconds, in nanoseconds.
    pub fn nanoseconds(self) -> i128 {
        i128::from(self.seconds) * NANOSECONDS_PER_SECOND + i128::from(self.nanoseconds)
    }

    /// Drops the components that the type lacks.
    pub fn restricted_to(self, kind: AtomicType) -> Duration {
        match kind {
            AtomicType::YearMonthDuration => Duration {
                months: self.months,
                ..Duration::default()
            },
            AtomicType::DayTimeDuration => Duration { months: 0, ..self },
            _ => self,
        }
    }

    pub fn parse(text: &str, kind: AtomicType) -> Result<Duration, Unreadable> {
        let (months, nanoseconds) = read(text, kind).ok_or(Unreadable::Malformed)?;
        Duration::new(months, nanoseconds).ok_or(Unreadable::OutOfRange)
    }

    pub(super) fn write(self, kind: AtomicType, output: &mut impl Write) -> fmt::Result {
        if self == Duration::default() {
            let is_months = kind == AtomicType::YearMonthDuration;
            return output.write_str(if is_months { "P0M" } else { "PT0S" });
        }
        output.write_str(if self < Duration::default() {
            "-P"
        } else {
            "P"
        })?;
        let (months, seconds) = (self.months.abs(), self.seconds.abs());
        write_part(months / 12, 'Y', output)?;
        write_part(months % 12, 'M', output)?;
        write_part(seconds / 86_400, 'D', output)?;
        if seconds % 86_400 == 0 && self.nanoseconds == 0 {
            return Ok(());
        }
        output.write_char('T')?;
        write_part(seconds / 3600 % 24, 'H', output)?;
        write_part(seconds / 60 % 60, 'M', output)?;
        if seconds % 60 == 0 && self.nanoseconds == 0 {
            return Ok(());
        }
        write!(output, "{}", seconds % 60)?;
        write_fraction(self.nanoseconds.unsigned_abs(), output)?;
        output.write_char('S')
    }
}

fn write_part(amount: i64, unit: char, output: &mut impl Write) -> fmt::Result {
    if amount == 0 {
        return Ok(());
    }
    write!(output, "{amount}{unit}")
}

/// Writes a fraction of a second with its point, or nothing for zero.
pub(super) fn write_fraction(nanoseconds: u32, output: &mut impl Write) -> fmt::Result {
    if nanoseconds == 0 {
        return Ok(());
    }
    write!(
        output,
        ".{}",
        format!("{nanoseconds:09}").trim_end_matches('0')
    )
}

/// Reads the months and nanoseconds of a lexical duration.
fn read(text: &str, kind: AtomicType) -> Option<(i128, i128)> {
    let mut cursor = Cursor(text);
    let sign = if cursor.eat('-') { -1 } else { 1 };
    cursor.expect('P')?;
    if cursor.0.is_empty() || cursor.0.ends_with('T') {
        return None;
    }
    let (mut months, mut nanoseconds) = (0, 0);
    if kind != AtomicType::DayTimeDuration {
        months += read_part(&mut cursor, 'Y') / NANOSECONDS_PER_SECOND * 12;
        months += read_part(&mut cursor, 'M') / NANOSECONDS_PER_SECOND;
    }
    if kind != AtomicType::YearMonthDuration {
        nanoseconds += read_part(&mut cursor, 'D') * 86_400;
        if cursor.eat('T') {
            nanoseconds += read_part(&mut cursor, 'H') * 3600;
            nanoseconds += read_part(&mut cursor, 'M') * 60;
            nanoseconds += read_part(&mut cursor, 'S');
        }
    }
    cursor
        .0
        .is_empty()
        .then_some((sign * months, sign * nanoseconds))
}

/// Takes an amount of the unit if one comes next, in billionths. An amount beyond 64 bits
/// saturates, and is out of range either way.
fn read_part(cursor: &mut Cursor<'_>, unit: char) -> i128 {
    let mut ahead = *cursor;
    let digits = ahead.digits();
    let fraction = if unit == 'S' {
        ahead.nanoseconds()
    } else {
        Some(0)
    };
    match fraction {
        Some(fraction) if !digits.is_empty() && ahead.eat(unit) => {
            *cursor = ahead;
            let whole = digits.parse().unwrap_or(u64::MAX);
            i128::from(whole) * NANOSECONDS_PER_SECOND + i128::from(fraction)
        }
        _ => 0,
    }
}
