//! `fn:format-integer` and `fn:format-number` (sections 4.6 and 4.7).

use std::sync::Arc;

use tamarack_document::QName;

use super::DecimalFormat;
use super::call::Call;
use super::digits::in_family;
use super::numbering::{DigitPattern, Numbering};
use super::registry::Registry;
use crate::error::{Code, Error, Result, quoted};
use crate::value::lexical::{parse_eqname, trim};
use crate::value::{Arithmetic, Atomic, Decimal, Rounding, Sequence, arithmetic};

pub(super) fn register(registry: &mut Registry) {
    registry.add(
        "format-integer(xs:integer?, xs:string, [xs:string?]) as xs:string",
        format_integer,
    );
    registry.add(
        "format-number(xs:numeric?, xs:string, [xs:string?]) as xs:string",
        format_number,
    );
}

fn invalid(picture: &str, cause: &str) -> Error {
    Code::FODF1310.error(format!("the picture {} {cause}", quoted(picture)))
}

/// Words and ordinals are English, whatever language is asked for.
fn format_integer(call: &mut Call) -> Result<Sequence> {
    let picture = call.picture(1)?;
    let read = call.compiled(&picture, "", || {
        let (token, modifier) = picture.rsplit_once(';').unwrap_or((&picture, ""));
        let variation = modifier.strip_suffix(['a', 't']).unwrap_or(modifier);
        let is_valid = match variation.strip_prefix(['c', 'o']) {
            Some(rest) => {
                rest.is_empty() || (rest.len() > 2 && rest.starts_with('(') && rest.ends_with(')'))
            }
            None => variation.is_empty(),
        };
        let numbering = Numbering::read(token).filter(|_| is_valid && !token.is_empty());
        Ok((
            numbering.ok_or_else(|| invalid(&picture, "is malformed"))?,
            modifier.starts_with('o'),
        ))
    })?;
    let (numbering, is_ordinal) = &*read;
    let number = call.atomic(0).and_then(Atomic::as_integer);
    Ok(number
        .map_or(String::new(), |number| {
            numbering.write(&number, *is_ordinal)
        })
        .into())
}

/// Reads `local`, `prefix:local` or `Q{uri}local`, where a bare name is in no namespace.
pub(super) fn expanded_name(call: &Call, text: &str) -> Option<QName> {
    parse_eqname(trim(text), |prefix| {
        call.statics()
            .namespace(prefix)
            .filter(|_| !prefix.is_empty())
    })
}

fn decimal_format(call: &Call) -> Result<Arc<DecimalFormat>> {
    let find = |name: Option<QName>| {
        let declared = call
            .statics()
            .decimal_formats
            .iter()
            .find(|format| format.0 == name);
        declared.map(|format| format.1.clone())
    };
    let Some(text) = call.optional_text(2)? else {
        return Ok(find(None).unwrap_or_default());
    };
    let format = expanded_name(call, &text).and_then(|name| find(Some(name)));
    format.ok_or_else(|| {
        Code::FODF1280.error(format!("no decimal format is named {}", quoted(&text)))
    })
}

fn format_number(call: &mut Call) -> Result<Sequence> {
    let (picture, format) = (call.picture(1)?, decimal_format(call)?);
    let pictures = call.compiled(&picture, &format.signs(), || {
        let read = |part| SubPicture::read(part, &format).map_err(|cause| invalid(&picture, cause));
        match picture.split(format.pattern_separator).collect::<Vec<_>>()[..] {
            [positive, negative] => Ok([read(positive)?, read(negative)?]),
            [only] => {
                let positive = read(only)?;
                let prefix = format!("{}{}", format.minus_sign, positive.prefix);
                Ok([positive.clone(), SubPicture { prefix, ..positive }])
            }
            _ => Err(invalid(&picture, "has more than two parts")),
        }
    })?;
    let Some(number) = call.atomic(0).filter(|number| !number.is_nan()) else {
        return Ok(format.not_a_number.as_str().into());
    };
    let picture = &pictures[usize::from(number.as_double().is_some_and(f64::is_sign_negative))];
    // The shortest digits of a floating-point number are the ones that the standard rounds.
    let decimal = match arithmetic(Arithmetic::Multiply, number, &picture.factor.into(), 0)? {
        Atomic::Double(number) => Decimal::parse(&number.to_string()),
        Atomic::Float(number) => Decimal::parse(&number.to_string()),
        exact => exact.as_decimal(),
    };
    let digits = decimal.map_or(format.infinity.clone(), |decimal| {
        picture.write(decimal.absolute(), &format)
    });
    Ok(format!("{}{digits}{}", picture.prefix, picture.suffix).into())
}

#[derive(Clone)]
struct SubPicture {
    prefix: String,
    suffix: String,
    /// 100 for a percentage, 1000 for a per mille.
    factor: i64,
    whole: DigitPattern,
    /// The digits before the point of a mantissa.
    scaling: usize,
    least_fraction: usize,
    most_fraction: usize,
    /// The numbers of digits after which a separator stands in the fraction.
    fraction_separators: Vec<usize>,
    /// The least digits of the exponent, or 0 for none.
    exponent_digits: usize,
}

