//! The JSON method. What is still to be written waits on a stack.

use foldhash::HashSet;

use super::characters::EscapeContext;
use super::{Parameters, markup, new_line};
use crate::error::{Code, Result, quoted};
use crate::limits::check_string_length;
use crate::value::{Atomic, Item, Map, Sequence, Text};

enum PendingOutput {
    Member {
        is_first: bool,
        key: Option<Text>,
        value: Sequence,
    },
    Close {
        bracket: char,
        is_empty: bool,
    },
}

pub(super) fn write(value: &Sequence, parameters: &Parameters, output: &mut String) -> Result<()> {
    let mut pending = vec![PendingOutput::Member {
        is_first: true,
        key: None,
        value: value.clone(),
    }];
    let mut depth = 0;
    while let Some(step) = pending.pop() {
        check_string_length(output.len())?;
        let (is_first, key, value) = match step {
            PendingOutput::Member {
                is_first,
                key,
                value,
            } => (is_first, key, value),
            PendingOutput::Close { bracket, is_empty } => {
                depth -= 1;
                if parameters.indents && !is_empty {
                    new_line(depth, output);
                }
                output.push(bracket);
                continue;
            }
        };
        if !is_first {
            output.push(',');
        }
        if parameters.indents && depth > 0 {
            new_line(depth, output);
        }
        if let Some(key) = key {
            write_string(&key, parameters, output)?;
            output.push_str(if parameters.indents { ": " } else { ":" });
        }
        let (brackets, members) = match value.as_single() {
            Some(Item::Map(map)) => (('{', '}'), entries(map, parameters)?),
            Some(Item::Array(array)) => (
                ('[', ']'),
                array
                    .members()
                    .iter()
                    .map(|member| (None, member.clone()))
                    .collect(),
            ),
            _ => {
                write_simple(&value, parameters, output)?;
                continue;
            }
        };
        depth += 1;
        output.push(brackets.0);
        pending.push(PendingOutput::Close {
            bracket: brackets.1,
            is_empty: members.is_empty(),
        });
        let members = members.into_iter().enumerate().rev();
        pending.extend(members.map(|(index, (key, value))| PendingOutput::Member {
            is_first: index == 0,
            key,
            value,
        }));
    }
    Ok(())
}

fn entries(map: &Map, parameters: &Parameters) -> Result<Vec<(Option<Text>, Sequence)>> {
    let mut seen = HashSet::default();
    let mut entries = Vec::with_capacity(map.len());
    for (key, value) in map.iter() {
        let key = key.to_text();
        if !parameters.allows_duplicate_names && !seen.insert(key.clone()) {
            return Err(Code::SERE0022.error(format!(
                "two keys of a map are both written as {}",
                quoted(&key)
            )));
        }
        entries.push((Some(key), value.clone()));
    }
    Ok(entries)
}

fn write_simple(value: &Sequence, parameters: &Parameters, output: &mut String) -> Result<()> {
    match value.as_single() {
        None if value.is_empty() => output.push_str("null"),
        None => {
            return Err(Code::SERE0023.error(format!(
                "JSON has no sequences: put these {} items in an array",
                value.len()
            )));
        }
        Some(Item::Atomic(number)) if number.is_nan() || is_infinite(number) => {
            return Err(Code::SERE0020.error(format!("JSON has no number {number}")));
        }
        Some(Item::Atomic(value)) if value.is_numeric() || matches!(value, Atomic::Boolean(_)) => {
            output.push_str(&value.string_value())
        }
        Some(Item::Atomic(value)) => write_string(&value.string_value(), parameters, output)?,
        Some(Item::Node(_)) => {
            let mut text = String::new();
            markup::write(
                value,
                &Parameters {
                    method: parameters.json_node_method,
                    ..Parameters::default()
                },
                &mut text,
            )?;
            write_string(&text, parameters, output)?;
        }
        Some(_) => return Err(Code::SERE0021.error("JSON has no functions")),
    }
    Ok(())
}

fn is_infinite(value: &Atomic) -> bool {
    matches!(value, Atomic::Double(_) | Atomic::Float(_))
        && value.as_double().is_some_and(f64::is_infinite)
}

fn write_string(text: &str, parameters: &Parameters, output: &mut String) -> Result<()> {
    output.push('"');
    parameters.expand(text, EscapeContext::JsonString, output)?;
    output.push('"');
    Ok(())
}
