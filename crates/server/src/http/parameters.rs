//! The parameters in a URL, which set fields of a request as its body does.

use percent_encoding::percent_decode_str;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};
use serde_json::{Map, Value};

/// Each name with its value, in the order given.
pub fn parse(query: &str) -> Result<Vec<(String, String)>, String> {
    let decode = |text: &str| {
        let text = text.replace('+', " ");
        let decoded = percent_decode_str(&text).decode_utf8();
        decoded.ok().map(String::from)
    };
    let parameters = query.split('&').filter(|it| !it.is_empty());
    let decoded = parameters.map(|parameter| {
        let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
        (decode(name).zip(decode(value))).ok_or_else(|| format!("{name} is not UTF-8"))
    });
    decoded.collect()
}

pub fn given_twice(name: &str) -> String {
    format!("{name} is given twice, with different values")
}

/// Adds the parameters to the fields of a request in JSON. A list takes one item from each.
pub fn add_to(
    body: &mut Map<String, Value>,
    kind: &MessageDescriptor,
    parameters: Vec<(String, String)>,
) -> Result<(), String> {
    let field_named = |name: &str| {
        let field = kind.get_field_by_name(name);
        field.or_else(|| kind.get_field_by_json_name(name))
    };
    let mut fields: Vec<(FieldDescriptor, Vec<Value>)> = Vec::new();
    for (name, text) in parameters {
        let field = field_named(&name);
        let field = field.ok_or_else(|| format!("{} has no parameter {name:?}", kind.name()))?;
        let value = value_of(&field, text)?;
        match fields.iter_mut().find(|(known, _)| *known == field) {
            Some((_, values)) => values.push(value),
            None => fields.push((field, vec![value])),
        }
    }
    for (field, values) in fields {
        let mut values = match field.is_list() {
            true => vec![Value::Array(values)],
            false => values,
        };
        for name in [field.name(), field.json_name()] {
            values.extend(body.remove(name).filter(|value| !value.is_null()));
        }
        values.dedup_by_key(|value| as_text(value));
        let [value] = <[Value; 1]>::try_from(values).map_err(|_| given_twice(field.name()))?;
        body.insert(field.name().to_owned(), value);
    }
    Ok(())
}

/// In the JSON form of Protocol Buffers, a string can stand for any value but a boolean or a
/// message.
fn value_of(field: &FieldDescriptor, text: String) -> Result<Value, String> {
    let name = field.name();
    match field.kind() {
        Kind::Message(_) => Err(format!("{name} can be given in the body only")),
        Kind::Bool => {
            (text.parse().map(Value::Bool)).map_err(|_| format!("{name} must be true or false"))
        }
        _ => Ok(Value::String(text)),
    }
}

/// So that the number 3 and the string "3" are the same.
fn as_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