impl SubPicture {
    fn read(text: &str, format: &DecimalFormat) -> Result<SubPicture, &'static str> {
        let is_digit = |character: char| format.is_digit(character);
        let is_sign = |character: char| is_digit(character) || character == format.digit;
        let is_active = |character: char| {
            is_sign(character)
                || [format.decimal_separator, format.grouping_separator].contains(&character)
        };
        let rest = text.trim_start_matches(|character| !is_active(character));
        let active = rest.trim_end_matches(|character| !is_active(character));
        let (mantissa, exponent) = active
            .split_once(format.exponent_separator)
            .unwrap_or((active, ""));
        let (whole, fraction) = mantissa
            .split_once(format.decimal_separator)
            .unwrap_or((mantissa, ""));
        let ratios: Vec<_> = text.matches([format.percent, format.per_mille]).collect();
        let separator = format.grouping_separator;
        if !mantissa.contains(is_sign) {
            return Err("has no digit");
        }
        if !mantissa.chars().all(is_active)
            || !exponent.chars().all(is_digit)
            || fraction.contains(format.decimal_separator)
        {
            return Err("has a stray character among its digits");
        }
        if ratios.len() + usize::from(!exponent.is_empty()) > 1 {
            return Err("has more than one percent sign, per mille sign or exponent");
        }
        if whole.ends_with(separator)
            || fraction.starts_with(separator)
            || mantissa.contains(&String::from_iter([separator; 2]))
        {
            return Err("has a grouping separator without digits beside it");
        }
        let has_optional = |part: &str| part.contains(format.digit);
        if has_optional(whole.trim_start_matches(|sign| !is_digit(sign)))
            || has_optional(fraction.trim_end_matches(|sign| !is_digit(sign)))
        {
            return Err("has an optional digit between a mandatory one and the point");
        }
        let signs = |part: &str| part.matches(is_sign).count();
        let mandatory = whole.matches(is_digit).count();
        let mut picture = SubPicture {
            prefix: text[..text.len() - rest.len()].to_owned(),
            suffix: rest[active.len()..].to_owned(),
            factor: ratios.first().map_or(1, |ratio| {
                if ratio.starts_with(format.percent) {
                    100
                } else {
                    1000
                }
            }),
            whole: DigitPattern {
                zero: format.zero_digit,
                mandatory,
                optional: signs(whole) - mandatory,
                separators: whole
                    .rmatch_indices(separator)
                    .map(|(index, _)| (signs(&whole[index..]), separator))
                    .collect(),
            },
            scaling: mandatory,
            least_fraction: fraction.matches(is_digit).count(),
            most_fraction: signs(fraction),
            fraction_separators: fraction
                .match_indices(separator)
                .map(|(index, _)| signs(&fraction[..index]))
                .collect(),
            exponent_digits: exponent.chars().count(),
        };
        picture.ensure_a_digit(has_optional(whole));
        Ok(picture)
    }

    /// The standard's adjustments, by which zero is never written as nothing.
    fn ensure_a_digit(&mut self, has_optional_whole_digit: bool) {
        let has_exponent = self.exponent_digits > 0;
        let signs = self.whole.mandatory + self.whole.optional;
        if self.whole.mandatory == 0 && self.most_fraction == 0 {
            if has_exponent {
                (self.least_fraction, self.most_fraction) = (1, 1);
            } else {
                self.whole.mandatory = 1;
            }
        }
        if has_exponent && self.whole.mandatory == 0 && has_optional_whole_digit {
            self.whole.mandatory = 1;
        }
        if self.whole.mandatory == 0 && self.least_fraction == 0 {
            self.least_fraction = 1;
        }
        self.whole.optional = signs.saturating_sub(self.whole.mandatory);
    }

    fn write(&self, number: Decimal, format: &DecimalFormat) -> String {
        let is_scaled = self.exponent_digits > 0 && !number.is_zero();
        let exponent = if is_scaled {
            number.magnitude() - self.scaling as i64
        } else {
            0
        };
        let digits = number
            .shifted(-exponent)
            .rounded(self.most_fraction as i64, Rounding::HalfEven)
            .to_string();
        let (whole, fraction) = digits.split_once('.').unwrap_or((&digits, ""));
        let mut written = self.whole.apply(whole.trim_start_matches('0'));
        let padding = std::iter::repeat_n('0', self.least_fraction.saturating_sub(fraction.len()));
        for (index, digit) in fraction.chars().chain(padding).enumerate() {
            if index == 0 {
                written.push(format.decimal_separator);
            } else if self.fraction_separators.contains(&index) {
                written.push(format.grouping_separator);
            }
            written.push(in_family(digit, format.zero_digit));
        }
        if self.exponent_digits > 0 {
            written.push(format.exponent_separator);
            written.extend((exponent < 0).then_some(format.minus_sign));
            let pattern = DigitPattern {
                zero: format.zero_digit,
                ..DigitPattern::plain(self.exponent_digits)
            };
            written.push_str(&pattern.apply(&exponent.unsigned_abs().to_string()));
        }
        written
    }
}
