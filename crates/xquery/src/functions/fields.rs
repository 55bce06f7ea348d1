//! The values of declared fields: `tk:key`, and `tk:computed`, which a planner puts in place of a
//! field's own expression.
//!
//! The field's expression may fail only after giving all the items that its consumer needs. So
//! `tk:computed(...)` is compiled as `tk:deferred(...) ! tk:raise(.)`, which raises the error only
//! when the consumer reaches it.

use super::call::Call;
use super::nodes::in_document_order;
use super::registry::Registry;
use crate::error::{Code, Error, Result};
use crate::value::{Atomic, FieldView, Item, Sequence, SequenceBuilder, declarations_of, no_field};

pub(super) fn register(registry: &mut Registry) {
    registry.add("tk:key(node()*, xs:string) as item()*", key);
    registry.add(
        "tk:deferred(node()*, xs:string, xs:integer) as item()*",
        |call| {
            let part = (call.integer(2).unwrap_or(0) as usize).wrapping_sub(1);
            field(call, FieldView::Computed(part, call.context.timezone()))
        },
    );
    registry.add(
        "tk:computed(node()*, xs:string, xs:integer) as xs:anyAtomicType*",
        |_| Err(Code::XPST0017.error("tk:computed can be called by its name only")),
    );
    registry.add("tk:raise(item()) as xs:anyAtomicType", raise);
}

fn raise(call: &mut Call) -> Result<Sequence> {
    let Some(Item::Array(error)) = call.arguments[0].first() else {
        return call.arguments[0].atomize();
    };
    match (
        error.get(1)?.atomize_optional()?,
        error.get(2)?.atomize_optional()?,
    ) {
        (Some(Atomic::QName(code)), Some(message)) => {
            Err(Error::named(code, message.string_value()))
        }
        _ => Err(Code::XPTY0004.error("an array is raised only if it has a code and a message")),
    }
}

/// The nodes of a multipath field come as those of a path do: in document order, each once.
fn key(call: &mut Call) -> Result<Sequence> {
    let values = field(call, FieldView::Key)?;
    if call.arguments[0].len() < 2 || !values.iter().all(|item| item.as_node().is_some()) {
        return Ok(values);
    }
    let nodes = in_document_order(&values);
    Ok(nodes.into_iter().map(Item::from).collect())
}

fn field(call: &Call, view: FieldView) -> Result<Sequence> {
    let name = call.text(1)?;
    let mut values = SequenceBuilder::default();
    for item in &call.arguments[0] {
        if let Some(node) = item.as_node() {
            let declarations = declarations_of(node).ok_or_else(|| no_field(&name))?;
            values.append(declarations.field(node, &name, view)?)?;
        }
    }
    Ok(values.finish())
}
