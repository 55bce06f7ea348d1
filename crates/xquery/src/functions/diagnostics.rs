//! Errors and diagnostics (chapter 3).

use super::call::Call;
use super::registry::Registry;
use crate::error::{Code, Error, Result};
use crate::value::{Atomic, Sequence};

/// How many items of a traced value are shown.
const TRACED_ITEMS: usize = 100;

pub(super) fn register(registry: &mut Registry) {
    registry
        .add(
            "error([xs:QName?], [xs:string], [item()*]) as item()*",
            error,
        )
        .flag(|flags| flags.has_effect = true);
    registry
        .add("trace(item()*, [xs:string]) as item()*", trace)
        .flag(|flags| flags.has_effect = true);
}

fn error(call: &mut Call) -> Result<Sequence> {
    let message = call
        .optional_text(1)?
        .unwrap_or("the query called fn:error".into());
    let error = match call.atomic(0) {
        Some(Atomic::QName(name)) => Error::named(name.clone(), message),
        _ => Code::FOER0000.error(message),
    };
    match call.arguments.get(2) {
        Some(value) => Err(error.with_value_id(call.context.keep_error_value(value.clone()))),
        None => Err(error),
    }
}

fn trace(call: &mut Call) -> Result<Sequence> {
    let value = &call.arguments[0];
    let mut line = call.text(1)?.into_owned();
    for (index, item) in value.iter().take(TRACED_ITEMS).enumerate() {
        if index > 0 {
            line.push_str(", ");
        } else if !line.is_empty() {
            line.push(' ');
        }
        line.push_str(
            &item
                .string_value()
                .unwrap_or_else(|_| item.describe().into()),
        );
    }
    if value.len() > TRACED_ITEMS {
        line.push_str(&format!(", ... ({} items)", value.len()));
    }
    call.context.trace(&line);
    Ok(value.clone())
}
