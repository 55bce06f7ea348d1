//! A drawn query, with its variables and its timezone.

use std::fmt;

use fastrand::Rng;
use tamarack_proto::v1::{QueryRequest, Value, Variable};

use crate::derivation::Derivation;
use crate::grammar::GRAMMAR;

/// The external variables that the grammar declares: name, type, the rule that gives a value, and
/// whether there may be several or none.
const EXTERNALS: [(&str, &str, &str, bool); 6] = [
    ("text", "", "string", false),
    ("strings", "xs:string", "string", true),
    ("word", "xs:string", "word", false),
    ("number", "", "double-text", false),
    ("numbers", "xs:integer", "integer", true),
    ("date", "xs:date", "date", false),
];

#[derive(Clone, Debug)]
pub struct Query {
    pub text: Derivation,
    variables: Vec<Variable>,
    timezone_minutes: i32,
}

impl Query {
    pub fn draw(is_declared: bool, random: &mut Rng) -> Self {
        let flags = GRAMMAR.flag("odd") | GRAMMAR.flag("long");
        let rule = if is_declared && random.u32(..3) == 0 {
            "declared-query"
        } else {
            "query"
        };
        let text = GRAMMAR.draw(rule, flags, random);
        let written = text.to_string();
        let mut variables = Vec::new();
        for (name, value_type, rule, is_sequence) in EXTERNALS {
            if !written.contains(&format!("declare variable ${name} ")) {
                continue;
            }
            let count = if is_sequence { random.usize(..4) } else { 1 };
            let values = (0..count).map(|_| Value {
                r#type: value_type.to_owned(),
                text: GRAMMAR.draw(rule, 0, random).to_string(),
            });
            variables.push(Variable {
                name: name.to_owned(),
                values: values.collect(),
            });
        }
        Self {
            text,
            variables,
            timezone_minutes: [0, 0, 0, 0, 0, 60, -300, 840][random.usize(..8)],
        }
    }

    pub fn request(&self) -> QueryRequest {
        QueryRequest {
            text: self.text.to_string(),
            variables: self.variables.clone(),
            timezone_minutes: self.timezone_minutes,
            ..QueryRequest::default()
        }
    }
}

impl fmt::Display for Query {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", self.text)?;
        for Variable { name, values } in &self.variables {
            let values = values.iter();
            let values: Vec<_> = values
                .map(|value| format!("{}({:?})", value.r#type, value.text))
                .collect();
            writeln!(out, "  with ${name} := ({})", values.join(", "))?;
        }
        if self.timezone_minutes != 0 {
            writeln!(out, "  in the timezone {} minutes", self.timezone_minutes)?;
        }
        Ok(())
    }
}
