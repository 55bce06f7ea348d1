//! The adaptive method, which writes any item, mostly as the XQuery that would make it.

use tamarack_document::QName;
use tamarack_document::writer::write_node;

use super::characters::Place;
use super::{Method, Parameters, markup};
use crate::error::Result;
use crate::limits::{ensure_room, ensure_string_room};
use crate::syntax::namespaces::{ARRAY, FN, MAP, MATH, XS};
use crate::value::{Atomic, Item, Sequence};

enum Step {
    Punctuation(&'static str),
    Value(Sequence),
}

pub(super) fn write(item: &Item, parameters: &Parameters, output: &mut String) -> Result<()> {
    let mut pending = vec![Step::Value(item.clone().into())];
    while let Some(step) = pending.pop() {
        ensure_string_room(output.len())?;
        let value = match step {
            Step::Value(value) => value,
            Step::Punctuation(text) => {
                output.push_str(text);
                continue;
            }
        };
        match value.as_single() {
            Some(Item::Atomic(value)) => parameters.expand(&literal(value), Place::Raw, output)?,
            Some(Item::Node(node)) if node.kind().is_property() => write_node(node, output)?,
            Some(Item::Node(_)) => markup::write(
                &value,
                &Parameters {
                    method: Method::Xml,
                    ..parameters.clone()
                },
                output,
            )?,
            Some(Item::Function(function)) => {
                let name = function
                    .name()
                    .map_or("(anonymous-function)".to_owned(), function_name);
                output.push_str(&format!("{name}#{}", function.arity()));
            }
            Some(Item::Map(map)) => {
                let entries = map.iter().map(|(key, value)| {
                    [
                        Step::Value(key.clone().into()),
                        Step::Punctuation(":"),
                        Step::Value(value.clone()),
                    ]
                });
                schedule("map{", entries, "}", &mut pending);
            }
            Some(Item::Array(array)) => schedule(
                "[",
                array
                    .members()
                    .iter()
                    .map(|member| [Step::Value(member.clone())]),
                "]",
                &mut pending,
            ),
            None => {
                ensure_room(value.len())?;
                schedule(
                    "(",
                    value.iter().map(|item| [Step::Value(item.into())]),
                    ")",
                    &mut pending,
                );
            }
        }
    }
    Ok(())
}

/// Puts a list in brackets on the stack, so that it comes off in order.
fn schedule<const STEPS: usize>(
    opening: &'static str,
    members: impl Iterator<Item = [Step; STEPS]>,
    closing: &'static str,
    pending: &mut Vec<Step>,
) {
    let start = pending.len();
    pending.push(Step::Punctuation(opening));
    for (index, member) in members.enumerate() {
        if index > 0 {
            pending.push(Step::Punctuation(","));
        }
        pending.extend(member);
    }
    pending.push(Step::Punctuation(closing));
    pending[start..].reverse();
}

fn literal(value: &Atomic) -> String {
    if let Some(text) = value.as_text() {
        return format!("\"{}\"", text.replace('"', "\"\""));
    }
    match value {
        Atomic::Boolean(value) => format!("{value}()"),
        Atomic::Double(number) if number.is_finite() => {
            let scientific = format!("{number:e}");
            if scientific.contains('.') {
                scientific
            } else {
                scientific.replace('e', ".0e")
            }
        }
        Atomic::Double(_) | Atomic::Integer(_) | Atomic::OtherInteger(..) | Atomic::Decimal(_) => {
            value.to_string()
        }
        Atomic::QName(name) => format!("Q{{{}}}{}", name.namespace(), name.local()),
        _ => format!("{}(\"{value}\")", value.atomic_type().primitive()),
    }
}

fn function_name(name: &QName) -> String {
    let prefix = match name.namespace() {
        FN => "fn",
        MATH => "math",
        MAP => "map",
        ARRAY => "array",
        XS => "xs",
        namespace => return format!("Q{{{namespace}}}{}", name.local()),
    };
    format!("{prefix}:{}", name.local())
}
