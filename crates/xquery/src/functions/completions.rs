//! The built-in functions, for the console and the shell to complete.

use super::{names, overloads};
use crate::syntax::namespaces::{ARRAY, FN, MAP, MATH, TK};

const PREFIXES: [(&str, &str); 5] = [
    (FN, ""),
    (MAP, "map:"),
    (ARRAY, "array:"),
    (MATH, "math:"),
    (TK, "tk:"),
];

pub struct Completion {
    /// The name as it is written in a query.
    pub name: String,
    /// The parameters and the result of its longest form.
    pub signature: String,
}

/// Sorted by name.
pub fn completions() -> Vec<Completion> {
    let described = names().filter_map(|name| {
        let (_, prefix) = PREFIXES.iter().find(|(uri, _)| *uri == name.namespace())?;
        let longest = overloads(name).last()?;
        let parameters: Vec<_> = longest.parameters.iter().map(|it| it.text).collect();
        Some(Completion {
            name: format!("{prefix}{}", name.local()),
            signature: format!("({}) as {}", parameters.join(", "), longest.result.text),
        })
    });
    let mut functions: Vec<_> = described.collect();
    functions.sort_by(|one, other| one.name.cmp(&other.name));
    functions
}
