//! Integers of any size: a machine word while it fits, a shared big integer beyond.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use num_bigint::BigInt;
use num_traits::{FromPrimitive, Signed, ToPrimitive};

use crate::error::{Code, Result};

/// The most digits a number may have. Repeated squaring would otherwise exhaust memory in a
/// single operation that cannot be cancelled.
pub(super) const MAXIMUM_DIGITS: usize = 100_000;

/// An integer. `Big` never holds a value that fits `Small`, so equality is structural.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Integer {
    Small(i64),
    Big(Arc<BigInt>),
}

impl Integer {
    /// Reads an optional sign and at least one decimal digit.
    pub fn parse(text: &str) -> Option<Integer> {
        if let Ok(small) = text.parse() {
            return Some(Integer::Small(small));
        }
        let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
        if digits.len() > MAXIMUM_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        text.parse::<BigInt>().ok().map(Integer::from)
    }

    /// Truncates towards zero; `None` for NaN and the infinities.
    pub fn from_f64(value: f64) -> Option<Integer> {
        if value.abs() < 9e18 {
            return Some(Integer::Small(value as i64));
        }
        BigInt::from_f64(value).map(Integer::from)
    }

    pub fn power_of_ten(exponent: u32) -> Integer {
        match 10i64.checked_pow(exponent) {
            Some(small) => Integer::Small(small),
            None => BigInt::from(10).pow(exponent).into(),
        }
    }

    pub fn to_big(&self) -> BigInt {
        match self {
            Integer::Small(small) => BigInt::from(*small),
            Integer::Big(big) => BigInt::clone(big),
        }
    }

    pub fn to_i128(&self) -> Option<i128> {
        match self {
            Integer::Small(small) => Some(i128::from(*small)),
            Integer::Big(big) => big.to_i128(),
        }
    }

    /// The nearest machine integer, for positions and precisions where any huge value will do.
    pub fn saturating_i64(&self) -> i64 {
        match self {
            Integer::Small(small) => *small,
            Integer::Big(big) if big.is_negative() => i64::MIN,
            Integer::Big(_) => i64::MAX,
        }
    }

    pub fn to_f64(&self) -> f64 {
        match self {
            Integer::Small(small) => *small as f64,
            Integer::Big(big) => big.to_f64().unwrap_or(f64::NAN),
        }
    }

    pub fn to_f32(&self) -> f32 {
        match self {
            Integer::Small(small) => *small as f32,
            Integer::Big(big) => big.to_f32().unwrap_or(f32::NAN),
        }
    }

    pub fn is_zero(&self) -> bool {
        matches!(self, Integer::Small(0))
    }

    pub fn is_negative(&self) -> bool {
        self.saturating_i64() < 0
    }

    pub fn negated(&self) -> Integer {
        Integer::Small(0).minus(self)
    }

    pub fn absolute(&self) -> Integer {
        if self.is_negative() {
            self.negated()
        } else {
            self.clone()
        }
    }

    pub fn plus(&self, other: &Integer) -> Integer {
        self.combine(other, i64::checked_add, |left, right| left + right)
    }

    pub fn minus(&self, other: &Integer) -> Integer {
        self.combine(other, i64::checked_sub, |left, right| left - right)
    }

    pub fn times(&self, other: &Integer) -> Integer {
        self.combine(other, i64::checked_mul, |left, right| left * right)
    }

    /// The quotient truncated towards zero. The divisor must not be zero.
    pub fn quotient(&self, divisor: &Integer) -> Integer {
        self.combine(divisor, i64::checked_div, |left, right| left / right)
    }

    /// The remainder, with the sign of the dividend. The divisor must not be zero.
    pub fn remainder(&self, divisor: &Integer) -> Integer {
        self.combine(divisor, i64::checked_rem, |left, right| left % right)
    }

    pub(super) fn within_limit(self) -> Result<Integer> {
        match &self {
            Integer::Big(big) if big.bits() > MAXIMUM_DIGITS as u64 * 10 / 3 => {
                Err(Code::FOAR0002.error(format!("a number has over {MAXIMUM_DIGITS} digits")))
            }
            _ => Ok(self),
        }
    }

    #[inline]
    fn combine(
        &self,
        other: &Integer,
        small: impl Fn(i64, i64) -> Option<i64>,
        big: impl Fn(BigInt, BigInt) -> BigInt,
    ) -> Integer {
        if let (Integer::Small(left), Integer::Small(right)) = (self, other)
            && let Some(result) = small(*left, *right)
        {
            return Integer::Small(result);
        }
        big(self.to_big(), other.to_big()).into()
    }
}

impl From<BigInt> for Integer {
    fn from(big: BigInt) -> Integer {
        match big.to_i64() {
            Some(small) => Integer::Small(small),
            None => Integer::Big(Arc::new(big)),
        }
    }
}

impl From<i128> for Integer {
    fn from(value: i128) -> Integer {
        match i64::try_from(value) {
            Ok(small) => Integer::Small(small),
            Err(_) => Integer::Big(Arc::new(value.into())),
        }
    }
}

impl Ord for Integer {
    fn cmp(&self, other: &Integer) -> Ordering {
        match (self, other) {
            (Integer::Small(left), Integer::Small(right)) => left.cmp(right),
            _ => self.to_big().cmp(&other.to_big()),
        }
    }
}

impl PartialOrd for Integer {
    fn partial_cmp(&self, other: &Integer) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Integer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Integer::Small(small) => small.fmt(formatter),
            Integer::Big(big) => big.fmt(formatter),
        }
    }
}
