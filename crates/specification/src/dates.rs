//! Reading dates as a locale and a format such as `d MMMM yyyy` write them.
//!
//! The letters are those of Unicode's date patterns. The date libraries read `strftime` formats in
//! English only, so they serve for timezones alone.

use jiff::tz::TimeZone;
use tamarack_xquery::value::{Moment, Timezone};

use crate::locale::Locale;
use crate::numbers::take_digits;

/// Two digits below this are a year of this century. A cutoff relative to the current year would
/// change answers over time.
const FIRST_YEAR_OF_LAST_CENTURY: u32 = 69;
const NANOSECONDS_PER_SECOND: i128 = 1_000_000_000;
/// The names that mail and logs use, with their hours east of UTC.
const ZONE_NAMES: [(&str, Timezone); 14] = [
    ("utc", 0),
    ("gmt", 0),
    ("ut", 0),
    ("z", 0),
    ("cest", 2),
    ("cet", 1),
    ("est", -5),
    ("edt", -4),
    ("cst", -6),
    ("cdt", -5),
    ("mst", -7),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
];

enum Token {
    Literal(char),
    /// A letter, and how often it is written.
    Number(char, usize),
    Name(char, Vec<(String, u32)>),
    Zone,
}

pub struct DateFormat {
    tokens: Vec<Token>,
    is_lenient: bool,
}

#[derive(Default)]
struct Fields {
    year: u32,
    month: Option<u32>,
    day: Option<u32>,
    hour: u32,
    is_afternoon: bool,
    minute: u32,
    second: u32,
    nanosecond: u32,
    timezone: Option<Timezone>,
}

impl DateFormat {
    pub fn new(format: &str, locale: Locale, is_lenient: bool) -> Result<Self, String> {
        let (mut tokens, mut is_quoted) = (Vec::new(), false);
        let mut characters = format.chars().peekable();
        while let Some(letter) = characters.next() {
            if letter == '\'' && characters.next_if_eq(&'\'').is_none() {
                is_quoted = !is_quoted;
            } else if is_quoted || !letter.is_ascii_alphabetic() {
                tokens.extend(letter.to_lowercase().map(Token::Literal));
            } else {
                let count = 1 + std::iter::from_fn(|| characters.next_if_eq(&letter)).count();
                tokens.push(token(letter, count, locale)?);
            }
        }
        if is_quoted {
            return Err("a quote is not closed".to_owned());
        }
        if !tokens
            .iter()
            .any(|token| matches!(token, Token::Number('y', _)))
        {
            return Err("it has no year, yyyy".to_owned());
        }
        Ok(DateFormat { tokens, is_lenient })
    }

    pub fn read(&self, text: &str) -> Option<Moment> {
        let text = text.trim().to_lowercase();
        let (mut rest, mut fields) = (text.as_str(), Fields::default());
        for (index, token) in self.tokens.iter().enumerate() {
            let next = self.tokens.get(index + 1);
            match token {
                Token::Literal(own) => rest = self.after_literal(*own, rest)?,
                Token::Number(letter, count) => {
                    let digits = match next {
                        Some(Token::Number(..)) => {
                            rest.split_at_checked(*count).map(|(digits, after)| {
                                rest = after;
                                digits
                            })?
                        }
                        _ => take_digits(&mut rest),
                    };
                    self.set_number(&mut fields, *letter, *count, digits)?;
                }
                Token::Name(letter, names) => {
                    let keeps_stop = matches!(next, Some(Token::Literal('.')));
                    let fits =
                        |name: &str| rest.starts_with(name) && !(keeps_stop && name.ends_with('.'));
                    let (name, number) = names.iter().find(|(name, _)| fits(name))?;
                    rest = &rest[name.len()..];
                    match letter {
                        'M' => fields.month = Some(number + 1),
                        'a' => fields.is_afternoon = *number == 1,
                        _ => {}
                    }
                }
                Token::Zone => fields.timezone = Some(take_offset(&mut rest)?),
            }
        }
        let has_ended =
            rest.is_empty() || (self.is_lenient && !rest.starts_with(char::is_alphanumeric));
        self.moment(&fields).filter(|_| has_ended)
    }

