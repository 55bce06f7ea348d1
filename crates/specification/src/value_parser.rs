//! From text or a computed value to a value of a declared type.

use tamarack_xquery::value::{Atomic, AtomicType, Decimal, Moment, cast, cast_text};

use crate::dates::{DateFormat, Zone};
use crate::locale::Locale;
use crate::numbers::NumberFormat;

const TYPES: [(&str, AtomicType); 7] = [
    ("number", AtomicType::Double),
    ("integer", AtomicType::Integer),
    ("decimal", AtomicType::Decimal),
    ("boolean", AtomicType::Boolean),
    ("date", AtomicType::Date),
    ("dateTime", AtomicType::DateTime),
    ("string", AtomicType::String),
];
/// Tried after the locale's short form, where there is a locale but no format.
const LONG_DATES: [&str; 3] = ["d MMMM yyyy", "d. MMMM yyyy", "MMMM d, yyyy"];

/// The keys of a rule that say how text is read.
#[derive(Clone, Copy, Default)]
pub struct ParserOptions<'text> {
    pub format: Option<&'text str>,
    pub locale: Option<&'text str>,
    pub timezone: Option<&'text str>,
    pub is_lenient: bool,
}

enum Format {
    Schema,
    Number(NumberFormat),
    Dates(Vec<DateFormat>),
    YesOrNo,
}

pub struct ValueParser {
    pub target: AtomicType,
    format: Format,
    zone: Option<Zone>,
}

/// The key that is at fault, and why.
type OptionError = (&'static str, String);

impl ValueParser {
    pub fn new(type_name: &str, options: ParserOptions<'_>) -> Result<ValueParser, OptionError> {
        let Some(&(_, target)) = TYPES.iter().find(|(name, _)| *name == type_name) else {
            let names = TYPES.map(|(name, _)| name).join(", ");
            return Err((
                "as",
                format!("the type {type_name:?} is unknown; there are {names}"),
            ));
        };
        let ParserOptions {
            format, is_lenient, ..
        } = options;
        let is_date = matches!(target, AtomicType::Date | AtomicType::DateTime);
        let is_formatted = is_date || target.is_numeric();
        let given = [
            ("format", format.is_some() && !is_formatted),
            ("locale", options.locale.is_some() && !is_formatted),
            ("timezone", options.timezone.is_some() && !is_date),
        ];
        if let Some((key, _)) = given.into_iter().find(|(_, is_idle)| *is_idle) {
            return Err((key, format!("the type {type_name} takes no {key}")));
        }
        let locale = options
            .locale
            .map(Locale::named)
            .transpose()
            .map_err(|cause| ("locale", cause))?;
        let zone = options
            .timezone
            .map(Zone::named)
            .transpose()
            .map_err(|cause| ("timezone", cause))?;
        let of_format = |cause| {
            (
                "format",
                format!("in the format {:?}: {cause}", format.unwrap_or_default()),
            )
        };
        let format = match (format, locale) {
            _ if target == AtomicType::Boolean && is_lenient => Format::YesOrNo,
            (None, None) if !(is_lenient && target.is_numeric()) => Format::Schema,
            (_, locale) if !is_date => Format::Number(
                NumberFormat::new(format, locale.unwrap_or_default(), is_lenient)
                    .map_err(of_format)?,
            ),
            (Some(format), locale) => Format::Dates(vec![
                DateFormat::new(format, locale.unwrap_or_default(), is_lenient)
                    .map_err(of_format)?,
            ]),
            (None, locale) => {
                let locale = locale.unwrap_or_default();
                let short = locale.short_date();
                let formats = std::iter::once(short.as_str()).chain(LONG_DATES);
                Format::Dates(
                    formats
                        .filter_map(|format| DateFormat::new(format, locale, is_lenient).ok())
                        .collect(),
                )
            }
        };
        Ok(ValueParser {
            target,
            format,
            zone,
        })
    }

    /// Text is read as the format says, and any other value is cast.
    pub fn read(&self, value: &Atomic) -> Option<Atomic> {
        let Some(text) = value.as_text() else {
            return self.typed(value.clone());
        };
        match &self.format {
            Format::Schema => self.read_as_schema(text),
            Format::Number(format) => {
                let (digits, exponent) = format.read(text)?;
                match self.target {
                    AtomicType::Double => format!("{digits}e{exponent}")
                        .parse()
                        .ok()
                        .map(Atomic::Double),
                    _ => self.typed(Atomic::Decimal(
                        Decimal::parse(&digits)?.shifted(exponent.into()),
                    )),
                }
            }
            Format::Dates(formats) => {
                let moment = formats.iter().find_map(|format| format.read(text))?;
                self.typed(Atomic::Moment(AtomicType::DateTime, moment))
            }
            Format::YesOrNo => match text.trim().to_lowercase().as_str() {
                "true" | "yes" | "y" | "on" | "1" => Some(Atomic::Boolean(true)),
                "false" | "no" | "n" | "off" | "0" => Some(Atomic::Boolean(false)),
                _ => None,
            },
        }
    }

    /// A date is accepted where a date with a time is expected, and the reverse.
    pub fn read_as_schema(&self, text: &str) -> Option<Atomic> {
        let kinds: &[AtomicType] = match self.target {
            AtomicType::Date | AtomicType::DateTime => &[AtomicType::Date, AtomicType::DateTime],
            _ => &[self.target],
        };
        self.typed(kinds.iter().find_map(|kind| cast_text(text, *kind).ok())?)
    }

    /// A fraction is no integer, though a cast would cut it off.
    fn typed(&self, value: Atomic) -> Option<Atomic> {
        let typed = cast(&value, self.target).ok()?;
        match (typed, &self.zone) {
            (typed, _) if self.target == AtomicType::Integer && value.is_numeric() => {
                let is_whole = match &value {
                    Atomic::Decimal(number) => number.scale() == 0,
                    _ => typed.as_double() == value.as_double(),
                };
                is_whole.then_some(typed)
            }
            (Atomic::Moment(kind, moment), Some(zone)) if moment.timezone.is_none() => {
                let timezone = Some(zone.offset_at(&moment)?);
                Some(Atomic::Moment(kind, Moment { timezone, ..moment }))
            }
            (typed, _) => Some(typed),
        }
    }
}
