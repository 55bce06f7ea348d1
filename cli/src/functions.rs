//! The built-in functions, for the console and the shell to complete.

use serde::Serialize;
use tamarack_xquery::functions::{names, overloads};
use tamarack_xquery::syntax::namespaces::{ARRAY, FN, MAP, MATH, TK};

const PREFIXES: [(&str, &str); 5] = [
    (FN, ""),
    (MAP, "map:"),
    (ARRAY, "array:"),
    (MATH, "math:"),
    (TK, "tk:"),
];

#[derive(Serialize)]
pub struct Function {
    /// As a query writes it.
    pub name: String,
    /// The parameters and the result of its longest form.
    pub signature: String,
}

/// By name.
pub fn all() -> Vec<Function> {
    let described = names().filter_map(|name| {
        let (_, prefix) = PREFIXES.iter().find(|(uri, _)| *uri == name.namespace())?;
        let longest = overloads(name).last()?;
        let parameters: Vec<_> = longest.parameters.iter().map(|it| it.text).collect();
        Some(Function {
            name: format!("{prefix}{}", name.local()),
            signature: format!("({}) as {}", parameters.join(", "), longest.result.text),
        })
    });
    let mut functions: Vec<_> = described.collect();
    functions.sort_by(|one, other| one.name.cmp(&other.name));
    functions
}