    fn after_literal<'text>(&self, own: char, text: &'text str) -> Option<&'text str> {
        if self.is_lenient && !own.is_alphanumeric() {
            let is_filler = |character: char| !character.is_alphanumeric();
            let rest = text.trim_start_matches(|character| {
                is_filler(character) && !matches!(character, '+' | '-')
            });
            return Some(if own.is_whitespace() {
                rest
            } else {
                rest.strip_prefix('-').unwrap_or(rest)
            });
        }
        match own.is_whitespace() {
            true => text.strip_prefix(char::is_whitespace).map(str::trim_start),
            false => text.strip_prefix(own),
        }
    }

    fn set_number(
        &self,
        fields: &mut Fields,
        letter: char,
        count: usize,
        digits: &str,
    ) -> Option<()> {
        if letter == 'S' {
            let nine: String = digits
                .chars()
                .chain(std::iter::repeat('0'))
                .take(9)
                .collect();
            fields.nanosecond = nine.parse().ok().filter(|_| !digits.is_empty())?;
            return Some(());
        }
        let longest = if letter == 'y' { 4 } else { 2 };
        let is_plain = digits.len() <= longest && digits.bytes().all(|byte| byte.is_ascii_digit());
        let number: u32 = digits.parse().ok().filter(|_| is_plain)?;
        match letter {
            'y' if digits.len() == 4 => fields.year = number,
            'y' if digits.len() == 2 && (count <= 2 || self.is_lenient) => {
                fields.year = number
                    + if number < FIRST_YEAR_OF_LAST_CENTURY {
                        2000
                    } else {
                        1900
                    };
            }
            'M' => fields.month = Some(number),
            'd' => fields.day = Some(number),
            'H' => fields.hour = number,
            'k' if (1..=24).contains(&number) => fields.hour = number % 24,
            'h' | 'K' if number <= 12 => fields.hour = number % 12,
            'm' => fields.minute = number,
            's' => fields.second = number,
            _ => return None,
        }
        Some(())
    }

    /// Lenient reading carries what is too large into the next unit: 31 April is 1 May.
    fn moment(&self, fields: &Fields) -> Option<Moment> {
        let (month, day) = (fields.month.unwrap_or(1), fields.day.unwrap_or(1));
        let hour = fields.hour
            + if fields.is_afternoon && fields.hour < 12 {
                12
            } else {
                0
            };
        let new_year = Moment {
            year: fields.year as i32,
            nanosecond: fields.nanosecond,
            timezone: fields.timezone,
            ..Moment::EPOCH
        };
        let seconds = ((i128::from(day) - 1) * 24 + i128::from(hour)) * 3600
            + i128::from(fields.minute * 60 + fields.second);
        let moment = new_year
            .plus_months(i64::from(month) - 1)?
            .plus_nanoseconds(seconds * NANOSECONDS_PER_SECOND)?;
        let found = [
            moment.month,
            moment.day,
            moment.hour,
            moment.minute,
            moment.second,
        ]
        .map(u32::from);
        (self.is_lenient || found == [month, day, hour, fields.minute, fields.second])
            .then_some(moment)
    }
}

fn token(letter: char, count: usize, locale: Locale) -> Result<Token, String> {
    Ok(match letter {
        'M' | 'L' if count >= 3 => Token::Name('M', locale.months()),
        'L' => Token::Number('M', count),
        'y' | 'M' | 'd' | 'H' | 'h' | 'k' | 'K' | 'm' | 's' | 'S' => Token::Number(letter, count),
        'E' => Token::Name(letter, locale.weekdays()),
        'a' => Token::Name(letter, locale.halves_of_the_day()),
        'z' | 'Z' | 'X' | 'x' => Token::Zone,
        'Y' | 'D' => {
            return Err(format!(
                "{letter} is not known; write {}",
                letter.to_ascii_lowercase()
            ));
        }
        _ => {
            return Err(format!(
                "{letter} is not known; put other letters than yMdEaHhkKmsSzZX in quotes"
            ));
        }
    })
}

/// From text in lower case, such as `z`, `gmt-5`, `+0100` or `-03:30`.
fn take_offset(rest: &mut &str) -> Option<Timezone> {
    let named = ZONE_NAMES.iter().find(|(name, _)| rest.starts_with(name));
    *rest = &rest[named.map_or(0, |(name, _)| name.len())..];
    let sign = match rest.chars().next() {
        Some('+') => 1,
        Some('-') => -1,
        _ => return named.map(|(_, hours)| hours * 60),
    };
    *rest = &rest[1..];
    let digits = take_digits(rest);
    let (hours, minutes) = match (digits.len(), rest.strip_prefix(':')) {
        (4, _) => digits.split_at(2),
        (1 | 2, Some(after)) => {
            *rest = after;
            (digits, take_digits(rest))
        }
        (1 | 2, None) => (digits, "0"),
        _ => return None,
    };
    let minutes = minutes
        .parse::<Timezone>()
        .ok()
        .filter(|minutes| *minutes < 60)?;
    let offset = hours.parse::<Timezone>().ok()? * 60 + minutes;
    (offset <= 14 * 60 && named.is_none_or(|(_, hours)| *hours == 0)).then_some(sign * offset)
}

/// The timezone of dates that name none.
pub enum Zone {
    Fixed(Timezone),
    Named(TimeZone),
}

impl Zone {
    pub fn named(name: &str) -> Result<Zone, String> {
        let lower = name.to_lowercase();
        let mut rest = lower.as_str();
        let fixed = take_offset(&mut rest)
            .filter(|_| rest.is_empty())
            .map(Zone::Fixed);
        let named = (name.contains('/') || name.eq_ignore_ascii_case("cet"))
            .then(|| jiff::tz::TimeZoneDatabase::bundled().get(name).ok());
        named.flatten().map(Zone::Named).or(fixed).ok_or_else(|| {
            format!("the timezone {name:?} is unknown; timezones look like \"Europe/Paris\", \"GMT-5\" or \"+01:00\"")
        })
    }

    pub fn offset_at(&self, moment: &Moment) -> Option<Timezone> {
        let zone = match self {
            Zone::Fixed(offset) => return Some(*offset),
            Zone::Named(zone) => zone,
        };
        let [month, day, hour, minute] =
            [moment.month, moment.day, moment.hour, moment.minute].map(|field| field as i8);
        let clock = jiff::civil::DateTime::new(
            moment.year.try_into().ok()?,
            month,
            day,
            hour,
            minute,
            0,
            0,
        )
        .ok()?;
        let instant = zone.to_ambiguous_timestamp(clock).compatible().ok()?;
        let minutes = zone.to_offset(instant).seconds() / 60;
        (minutes.abs() <= 14 * 60).then_some(minutes as Timezone)
    }
}
