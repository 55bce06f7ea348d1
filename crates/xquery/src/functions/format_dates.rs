//! Formatting dates and times (section 9.8), in English and in the Gregorian calendar with ISO
//! weeks. When another language or calendar is asked for, the result says which was used.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::call::Call;
use super::date_picture::{self, Marker, Part, Presentation};
use super::format_numbers::expanded_name;
use super::numbering::DigitPattern;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::value::{Atomic, AtomicType, Integer, Moment, Sequence, Timezone};

pub(super) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
const WEEKDAYS: [&str; 7] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
];
const CALENDARS: &str =
    "AD AH AME AM AP AS BE CB CE CL CS EE FE ISO JE KE KY ME MS NS OS RS SE SH SS TE VE VS";

pub(super) fn register(registry: &mut Registry) {
    registry.add("format-dateTime(xs:dateTime?, xs:string, [xs:string?, xs:string?, xs:string?]) as xs:string?", format);
    registry.add(
        "format-date(xs:date?, xs:string, [xs:string?, xs:string?, xs:string?]) as xs:string?",
        format,
    );
    registry.add(
        "format-time(xs:time?, xs:string, [xs:string?, xs:string?, xs:string?]) as xs:string?",
        format,
    );
}

/// The value and the settings that a picture's markers format.
struct DateToFormat {
    moment: Moment,
    is_iso: bool,
    timezone_name: Option<String>,
}

fn format(call: &mut Call) -> Result<Sequence> {
    let Some(Atomic::Moment(kind, moment)) = call.atomic(0) else {
        return Ok(Sequence::EMPTY);
    };
    let picture = call.picture(1)?;
    let parts = call.compiled(&picture, "", || date_picture::read(&picture))?;
    let mut written = String::new();
    let calendar = calendar(call)?;
    if !matches!(calendar.as_str(), "AD" | "ISO") {
        written.push_str("[Calendar: AD]");
    }
    let language = call.text(2)?.to_ascii_lowercase();
    if !matches!(language.split('-').next(), Some("" | "en")) {
        written.push_str("[Language: en]");
    }
    let (moment, timezone_name) = at_place(*kind, *moment, &call.text(4)?);
    let subject = DateToFormat {
        moment,
        is_iso: calendar == "ISO",
        timezone_name,
    };
    let absent = match kind {
        AtomicType::Date => "HhPmsf",
        AtomicType::Time => "YMDdFWwE",
        _ => "",
    };
    for part in parts.iter() {
        match part {
            Part::Literal(text) => written.push_str(text),
            Part::Marker(marker) if absent.contains(marker.component) => {
                return Err(Code::FOFD1350
                    .error(format!("an {kind} has no component [{}]", marker.component)));
            }
            Part::Marker(marker) => written.push_str(&subject.write(marker)),
        }
    }
    Ok(written.into())
}

fn calendar(call: &Call) -> Result<String> {
    let Some(text) = call.optional_text(3)? else {
        return Ok("AD".to_owned());
    };
    match expanded_name(call, &text) {
        Some(name) if !name.namespace().is_empty() => Ok(format!("{name:?}")),
        Some(name) if CALENDARS.split(' ').any(|known| known == name.local()) => {
            Ok(name.local().to_owned())
        }
        _ => Err(Code::FOFD1340.error(format!("{} is not a calendar", quoted(&text)))),
    }
}

/// Moves a moment to the timezone of an IANA place such as `Europe/Paris`, and names that timezone.
fn at_place(kind: AtomicType, moment: Moment, place: &str) -> (Moment, Option<String>) {
    let moved = || {
        let own_timezone = moment
            .timezone
            .filter(|_| place.contains('/') || place == "UTC")?;
        let zone = TimeZone::get(place).ok()?;
        let instant = Timestamp::from_second(
            (moment.instant(own_timezone) / 1_000_000_000)
                .try_into()
                .ok()?,
        )
        .ok()?;
        let rules = zone.to_offset_info(instant);
        let moved = moment.in_timezone((rules.offset().seconds() / 60) as Timezone)?;
        Some((
            moved.restricted_to(kind),
            Some(rules.abbreviation().to_owned()),
        ))
    };
    moved().unwrap_or((
        moment,
        (moment.timezone == Some(0)).then(|| "UTC".to_owned()),
    ))
}

impl DateToFormat {
    fn write(&self, marker: &Marker) -> String {
        let written = match (&marker.presentation, self.moment.timezone) {
            (Presentation::Fraction(pattern), _) => {
                return fraction(self.moment.nanosecond, pattern, marker.most_width);
            }
            (Presentation::Letter, None) => "J".to_owned(),
            (_, None) if matches!(marker.component, 'Z' | 'z') => return String::new(),
            (_, Some(timezone)) if matches!(marker.component, 'Z' | 'z') => {
                self.timezone(timezone, marker)
            }
            (Presentation::Name(case), _) => {
                case.apply(shortened(self.name(marker.component), marker))
            }
            (Presentation::Number(numbering), _) => numbering.write(
                &Integer::Small(self.number(marker)),
                marker.modifier == Some('o'),
            ),
            _ => String::new(),
        };
        format!("{written:width$}", width = marker.least_width)
    }

