//! The adaptive method, which writes any item, mostly as the XQuery that would make it.

use tamarack_document::QName;
use tamarack_document::writer::write_node;

use super::characters::EscapeContext;
use super::{Method, Parameters, markup};
use crate::error::Result;
use crate::limits::check_string_length;
use crate::syntax::namespaces::{ARRAY, FN, MAP, MATH, XS};
use crate::value::{Atomic, Item, Sequence, check_item_count};

enum PendingOutput {
    Punctuation(&'static str),
    Value(Sequence),
}

pub(super) fn write(item: &Item, parameters: &Parameters, output: &mut String) -> Result<()> {
    let mut pending = vec![PendingOutput::Value(item.clone().into())];
    while let Some(step) = pending.pop() {
        check_string_length(output.len())?;
        let value = match step {
            PendingOutput::Value(value) => value,
            PendingOutput::Punctuation(text) => {
                output.push_str(text);
                continue;
            }
        };
        match value.as_single() {
            Some(Item::Atomic(value)) => {
                parameters.expand(&literal(value), EscapeContext::Raw, output)?
            }
            Some(Item::Node(node)) if node.kind().is_attribute_or_namespace() => {
                write_node(node, output)?
            }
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
                        PendingOutput::Value(key.clone().into()),
                        PendingOutput::Punctuation(":"),
                        PendingOutput::Value(value.clone()),
                    ]
                });
                schedule("map{", entries, "}", &mut pending);
            }
            Some(Item::Array(array)) => schedule(
                "[",
                array
                    .members()
                    .iter()
                    .map(|member| [PendingOutput::Value(member.clone())]),
                "]",
                &mut pending,
            ),
            None => {
                check_item_count(value.len())?;
                schedule(
                    "(",
                    value.iter().map(|item| [PendingOutput::Value(item.into())]),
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
    members: impl Iterator<Item = [PendingOutput; STEPS]>,
    closing: &'static str,
    pending: &mut Vec<PendingOutput>,
) {
    let start = pending.len();
    pending.push(PendingOutput::Punctuation(opening));
    for (index, member) in members.enumerate() {
        if index > 0 {
            pending.push(PendingOutput::Punctuation(","));
        }
        pending.extend(member);
    }
    pending.push(PendingOutput::Punctuation(closing));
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
