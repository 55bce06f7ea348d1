//! Dates and times in the proleptic Gregorian calendar, with a year zero (XML Schema 1.1).
//!
//! One structure serves all eight types. Fields that a type lacks hold the reference values by
//! which the standard compares it, so that every comparison is one of instants. Calendar crates
//! stop at four-digit years, which the schema types do not.

use std::fmt::{self, Write};

use super::AtomicType;
use super::duration::{NANOSECONDS_PER_SECOND, write_fraction};
use super::lexical::{Cursor, Unreadable};

const NANOSECONDS_PER_DAY: i128 = 86_400 * NANOSECONDS_PER_SECOND;
const REFERENCE_YEAR: i32 = 1972;

/// Minutes east of UTC.
pub type Timezone = i16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment {
    pub year: i32,
    pub month: u8,
    pub day: u8,
    pub hour: u8,
    pub minute: u8,
    pub second: u8,
    pub nanosecond: u32,
    pub timezone: Option<Timezone>,
}

/// Which fields a type has.
#[derive(Clone, Copy)]
struct Fields {
    year: bool,
    month: bool,
    day: bool,
    time: bool,
}

impl Fields {
    fn of(kind: AtomicType) -> Fields {
        use AtomicType::{
            DateTime, DateTimeStamp, GDay, GMonth, GMonthDay, GYear, GYearMonth, Time,
        };
        Fields {
            year: !matches!(kind, Time | GMonthDay | GMonth | GDay),
            month: !matches!(kind, Time | GYear | GDay),
            day: !matches!(kind, Time | GYear | GYearMonth | GMonth),
            time: matches!(kind, Time | DateTime | DateTimeStamp),
        }
    }
}

impl Moment {
    pub const EPOCH: Moment = Moment {
        year: 1970,
        month: 1,
        day: 1,
        hour: 0,
        minute: 0,
        second: 0,
        nanosecond: 0,
        timezone: None,
    };

    /// The system's clock, read in the given timezone.
    pub fn now(timezone: Timezone) -> Moment {
        let elapsed = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        let instant = elapsed.as_millis() as i128 * 1_000_000;
        Moment::from_local(instant + offset(timezone), Some(timezone)).unwrap_or(Moment::EPOCH)
    }

    /// The moment whose clock reads so many nanoseconds after 1970; `None` if the year overflows.
    pub fn from_local(nanoseconds: i128, timezone: Option<Timezone>) -> Option<Moment> {
        // Counting in 400-year eras from a 1 March puts each leap day at the end of its year.
        let days = i64::try_from(nanoseconds.div_euclid(NANOSECONDS_PER_DAY)).ok()? + 719_468;
        let day_of_era = days.rem_euclid(146_097);
        let leap_days = day_of_era / 1460 - day_of_era / 36_524 + day_of_era / 146_096;
        let year_of_era = (day_of_era - leap_days) / 365;
        let day_of_year = day_of_era - (365 * year_of_era + year_of_era / 4 - year_of_era / 100);
        let months_after_march = (5 * day_of_year + 2) / 153;
        let month = (months_after_march + 2) % 12 + 1;
        let year = days.div_euclid(146_097) * 400 + year_of_era + i64::from(month <= 2);
        let time = nanoseconds.rem_euclid(NANOSECONDS_PER_DAY) as i64;
        let seconds = time / 1_000_000_000;
        Some(Moment {
            year: i32::try_from(year).ok()?,
            month: month as u8,
            day: (day_of_year - (153 * months_after_march + 2) / 5 + 1) as u8,
            hour: (seconds / 3600) as u8,
            minute: (seconds / 60 % 60) as u8,
            second: (seconds % 60) as u8,
            nanosecond: (time % 1_000_000_000) as u32,
            timezone,
        })
    }

    /// Days from 1970-01-01 to the date.
    pub fn days(&self) -> i64 {
        let year = i64::from(self.year) - i64::from(self.month <= 2);
        let year_of_era = year.rem_euclid(400);
        let months_after_march = (i64::from(self.month) + 9) % 12;
        let day_of_year = (153 * months_after_march + 2) / 5 + i64::from(self.day) - 1;
        let day_of_era = year_of_era * 365 + year_of_era / 4 - year_of_era / 100 + day_of_year;
        year.div_euclid(400) * 146_097 + day_of_era - 719_468
    }

    /// Nanoseconds from 1970 to what the clock reads, whatever the timezone.
    pub fn local(&self) -> i128 {
        let time =
            i64::from(self.hour) * 3600 + i64::from(self.minute) * 60 + i64::from(self.second);
        i128::from(self.days() * 86_400 + time) * NANOSECONDS_PER_SECOND
            + i128::from(self.nanosecond)
    }

    /// Nanoseconds since 1970-01-01T00:00:00Z. Values of one type compare as their instants do.
    pub fn instant(&self, implicit_timezone: Timezone) -> i128 {
        self.local() - offset(self.timezone.unwrap_or(implicit_timezone))
    }

    /// The same instant in another timezone; a moment without one only gains it.
    pub fn in_timezone(&self, timezone: Timezone) -> Option<Moment> {
        Moment::from_local(self.instant(timezone) + offset(timezone), Some(timezone))
    }

    pub fn plus_nanoseconds(&self, nanoseconds: i128) -> Option<Moment> {
        Moment::from_local(self.local() + nanoseconds, self.timezone)
    }

