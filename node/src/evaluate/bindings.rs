//! A request's parameters, as the operands of lookups.
//!
//! A lookup is made only where it is sure to mean what its expression does. Any other values are
//! left to the expression, which also raises whatever errors they deserve.

use tamarack_index::{Comparison, Lookup, Operand};
use tamarack_proto::shard::{self as api, LookupKind};
use tamarack_xquery::regex::Regex;
use tamarack_xquery::search::{SearchOptions, SearchString};
use tamarack_xquery::value::Atomic;
use tamarack_xquery::value::lexical::{collapse, tokens};

use super::full_text::{from_required_text, from_search, from_word_query};
use super::parameters::atomic_of;
use super::query::Expression;
use crate::operand::operand_of;

fn text_of(value: &api::Atomic) -> Option<String> {
    match atomic_of(value).ok()? {
        Atomic::String(text) | Atomic::Untyped(text) => Some(text.into()),
        _ => None,
    }
}

/// A comparison may cast an untyped value to a URI, which collapses its whitespace.
fn uri_of(value: &api::Atomic) -> Option<String> {
    match atomic_of(value).ok()? {
        Atomic::String(text) | Atomic::AnyUri(text) => Some(text.into()),
        Atomic::Untyped(text) if *collapse(&text) == *text => Some(text.into()),
        _ => None,
    }
}

pub fn lookup_of(
    expression: &Expression,
    bindings: &api::Bindings,
    is_utc: bool,
) -> Option<Lookup> {
    let lookup = lookup_of_text(expression, bindings, is_utc)?;
    Some(match expression.uri {
        Some(kind) => Lookup::Uri(kind, Box::new(lookup)),
        None => lookup,
    })
}

fn lookup_of_text(
    expression: &Expression,
    bindings: &api::Bindings,
    is_utc: bool,
) -> Option<Lookup> {
    let (lookup, program) = (expression.lookup?, &expression.program);
    let parameters = expression.parameters(bindings);
    let parameter = parameters.get(lookup.parameter as usize);
    let values = parameter.map_or(&[][..], |parameter| &parameter.values);
    let only_text = || match values {
        [only] if expression.uri.is_some() => uri_of(only),
        [only] => text_of(only),
        _ => None,
    };
    let options = || match lookup.options {
        None => Some(String::new()),
        Some(options) => match parameters.get(options as usize)?.values.as_slice() {
            [only] => text_of(only),
            _ => None,
        },
    };
    let search =
        || SearchString::parse(&only_text()?, &SearchOptions::from_text(&options()?).ok()?).ok();
    let operand = |value: &api::Atomic| match expression.uri {
        Some(_) => uri_of(value).map(Operand::Text),
        None => operand_of(atomic_of(value).ok()?, lookup.strings_only, is_utc),
    };
    let compare = |comparison| {
        let operands = values.iter().map(operand).collect::<Option<Vec<_>>>()?;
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
        LookupKind::IsToken => {
            let texts = values.iter().map(text_of).collect::<Option<Vec<_>>>()?;
            let wanted = texts.iter().flat_map(|text| tokens(text));
            Some(Lookup::IsToken(wanted.map(str::to_owned).collect()))
        }
        LookupKind::ContainsText | LookupKind::ContainsWords => Some(from_word_query(
            program.selection.as_ref()?.word_query(parameters)?,
            &Default::default(),
            is_utc,
        )),
        LookupKind::MatchesSearch => Some(from_search(&search()?, is_utc)),
        LookupKind::MayMatchSearch => Some(from_search(&search()?.without_phrases(), is_utc)),
        LookupKind::MayContain => only_text().map(Lookup::MayHaveText),
        kind @ (LookupKind::MayMatchPattern | LookupKind::MayMatchWhole) => {
            let pattern = Regex::new(&only_text()?, &options()?).ok()?;
            let words = from_required_text(pattern.required_text());
            let starts = (kind == LookupKind::MayMatchWhole).then(|| pattern.required_starts());
            let Some(starts) = starts.flatten() else {
                return Some(words);
            };
            let starts = Lookup::Any(starts.into_iter().map(Lookup::StartsWith).collect());
            Some(Lookup::All(vec![starts, words]))
        }
    }
}
