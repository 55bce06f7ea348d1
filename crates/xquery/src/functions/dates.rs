//! Components of durations, dates and times, and adjustment to timezones (chapters 8 and 9).

use super::call::Call;
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::value::{Atomic, AtomicType, Decimal, Duration, Integer, Moment, Sequence, Timezone};

const NANOSECONDS_PER_MINUTE: i128 = 60_000_000_000;

pub(super) fn register(registry: &mut Registry) {
    registry.add("years-from-duration(xs:duration?) as xs:integer?", |call| {
        of_duration(call, |span| (span.months() / 12).into())
    });
    registry.add(
        "months-from-duration(xs:duration?) as xs:integer?",
        |call| of_duration(call, |span| (span.months() % 12).into()),
    );
    registry.add("days-from-duration(xs:duration?) as xs:integer?", |call| {
        of_duration(call, |span| (span.seconds() / 86_400).into())
    });
    registry.add("hours-from-duration(xs:duration?) as xs:integer?", |call| {
        of_duration(call, |span| (span.seconds() / 3600 % 24).into())
    });
    registry.add(
        "minutes-from-duration(xs:duration?) as xs:integer?",
        |call| of_duration(call, |span| (span.seconds() / 60 % 60).into()),
    );
    registry.add(
        "seconds-from-duration(xs:duration?) as xs:decimal?",
        |call| of_duration(call, |span| seconds_of_minute(span.nanoseconds())),
    );

    registry.add("dateTime(xs:date?, xs:time?) as xs:dateTime?", date_time);
    registry.add("year-from-dateTime(xs:dateTime?) as xs:integer?", year);
    registry.add("month-from-dateTime(xs:dateTime?) as xs:integer?", month);
    registry.add("day-from-dateTime(xs:dateTime?) as xs:integer?", day);
    registry.add("hours-from-dateTime(xs:dateTime?) as xs:integer?", hours);
    registry.add(
        "minutes-from-dateTime(xs:dateTime?) as xs:integer?",
        minutes,
    );
    registry.add(
        "seconds-from-dateTime(xs:dateTime?) as xs:decimal?",
        seconds,
    );
    registry.add(
        "timezone-from-dateTime(xs:dateTime?) as xs:dayTimeDuration?",
        timezone,
    );
    registry.add("year-from-date(xs:date?) as xs:integer?", year);
    registry.add("month-from-date(xs:date?) as xs:integer?", month);
    registry.add("day-from-date(xs:date?) as xs:integer?", day);
    registry.add(
        "timezone-from-date(xs:date?) as xs:dayTimeDuration?",
        timezone,
    );
    registry.add("hours-from-time(xs:time?) as xs:integer?", hours);
    registry.add("minutes-from-time(xs:time?) as xs:integer?", minutes);
    registry.add("seconds-from-time(xs:time?) as xs:decimal?", seconds);
    registry.add(
        "timezone-from-time(xs:time?) as xs:dayTimeDuration?",
        timezone,
    );

    registry.add(
        "adjust-dateTime-to-timezone(xs:dateTime?, [xs:dayTimeDuration?]) as xs:dateTime?",
        adjust,
    );
    registry.add(
        "adjust-date-to-timezone(xs:date?, [xs:dayTimeDuration?]) as xs:date?",
        adjust,
    );
    registry.add(
        "adjust-time-to-timezone(xs:time?, [xs:dayTimeDuration?]) as xs:time?",
        adjust,
    );
}

pub(super) fn timezone_as_duration(timezone: Timezone) -> Atomic {
    Atomic::Duration(
        AtomicType::DayTimeDuration,
        Duration::from_minutes(timezone),
    )
}

fn seconds_of_minute(nanoseconds: i128) -> Atomic {
    Decimal::new(Integer::from(nanoseconds % NANOSECONDS_PER_MINUTE), 9).into()
}

fn of_duration(call: &Call, component: fn(Duration) -> Atomic) -> Result<Sequence> {
    match call.atomic(0) {
        Some(Atomic::Duration(_, duration)) => Ok(component(*duration).into()),
        _ => Ok(Sequence::EMPTY),
    }
}

fn moment(call: &Call, index: usize) -> Option<Moment> {
    match call.atomic(index) {
        Some(Atomic::Moment(_, moment)) => Some(*moment),
        _ => None,
    }
}

fn field(call: &Call, read: fn(Moment) -> i64) -> Result<Sequence> {
    Ok(Sequence::optional(moment(call, 0).map(read)))
}

fn year(call: &mut Call) -> Result<Sequence> {
    field(call, |moment| moment.year.into())
}

fn month(call: &mut Call) -> Result<Sequence> {
    field(call, |moment| moment.month.into())
}

fn day(call: &mut Call) -> Result<Sequence> {
    field(call, |moment| moment.day.into())
}

fn hours(call: &mut Call) -> Result<Sequence> {
    field(call, |moment| moment.hour.into())
}

fn minutes(call: &mut Call) -> Result<Sequence> {
    field(call, |moment| moment.minute.into())
}

fn seconds(call: &mut Call) -> Result<Sequence> {
    let nanoseconds =
        moment(call, 0).map(|moment| moment.local().rem_euclid(NANOSECONDS_PER_MINUTE));
    Ok(Sequence::optional(nanoseconds.map(seconds_of_minute)))
}

fn timezone(call: &mut Call) -> Result<Sequence> {
    Ok(Sequence::optional(
        moment(call, 0)
            .and_then(|moment| moment.timezone)
            .map(timezone_as_duration),
    ))
}

fn date_time(call: &mut Call) -> Result<Sequence> {
    let (Some(date), Some(time)) = (moment(call, 0), moment(call, 1)) else {
        return Ok(Sequence::EMPTY);
    };
    let timezone = date.timezone.or(time.timezone);
    if timezone != time.timezone.or(date.timezone) {
        return Err(Code::FORG0008.error("the date and the time have different timezones"));
    }
    let joined = Moment {
        year: date.year,
        month: date.month,
        day: date.day,
        timezone,
        ..time
    };
    Ok(Atomic::Moment(AtomicType::DateTime, joined).into())
}

fn adjust(call: &mut Call) -> Result<Sequence> {
    let timezone = match call.atomic(1) {
        Some(value @ Atomic::Duration(_, offset)) => {
            let minutes = offset.nanoseconds() / NANOSECONDS_PER_MINUTE;
            if offset.nanoseconds() % NANOSECONDS_PER_MINUTE != 0 || minutes.abs() > 14 * 60 {
                return Err(Code::FODT0003.error(format!("{value} is not a timezone")));
            }
            Some(minutes as Timezone)
        }
        _ if call.has(1) => None,
        _ => Some(call.context.timezone()),
    };
    let Some(Atomic::Moment(kind, moment)) = call.atomic(0) else {
        return Ok(Sequence::EMPTY);
    };
    let adjusted = match timezone {
        Some(timezone) => moment
            .in_timezone(timezone)
            .ok_or_else(|| Code::FODT0001.error("the year is out of range"))?,
        None => Moment {
            timezone: None,
            ..*moment
        },
    };
    Ok(Atomic::Moment(kind.primitive(), adjusted.restricted_to(*kind)).into())
}