    /// Moves by whole months, to the month's last day if it has too few.
    pub fn plus_months(&self, months: i64) -> Option<Moment> {
        let total = (i64::from(self.year) * 12 + i64::from(self.month) - 1).checked_add(months)?;
        let year = i32::try_from(total.div_euclid(12)).ok()?;
        let month = total.rem_euclid(12) as u8 + 1;
        Some(Moment {
            year,
            month,
            day: self.day.min(days_in_month(year, month)),
            ..*self
        })
    }

    /// Resets the fields that the type lacks.
    pub fn restricted_to(mut self, kind: AtomicType) -> Moment {
        let fields = Fields::of(kind);
        if !fields.year {
            self.year = REFERENCE_YEAR;
        }
        if !fields.month {
            self.month = if fields.year { 1 } else { 12 };
        }
        if !fields.day {
            self.day = if fields.time { 31 } else { 1 };
        }
        if !fields.time {
            (self.hour, self.minute, self.second, self.nanosecond) = (0, 0, 0, 0);
        }
        self
    }

    /// Reads the lexical form of a date or time type, without surrounding whitespace.
    pub fn parse(text: &str, kind: AtomicType) -> Result<Moment, Unreadable> {
        let mut overflows = false;
        let moment = read(text, Fields::of(kind), &mut overflows).ok_or(Unreadable::Malformed)?;
        if overflows {
            return Err(Unreadable::OutOfRange);
        }
        if kind == AtomicType::DateTimeStamp && moment.timezone.is_none() {
            return Err(Unreadable::Malformed);
        }
        moment
            .restricted_to(kind)
            .validated()
            .map(|moment| moment.restricted_to(kind))
    }

    /// Checks the ranges of the fields, and turns 24:00:00 into the next day's midnight.
    pub fn validated(self) -> Result<Moment, Unreadable> {
        let is_date = (1..=12).contains(&self.month)
            && (1..=days_in_month(self.year, self.month)).contains(&self.day);
        match (self.hour, self.minute, self.second, self.nanosecond) {
            (0..24, 0..60, 0..60, _) if is_date => Ok(self),
            (24, 0, 0, 0) if is_date => self.plus_nanoseconds(0).ok_or(Unreadable::OutOfRange),
            _ => Err(Unreadable::Malformed),
        }
    }

    pub(super) fn write(&self, kind: AtomicType, output: &mut impl Write) -> fmt::Result {
        let fields = Fields::of(kind);
        if fields.year {
            let sign = if self.year < 0 { "-" } else { "" };
            write!(output, "{sign}{:04}", self.year.unsigned_abs())?;
        } else if !fields.time {
            output.write_str(if fields.month { "-" } else { "--" })?;
        }
        if fields.month {
            write!(output, "-{:02}", self.month)?;
        }
        if fields.day {
            write!(output, "-{:02}", self.day)?;
        }
        if fields.time {
            let separator = if fields.day { "T" } else { "" };
            write!(
                output,
                "{separator}{:02}:{:02}:{:02}",
                self.hour, self.minute, self.second
            )?;
            write_fraction(self.nanosecond, output)?;
        }
        match self.timezone {
            None => Ok(()),
            Some(0) => output.write_char('Z'),
            Some(minutes) => {
                let sign = if minutes < 0 { '-' } else { '+' };
                write!(
                    output,
                    "{sign}{:02}:{:02}",
                    minutes.abs() / 60,
                    minutes.abs() % 60
                )
            }
        }
    }
}

fn offset(timezone: Timezone) -> i128 {
    i128::from(timezone) * 60 * NANOSECONDS_PER_SECOND
}

fn days_in_month(year: i32, month: u8) -> u8 {
    match month {
        2 if year % 4 == 0 && (year % 100 != 0 || year % 400 == 0) => 29,
        2 => 28,
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

fn read(text: &str, fields: Fields, overflows: &mut bool) -> Option<Moment> {
    let mut cursor = Cursor(text);
    let mut moment = Moment::EPOCH;
    if fields.year {
        let sign = if cursor.eat('-') { -1 } else { 1 };
        let digits = cursor.digits();
        if digits.len() < 4 || (digits.len() > 4 && digits.starts_with('0')) {
            return None;
        }
        match digits.parse::<i32>() {
            Ok(year) => moment.year = sign * year,
            Err(_) => *overflows = true,
        }
    } else if !fields.time {
        cursor.0 = cursor
            .0
            .strip_prefix(if fields.month { "-" } else { "--" })?;
    }
    if fields.month {
        cursor.expect('-')?;
        moment.month = cursor.two_digits()?;
    }
    if fields.day {
        cursor.expect('-')?;
        moment.day = cursor.two_digits()?;
    }
    if fields.time {
        if fields.day {
            cursor.expect('T')?;
        }
        moment.hour = cursor.two_digits()?;
        cursor.expect(':')?;
        moment.minute = cursor.two_digits()?;
        cursor.expect(':')?;
        moment.second = cursor.two_digits()?;
        moment.nanosecond = cursor.nanoseconds()?;
    }
    if !cursor.0.is_empty() {
        moment.timezone = Some(parse_timezone(cursor.0)?);
    }
    Some(moment)
}

/// Reads `Z` or an offset such as `-05:00`.
pub fn parse_timezone(text: &str) -> Option<Timezone> {
    if text == "Z" {
        return Some(0);
    }
    let mut cursor = Cursor(text.strip_prefix(['+', '-'])?);
    let hours = cursor.two_digits()?;
    cursor.expect(':')?;
    let minutes = cursor.two_digits()?;
    let total = i16::from(hours) * 60 + i16::from(minutes);
    let is_valid = cursor.0.is_empty() && minutes < 60 && total <= 14 * 60;
    is_valid.then_some(if text.starts_with('-') { -total } else { total })
}
