//! `fn:load-xquery-module`. This file reads the options; the evaluator does the loading.

use tamarack_document::QName;

use super::call::Call;
use super::context::ModuleRequest;
use super::options::Options;
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::value::{Atomic, Item, Sequence};

pub(super) fn register(registry: &mut Registry) {
    registry
        .add("load-xquery-module(xs:string, [map(*)]) as map(*)", load)
        .flag(|flags| {
            flags.reads_documents = true;
            flags.calls_functions = true;
            flags.has_effect = true;
        });
}

fn load(call: &mut Call) -> Result<Sequence> {
    let namespace = call.text(0)?.into_owned();
    if namespace.is_empty() {
        return Err(Code::FOQM0001.error("a module's namespace cannot be empty"));
    }
    let options = Options::of(call, 1);
    if let Some(version) = options
        .get("xquery-version", "xs:decimal")?
        .and_then(|version| version.first())
        && version.as_atomic().and_then(Atomic::as_double) > Some(3.1)
    {
        return Err(Code::FOQM0006.error("only XQuery up to 3.1 is supported"));
    }
    named_values(&options, "vendor-options")?;
    let locations = options
        .get("location-hints", "xs:string*")?
        .unwrap_or_default();
    let request = ModuleRequest {
        namespace,
        locations: locations
            .iter()
            .map(|hint| Ok(hint.string_value()?.into_owned()))
            .collect::<Result<_>>()?,
        context_item: options
            .get("context-item", "item()?")?
            .and_then(|item| item.first()),
        variables: named_values(&options, "variables")?,
    };
    call.context.load_module(request).map(Sequence::one)
}

/// The entries of an option that maps names to values.
fn named_values(options: &Options, option: &str) -> Result<Vec<(QName, Sequence)>> {
    let Some(Item::Map(map)) = options
        .get(option, "map(*)")?
        .and_then(|value| value.first())
    else {
        return Ok(Vec::new());
    };
    let entry = |(key, value): (&Atomic, &Sequence)| match key {
        Atomic::QName(name) => Ok((name.clone(), value.clone())),
        _ => Err(Code::XPTY0004.error(format!(
            "the keys of the option {option} must be of type xs:QName"
        ))),
    };
    map.iter().map(entry).collect()
}
