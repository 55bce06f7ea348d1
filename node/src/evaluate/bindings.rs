//! A request's parameters: as values for expressions, and as operands for lookups.
//!
//! A lookup is made only where it is sure to mean what its expression does. Any other values are
//! left to the expression, which also raises whatever errors they deserve.

use tamarack_index::{Comparison, Lookup, Operand};
use tamarack_proto::shard::{self as api, LookupKind};
use tamarack_xquery::Result;
use tamarack_xquery::search::SearchString;
use tamarack_xquery::value::{Atomic, AtomicType, Item, Sequence, stand_ins};

use super::full_text::from_outline;
use super::query::Expression;

pub fn sequence_of(parameter: &api::Parameter) -> Result<Sequence> {
    if !parameter.stored {
        return parameter
            .values
            .iter()
            .map(|value| Ok(Item::from(atomic_of(value)?)))
            .collect();
    }
    let values = parameter
        .values
        .iter()
        .map(atomic_of)
        .collect::<Result<Vec<_>>>()?;
    let (count, tree) = (values.len() as u32, stand_ins(values));
    (0..count)
        .map(|index| Ok(Item::from(tree.node(index)?)))
        .collect()
}

fn atomic_of(value: &api::Atomic) -> Result<Atomic> {
    Atomic::from_wire(&value.r#type, &value.text)
}

fn text_of(value: &api::Atomic) -> Option<String> {
    match atomic_of(value).ok()? {
        Atomic::String(text) | Atomic::Untyped(text) => Some(text.into()),
        _ => None,
    }
}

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

pub fn lookup_of(
    expression: &Expression,
    bindings: &api::Bindings,
    is_utc: bool,
) -> Option<Lookup> {
    let (lookup, program) = (expression.lookup?, &expression.program);
    let parameter = bindings.parameters.get(lookup.parameter as usize);
    let values = parameter.map_or(&[][..], |parameter| &parameter.values);
    let only_text = || match values {
        [only] => text_of(only),
        _ => None,
    };
    let compare = |comparison| {
        let operands = values
            .iter()
            .map(|value| operand_of(atomic_of(value).ok()?, lookup.strings_only, is_utc));
        let operands = operands.collect::<Option<Vec<_>>>()?;
        let takes_so_many = !lookup.strings_only || operands.len() <= 1;
        takes_so_many.then(|| match expression.field.clone() {
            Some(field) => Lookup::Field(field, comparison, operands),
            None => Lookup::Compare(comparison, operands),
        })
    };
    match lookup.kind() {
        LookupKind::Unspecified => None,
        LookupKind::Equal => compare(Comparison::Equal),
        LookupKind::Less => compare(Comparison::Less),
        LookupKind::LessOrEqual => compare(Comparison::LessOrEqual),
        LookupKind::Greater => compare(Comparison::Greater),
        LookupKind::GreaterOrEqual => compare(Comparison::GreaterOrEqual),
        LookupKind::NotEqual => only_text().map(Lookup::Differs),
        LookupKind::StartsWith => only_text().map(Lookup::StartsWith),
        LookupKind::Contains => only_text().map(Lookup::Contains),
        LookupKind::ContainsText | LookupKind::ContainsWords => Some(from_outline(
            program.selection.as_ref()?.outline(bindings)?,
            is_utc,
        )),
        LookupKind::MatchesSearch => Some(from_outline(
            SearchString::parse(&only_text()?).ok()?.outline(),
            is_utc,
        )),
        LookupKind::MayMatchSearch => {
            let search = SearchString::parse(&only_text()?).ok()?.loosened();
            Some(from_outline(search.outline(), is_utc))
        }
    }
}
