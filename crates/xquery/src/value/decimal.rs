//! `xs:decimal` as an integer and a count of fraction digits.
//!
//! Sums and products are exact, so a total does not depend on how it was split among shards; a
//! fixed-width decimal would round silently. Only division rounds. Values of up to 18 digits
//! never allocate.

use std::cmp::Ordering;
use std::fmt;

use num_bigint::BigInt;
use num_traits::float::FloatCore;

use super::integer::{Integer, MAXIMUM_DIGITS};
use crate::error::{Code, Result};

/// The fraction digits that a quotient keeps, at least.
const DIVISION_DIGITS: u32 = 18;
const TEN: Integer = Integer::Small(10);

/// `digits / 10^scale`, with no trailing zero in the fraction, so equality is structural.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Decimal {
    digits: Integer,
    scale: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    Floor,
    Ceiling,
    /// Ties go towards positive infinity, as in `fn:round`.
    HalfUp,
    HalfEven,
}

impl Decimal {
    pub fn new(mut digits: Integer, mut scale: u32) -> Decimal {
        if digits.is_zero() {
            scale = 0;
        }
        while scale > 0 && digits.remainder(&TEN).is_zero() {
            digits = digits.quotient(&TEN);
            scale -= 1;
        }
        Decimal { digits, scale }
    }