    /// Days since the latest Monday.
    fn weekday(&self) -> i64 {
        (self.moment.days() + 3).rem_euclid(7)
    }

    fn number(&self, marker: &Marker) -> i64 {
        let moment = &self.moment;
        let day_of_year = |moment: &Moment| {
            moment.days()
                - Moment {
                    month: 1,
                    day: 1,
                    ..*moment
                }
                .days()
                + 1
        };
        // A week belongs to the year and the month of its Thursday.
        let thursday = || {
            moment
                .plus_nanoseconds(i128::from(3 - self.weekday()) * 86_400_000_000_000)
                .unwrap_or(*moment)
        };
        match marker.component {
            'Y' => {
                i64::from(moment.year).abs()
                    % 10i64.pow(marker.most_width.unwrap_or(usize::MAX).min(18) as u32)
            }
            'M' => moment.month.into(),
            'D' => moment.day.into(),
            'd' => day_of_year(moment),
            'F' => self.weekday() + 1,
            'W' => (day_of_year(&thursday()) + 6) / 7,
            'w' => (i64::from(thursday().day) + 6) / 7,
            'H' => moment.hour.into(),
            'h' => (i64::from(moment.hour) + 11) % 12 + 1,
            'm' => moment.minute.into(),
            _ => moment.second.into(),
        }
    }

    fn name(&self, component: char) -> &'static str {
        match component {
            'M' => MONTHS[usize::from(self.moment.month) - 1],
            'F' => WEEKDAYS[self.weekday() as usize],
            'P' if self.moment.hour < 12 => "Am",
            'P' => "Pm",
            'C' if self.is_iso => "ISO",
            'E' if self.is_iso && self.moment.year < 0 => "-",
            'E' if self.is_iso => "",
            'E' if self.moment.year <= 0 => "BC",
            _ => "AD",
        }
    }

    fn timezone(&self, timezone: Timezone, marker: &Marker) -> String {
        let prefix = if marker.component == 'z' { "GMT" } else { "" };
        let hours = usize::from(timezone.unsigned_abs() / 60);
        match (&marker.presentation, &self.timezone_name) {
            (Presentation::Name(case), Some(name)) => case.apply(name),
            (Presentation::Letter, _) if timezone % 60 == 0 && hours <= 12 => {
                let letters = if timezone < 0 {
                    "ZNOPQRSTUVWXY"
                } else {
                    "ZABCDEFGHIKLM"
                };
                letters[hours..=hours].to_owned()
            }
            _ if timezone == 0 && marker.modifier == Some('t') => "Z".to_owned(),
            (Presentation::Offset(pattern), _) => format!("{prefix}{}", offset(timezone, pattern)),
            _ => format!(
                "{prefix}{}",
                offset(
                    timezone,
                    &DigitPattern {
                        separators: vec![(2, ':')],
                        ..DigitPattern::plain(4)
                    }
                )
            ),
        }
    }
}

/// A name that is too long is replaced by its usual three-letter abbreviation, if the widths allow
/// those.
fn shortened(name: &'static str, marker: &Marker) -> &'static str {
    match marker.most_width {
        Some(most) if most < name.len() => &name[..most.min(marker.least_width.max(3))],
        _ => name,
    }
}

fn fraction(nanosecond: u32, pattern: &DigitPattern, most_digits: Option<usize>) -> String {
    let digits = format!("{nanosecond:09}");
    let kept = digits[..most_digits.unwrap_or(9).min(9)].trim_end_matches('0');
    pattern
        .apply(&kept.chars().rev().collect::<String>())
        .chars()
        .rev()
        .collect()
}

fn offset(timezone: Timezone, pattern: &DigitPattern) -> String {
    let sign = if timezone < 0 { '-' } else { '+' };
    let (hours, minutes) = (timezone.abs() / 60, timezone.abs() % 60);
    let digits = |number: i16, width: usize| {
        DigitPattern {
            zero: pattern.zero,
            ..DigitPattern::plain(width)
        }
        .apply(&number.to_string())
    };
    let signs = pattern.mandatory + pattern.optional;
    match pattern.separators.first() {
        Some(&(minute_digits, separator)) => {
            format!(
                "{sign}{}{separator}{}",
                digits(hours, pattern.mandatory.saturating_sub(minute_digits)),
                digits(minutes, 2)
            )
        }
        None if signs > 2 => format!("{sign}{}", digits(hours * 100 + minutes, pattern.mandatory)),
        None if minutes == 0 => format!("{sign}{}", digits(hours, pattern.mandatory)),
        None => format!(
            "{sign}{}:{}",
            digits(hours, pattern.mandatory),
            digits(minutes, 2)
        ),
    }
}
