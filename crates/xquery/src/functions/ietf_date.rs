//! `fn:parse-ietf-date` (section 9.9): the dates of mail and HTTP headers, and of `asctime`.

use super::call::Call;
use super::format_dates::MONTHS;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::value::lexical::{Cursor, is_whitespace, trim};
use crate::value::{Atomic, AtomicType, Moment, Sequence, Timezone};

const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

pub(super) fn register(registry: &mut Registry) {
    registry.add(
        "parse-ietf-date(xs:string?) as xs:dateTime?",
        parse_ietf_date,
    );
}

fn parse_ietf_date(call: &mut Call) -> Result<Sequence> {
    let Some(text) = call.optional_text(0)? else {
        return Ok(Sequence::EMPTY);
    };
    match read(&mut Cursor(&trim(&text).to_ascii_lowercase())) {
        Some(moment) => Ok(Atomic::Moment(AtomicType::DateTime, moment).into()),
        None => Err(Code::FORG0010.error(format!(
            "{} is not a date such as \"Wed, 6 Jun 1994 07:29:35 GMT\"",
            quoted(&text)
        ))),
    }
}

fn read(cursor: &mut Cursor) -> Option<Moment> {
    let mut ahead = *cursor;
    let first_word = word(&mut ahead);
    if WEEKDAYS
        .split(' ')
        .any(|day| day == first_word || day[..3] == *first_word)
    {
        *cursor = ahead;
        cursor.eat(',');
        space(cursor)?;
    }
    let mut moment = Moment::EPOCH;
    if cursor.0.starts_with(|first: char| first.is_ascii_digit()) {
        moment.day = one_or_two_digits(cursor)?;
        separator(cursor)?;
        moment.month = month(cursor)?;
        separator(cursor)?;
        moment.year = year(cursor)?;
        space(cursor)?;
        time(cursor, &mut moment)?;
    } else {
        moment.month = month(cursor)?;
        separator(cursor)?;
        moment.day = one_or_two_digits(cursor)?;
        space(cursor)?;
        time(cursor, &mut moment)?;
        space(cursor)?;
        moment.year = year(cursor)?;
    }
    moment.validated().ok().filter(|_| cursor.0.is_empty())
}

/// Takes whitespace, and fails if there is none.
fn space(cursor: &mut Cursor) -> Option<()> {
    let before = cursor.0.len();
    cursor.0 = cursor.0.trim_start_matches(is_whitespace);
    (cursor.0.len() < before).then_some(())
}

fn separator(cursor: &mut Cursor) -> Option<()> {
    let taken = space(cursor);
    let hyphen = cursor.expect('-');
    space(cursor);
    taken.or(hyphen)
}

fn word<'a>(cursor: &mut Cursor<'a>) -> &'a str {
    let (word, rest) = cursor
        .0
        .split_at(cursor.0.bytes().take_while(u8::is_ascii_alphabetic).count());
    cursor.0 = rest;
    word
}

fn one_or_two_digits(cursor: &mut Cursor) -> Option<u8> {
    Some(cursor.digits())
        .filter(|digits| digits.len() <= 2)?
        .parse()
        .ok()
}

fn month(cursor: &mut Cursor) -> Option<u8> {
    let name = word(cursor);
    Some(
        MONTHS
            .iter()
            .position(|month| month[..3].eq_ignore_ascii_case(name))? as u8
            + 1,
    )
}

fn year(cursor: &mut Cursor) -> Option<i32> {
    let digits = cursor.digits();
    match (digits.len(), digits.parse::<i32>().ok()?) {
        (2, year) => Some(1900 + year),
        (4, year) => Some(year),
        _ => None,
    }
}

fn time(cursor: &mut Cursor, moment: &mut Moment) -> Option<()> {
    moment.hour = one_or_two_digits(cursor)?;
    cursor.expect(':')?;
    moment.minute = cursor.two_digits()?;
    if cursor.eat(':') {
        moment.second = cursor.two_digits()?;
        moment.nanosecond = cursor.nanoseconds()?;
    }
    moment.timezone = Some(optional(cursor, timezone).unwrap_or(0));
    Some(())
}

/// Reads what may follow after optional whitespace, and takes nothing if it does not.
fn optional<Value>(cursor: &mut Cursor, read: fn(&mut Cursor) -> Option<Value>) -> Option<Value> {
    let mut ahead = *cursor;
    space(&mut ahead);
    let value = read(&mut ahead)?;
    *cursor = ahead;
    Some(value)
}

fn timezone(cursor: &mut Cursor) -> Option<Timezone> {
    let sign = if cursor.eat('-') { -1 } else { 1 };
    if sign > 0 && !cursor.eat('+') {
        return named_timezone(cursor);
    }
    let digits = cursor.digits();
    let (hours, minutes) = match digits.len() {
        3 | 4 => digits.split_at(digits.len() - 2),
        1 | 2 if cursor.eat(':') => (digits, cursor.digits()),
        1 | 2 => (digits, ""),
        _ => return None,
    };
    let minutes = if minutes.is_empty() {
        0
    } else {
        Cursor(minutes)
            .two_digits()
            .filter(|minutes| *minutes < 60)?
    };
    optional(cursor, |cursor| {
        cursor.expect('(')?;
        optional(cursor, named_timezone)?;
        optional(cursor, |cursor| cursor.expect(')'))
    });
    let offset = hours.parse::<Timezone>().ok()? * 60 + Timezone::from(minutes);
    (offset <= 14 * 60).then_some(sign * offset)
}

fn named_timezone(cursor: &mut Cursor) -> Option<Timezone> {
    let hours = match word(cursor) {
        "ut" | "utc" | "gmt" => 0,
        "edt" => -4,
        "est" | "cdt" => -5,
        "cst" | "mdt" => -6,
        "mst" | "pdt" => -7,
        "pst" => -8,
        _ => return None,
    };
    Some(hours * 60)
}