    /// Reads the lexical form of `xs:decimal`.
    pub fn parse(text: &str) -> Option<Decimal> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let all_digits = whole
            .bytes()
            .chain(fraction.bytes())
            .all(|byte| byte.is_ascii_digit());
        if !all_digits || whole.len() + fraction.len() == 0 {
            return None;
        }
        let fraction = fraction.trim_end_matches('0');
        let magnitude = if whole.len() + fraction.len() <= 18 {
            let digits = whole.bytes().chain(fraction.bytes());
            Integer::Small(digits.fold(0, |value, digit| value * 10 + i64::from(digit - b'0')))
        } else {
            Integer::parse(&format!("{whole}{fraction}"))?
        };
        let digits = if text.starts_with('-') {
            magnitude.negated()
        } else {
            magnitude
        };
        Some(Decimal::new(digits, fraction.len() as u32))
    }

    /// The exact value of a double; `None` for NaN and the infinities.
    pub fn exactly(value: f64) -> Option<Decimal> {
        if !value.is_finite() {
            return None;
        }
        if value.fract() == 0.0 {
            return Integer::from_f64(value).map(Decimal::from);
        }
        let (mantissa, exponent, sign) = value.integer_decode();
        let zeros = mantissa.trailing_zeros();
        let scale = u32::from(exponent.unsigned_abs()) - zeros;
        let digits = BigInt::from(mantissa >> zeros) * sign * BigInt::from(5).pow(scale);
        Some(Decimal::new(digits.into(), scale))
    }

    pub fn digits(&self) -> &Integer {
        &self.digits
    }

    /// How many of the digits stand after the point.
    pub fn scale(&self) -> u32 {
        self.scale
    }

    pub fn is_zero(&self) -> bool {
        self.digits.is_zero()
    }

    pub fn is_negative(&self) -> bool {
        self.digits.is_negative()
    }

    pub fn negated(&self) -> Decimal {
        Decimal {
            digits: self.digits.negated(),
            scale: self.scale,
        }
    }

    pub fn absolute(&self) -> Decimal {
        Decimal {
            digits: self.digits.absolute(),
            scale: self.scale,
        }
    }

    pub fn truncated(&self) -> Integer {
        self.digits.quotient(&Integer::power_of_ten(self.scale))
    }

    /// The nearest double.
    pub fn to_f64(&self) -> f64 {
        match self.digits {
            // Both operands are exact doubles, so the one division rounds correctly.
            Integer::Small(small) if small.unsigned_abs() < 1 << 53 && self.scale <= 18 => {
                small as f64 / 10i64.pow(self.scale) as f64
            }
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    pub fn to_f32(&self) -> f32 {
        self.to_string().parse().unwrap_or(f32::NAN)
    }

    pub fn plus(&self, other: &Decimal) -> Decimal {
        let (left, right, scale) = self.aligned(other);
        Decimal::new(left.plus(&right), scale)
    }

    pub fn minus(&self, other: &Decimal) -> Decimal {
        let (left, right, scale) = self.aligned(other);
        Decimal::new(left.minus(&right), scale)
    }

    pub fn times(&self, other: &Decimal) -> Result<Decimal> {
        let digits = self.digits.times(&other.digits).within_limit()?;
        Decimal::new(digits, self.scale + other.scale).within_limit()
    }

    /// The quotient, rounded half to even. It keeps 18 digits after the point, and more where the
    /// dividend has more or the quotient begins with zeros. The divisor must not be zero.
    pub fn divided_by(&self, divisor: &Decimal) -> Result<Decimal> {
        let leading_zeros = (divisor.magnitude() - self.magnitude() - 1).max(0) as u32;
        let scale = (DIVISION_DIGITS + leading_zeros).max(self.scale);
        let shift = Integer::power_of_ten(scale + divisor.scale - self.scale);
        let digits = divide(
            &self.digits.times(&shift),
            &divisor.digits,
            Rounding::HalfEven,
        );
        Decimal::new(digits.within_limit()?, scale).within_limit()
    }

    /// The quotient truncated towards zero. The divisor must not be zero.
    pub fn quotient(&self, divisor: &Decimal) -> Integer {
        let (left, right, _) = self.aligned(divisor);
        left.quotient(&right)
    }

    /// The remainder, with the sign of the dividend. The divisor must not be zero.
    pub fn remainder(&self, divisor: &Decimal) -> Decimal {
        let (left, right, scale) = self.aligned(divisor);
        Decimal::new(left.remainder(&right), scale)
    }

    /// Rounds to a multiple of `10^-precision`.
    pub fn rounded(&self, precision: i64, rounding: Rounding) -> Decimal {
        if precision >= i64::from(self.scale) {
            return self.clone();
        }
        // Any coarser precision gives zero as well, at the price of a huge power of ten.
        let precision = if precision < 0 {
            precision.max(-self.magnitude().max(0) - 1)
        } else {
            precision
        };
        let unit = Integer::power_of_ten((i64::from(self.scale) - precision) as u32);
        Decimal::from(divide(&self.digits, &unit, rounding)).shifted(-precision)
    }

    /// The value times `10^exponent`.
    pub fn shifted(&self, exponent: i64) -> Decimal {
        let scale = i64::from(self.scale) - exponent;
        if scale >= 0 {
            return Decimal::new(self.digits.clone(), scale as u32);
        }
        self.digits
            .times(&Integer::power_of_ten(-scale as u32))
            .into()
    }

    /// The least `n` for which the absolute value is below `10^n`; 0 for zero.
    pub fn magnitude(&self) -> i64 {
        let length = match &self.digits {
            Integer::Small(small) => small
                .unsigned_abs()
                .checked_ilog10()
                .map_or(0, |log| log as usize + 1),
            Integer::Big(big) => big.magnitude().to_string().len(),
        };
        length as i64 - i64::from(self.scale)
    }

    fn within_limit(self) -> Result<Decimal> {
        if self.scale as usize > MAXIMUM_DIGITS {
            return Err(Code::FOAR0002.error(format!("a number has over {MAXIMUM_DIGITS} digits")));
        }
        Ok(self)
    }

    fn aligned(&self, other: &Decimal) -> (Integer, Integer, u32) {
        let scale = self.scale.max(other.scale);
        let widen = |value: &Decimal| {
            value
                .digits
                .times(&Integer::power_of_ten(scale - value.scale))
        };
        (widen(self), widen(other), scale)
    }
}

/// Divides integers, rounding as told. The divisor must not be zero.
fn divide(dividend: &Integer, divisor: &Integer, rounding: Rounding) -> Integer {
    let quotient = dividend.quotient(divisor);
    let remainder = dividend.remainder(divisor).absolute();
    if remainder.is_zero() {
        return quotient;
    }
    let negative = dividend.is_negative() != divisor.is_negative();
    let against_half = remainder.plus(&remainder).cmp(&divisor.absolute());
    let away_from_zero = match (rounding, against_half) {
        (Rounding::Floor, _) => negative,
        (Rounding::Ceiling, _) | (Rounding::HalfUp, Ordering::Equal) => !negative,
        (Rounding::HalfEven, Ordering::Equal) => !quotient.remainder(&Integer::Small(2)).is_zero(),
        (_, ordering) => ordering.is_gt(),
    };
    if !away_from_zero {
        return quotient;
    }
    quotient.plus(&Integer::Small(if negative { -1 } else { 1 }))
}

impl From<Integer> for Decimal {
    fn from(digits: Integer) -> Decimal {
        Decimal { digits, scale: 0 }
    }
}

impl From<i64> for Decimal {
    fn from(value: i64) -> Decimal {
        Integer::Small(value).into()
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Decimal) -> Ordering {
        let (left, right, _) = self.aligned(other);
        left.cmp(&right)
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Decimal) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.scale == 0 {
            return write!(formatter, "{}", self.digits);
        }
        let sign = if self.is_negative() { "-" } else { "" };
        let digits = self.digits.absolute().to_string();
        let scale = self.scale as usize;
        if digits.len() > scale {
            let (whole, fraction) = digits.split_at(digits.len() - scale);
            write!(formatter, "{sign}{whole}.{fraction}")
        } else {
            write!(
                formatter,
                "{sign}0.{}{digits}",
                "0".repeat(scale - digits.len())
            )
        }
    }
}
