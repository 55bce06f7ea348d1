//! An XQuery value as the index compares it.

use tamarack_index::Operand;
use tamarack_xquery::value::{Atomic, AtomicType};

pub fn operand_of(value: Atomic, strings_only: bool, is_utc: bool) -> Option<Operand> {
    match value {
        Atomic::String(text) => Some(Operand::Text(text.into())),
        Atomic::Untyped(text) => Some(Operand::Untyped(text.into())),
        _ if strings_only => None,
        // Against a float, a converted decimal is rounded to one.
        Atomic::Float(_) => None,
        Atomic::Converted(converted) => {
            let value = converted
                .value
                .clone()
                .filter(|value| value.as_text().is_none());
            operand_of(value?, false, is_utc)
        }
        instant @ Atomic::Moment(AtomicType::Date | AtomicType::DateTime, _) if is_utc => {
            Operand::instant(&instant.string_value())
        }
        number => number.as_double().map(Operand::number),
    }
}
