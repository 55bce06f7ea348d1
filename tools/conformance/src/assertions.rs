//! Checking a result against each kind of assertion in the catalog's schema.

use tamarack_xquery::regex::Regex;
use tamarack_xquery::serialize::{Parameters, serialize, write_item};
use tamarack_xquery::value::{Atomic, Item, Sequence, lexical};
use tamarack_xquery::{Error, Result};

use crate::catalog::Entry;
use crate::execution::Execution;
use crate::same_xml::{Ignored, same_xml};

const LONGEST_EXCERPT: usize = 300;

/// The error says what was expected and what came instead.
pub fn check(assertion: &Entry, execution: &Execution<'_>) -> Result<(), String> {
    let problem = match holds(assertion, execution) {
        Ok(true) => return Ok(()),
        Err(error) if execution.result.is_ok() => format!(" (judging it: {error})"),
        _ => String::new(),
    };
    let found = match (&execution.result, execution.serialized()) {
        (Err(error), _) => error.to_string(),
        (_, Ok(text)) if describe(assertion).contains("serialization") => text,
        (Ok(result), _) => show(result),
    };
    Err(format!(
        "expected {}, found {}{problem}",
        excerpt(&describe(assertion)),
        excerpt(&found)
    ))
}

fn holds(assertion: &Entry, execution: &Execution<'_>) -> Result<bool> {
    let is_true = |inner| holds(inner, execution).unwrap_or(false);
    let result = || execution.result.clone();
    let text = &assertion.text;
    match assertion.name.as_str() {
        "any-of" => Ok(assertion.children.iter().any(is_true)),
        "all-of" => Ok(assertion.children.iter().all(is_true)),
        "not" => Ok(execution.result.is_ok() && !assertion.children.iter().any(is_true)),
        "error" | "assert-serialization-error" => {
            // Some cases of serialization expect their error as a plain one.
            let is_of_output =
                assertion.name != "error" || assertion.value("code").starts_with("SE");
            let error = if is_of_output {
                execution.serialized().err()
            } else {
                result().err()
            };
            Ok(error.is_some_and(|error| has_code(&error, assertion.value("code"))))
        }
        "assert" => execution.satisfies(text),
        "assert-true" | "assert-false" => {
            let wanted = Atomic::Boolean(assertion.name == "assert-true");
            Ok(result()?.as_single().and_then(Item::as_atomic) == Some(&wanted))
        }
        "assert-empty" => Ok(result()?.is_empty()),
        "assert-count" => Ok(text.trim().parse() == Ok(result()?.len())),
        "assert-type" => execution.satisfies(&format!("$result instance of {text}")),
        "assert-eq" => execution.satisfies(&format!(
            "count($result) = 1 and (deep-equal($result, ({text})) or $result = ({text}))"
        )),
        "assert-deep-eq" => execution.satisfies(&format!("deep-equal($result, ({text}))")),
        "assert-permutation" => execution.satisfies(&format!(
            "let $expected := ({text})
             return count($result) = count($expected) and (every $item in $expected satisfies
               count($result[deep-equal(., $item)]) = count($expected[deep-equal(., $item)]))"
        )),
        "assert-string-value" => {
            let values = result()?
                .iter()
                .map(|item| item.to_text())
                .collect::<Result<Vec<_>>>()?;
            let found = values.join(" ");
            let normalizes = matches!(assertion.value("normalize-space"), "true" | "1");
            Ok(if normalizes {
                lexical::collapse(&found) == lexical::collapse(text)
            } else {
                found == *text
            })
        }
        "assert-xml" => {
            let found = serialize(&result()?, &Parameters::default())?;
            same_xml(
                &found,
                &assertion.content().map_err(Error::storage)?,
                Ignored {
                    prefixes: assertion.value("ignore-prefixes") == "true",
                    // The expected results of updates are indented otherwise than their sources.
                    whitespace: execution.is_of_updates(),
                },
            )
        }
        "serialization-matches" => {
            let pattern = assertion.content().map_err(Error::storage)?;
            Regex::new(&pattern, assertion.value("flags"))?.is_match(&execution.serialized()?)
        }
        other => Err(Error::storage(format!("<{other}> is no known assertion"))),
    }
}

fn has_code(error: &Error, wanted: &str) -> bool {
    let code = error.code();
    wanted == "*"
        || wanted == error.code_text()
        || wanted == format!("Q{{{}}}{}", code.namespace(), code.local())
}

fn describe(assertion: &Entry) -> String {
    let inner: Vec<String> = assertion.children.iter().map(describe).collect();
    let detail = assertion
        .get("code")
        .or(assertion.get("file"))
        .unwrap_or(assertion.text.trim());
    format!("{}({detail}{})", assertion.name, inner.join(", "))
}

fn show(result: &Sequence) -> String {
    let mut text = String::from("(");
    for (index, item) in result.iter().take(LONGEST_EXCERPT).enumerate() {
        if index > 0 {
            text.push_str(", ");
        }
        if write_item(&item, &mut text).is_err() {
            text.push_str(&item.describe());
        }
    }
    text + ")"
}

fn excerpt(text: &str) -> String {
    text.chars()
        .take(LONGEST_EXCERPT)
        .collect::<String>()
        .replace('\n', "\\n")
}
