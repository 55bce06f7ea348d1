//! Which cases apply. A case is skipped only for a dependency that it declares, never by name.

use crate::catalog::Entry;

/// The optional features that Tamarack leaves out, and those that only XPath has. A case that needs
/// any other feature is run, whether or not it can pass.
const ABSENT_FEATURES: [&str; 9] = [
    "schemaImport",
    "schemaValidation",
    "typedData",
    "schema-location-hint",
    "staticTyping",
    "fn-transform-XSLT",
    "fn-transform-XSLT30",
    "namespace-axis",
    "xpath-1.0-compatibility",
];

/// The reason for which a case does not apply, if there is one.
pub fn unmet(dependencies: &[Entry]) -> Option<String> {
    let mut unmet = dependencies.iter().filter(|dependency| {
        let is_wanted = dependency.value("satisfied") != "false";
        holds(dependency.value("type"), dependency.value("value")) != is_wanted
    });
    if unmet
        .clone()
        .any(|dependency| dependency.value("type") == "spec")
    {
        return Some(OTHER_LANGUAGE.to_owned());
    }
    let dependency = unmet.next()?;
    let verb = if dependency.value("satisfied") == "false" {
        "needs the absence of"
    } else {
        "needs"
    };
    Some(format!(
        "{verb} {} {}",
        dependency.value("type"),
        dependency.value("value")
    ))
}

pub const OTHER_LANGUAGE: &str = "is for XPath or for an earlier XQuery";

fn holds(kind: &str, value: &str) -> bool {
    let is_any_of = |ours: &[&str]| value.split_whitespace().any(|token| ours.contains(&token));
    match kind {
        "spec" => is_any_of(&["XQ10+", "XQ30+", "XQ31+", "XQ31"]),
        "feature" => !ABSENT_FEATURES.contains(&value),
        "xml-version" => is_any_of(&["1.0", "1.0:5+"]),
        "xsd-version" => value == "1.1",
        "language" | "default-language" => value == "en",
        "calendar" => is_any_of(&["AD", "ISO"]),
        "revalidation" => value == "skip",
        "put" => is_any_of(&["document", "element"]),
        _ => true,
    }
}
