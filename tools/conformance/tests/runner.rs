//! The runner itself, on a suite in which each assertion is once right and once wrong.

use std::fs;
use std::process::Command;

/// A query, an assertion that holds of it, and one that does not.
const CASES: &[(&str, &str, &str)] = &[
    ("1 = 1", "<assert-true/>", "<assert-false/>"),
    ("1 = 2", "<assert-false/>", "<assert-true/>"),
    ("()", "<assert-empty/>", "<not><assert-empty/></not>"),
    ("1, 2", "<assert-count>2</assert-count>", "<assert-empty/>"),
    (
        "1, 2",
        "<assert>$result[2] = 2</assert>",
        "<assert-count>3</assert-count>",
    ),
    (
        "1.0",
        "<assert-eq>1</assert-eq>",
        "<assert-eq>2</assert-eq>",
    ),
    (
        "1, 2",
        "<assert-deep-eq>1, 2</assert-deep-eq>",
        "<assert-deep-eq>2, 1</assert-deep-eq>",
    ),
    (
        "1, 2, 1",
        "<assert-permutation>2, 1, 1</assert-permutation>",
        "<assert-permutation>2, 2, 1</assert-permutation>",
    ),
    (
        "1",
        "<assert-type>xs:decimal</assert-type>",
        "<assert-type>xs:double</assert-type>",
    ),
    (
        "3",
        "<assert>$result gt 2</assert>",
        "<assert>$result gt 3</assert>",
    ),
    (
        "1, 2",
        "<assert-string-value>1 2</assert-string-value>",
        "<assert-string-value>12</assert-string-value>",
    ),
    (
        "element a { attribute b { 1 } }",
        "<assert-xml>&lt;a b='1'>&lt;/a></assert-xml>",
        "<assert-xml>&lt;a b='2'/></assert-xml>",
    ),
    (
        "1 div 0",
        "<error code='FOAR0001'/>",
        "<error code='FOAR0002'/>",
    ),
    ("1", "<not><assert-empty/></not>", "<error code='*'/>"),
    (
        "element a {}",
        "<serialization-matches>a/</serialization-matches>",
        "<serialization-matches>b/</serialization-matches>",
    ),
    (
        "attribute a {}",
        "<assert-serialization-error code='SENR0001'/>",
        "<assert-serialization-error code='SEPM0004'/>",
    ),
    (
        "1",
        "<any-of><assert-empty/><assert-eq>1</assert-eq></any-of>",
        "<all-of><assert-empty/><assert-eq>1</assert-eq></all-of>",
    ),
];

/// Runs a suite of these cases, and gives whether it succeeded and its report with single spaces.
fn run(cases: impl Iterator<Item = String>) -> (bool, String) {
    let suite = tempfile::tempdir().unwrap();
    let cases: String = cases
        .map(|case| format!("<test-case name='c'>{case}</test-case>"))
        .collect();
    let catalog = "<catalog><test-set name='s' file='s.xml'/></catalog>";
    fs::write(suite.path().join("catalog.xml"), catalog).unwrap();
    fs::write(
        suite.path().join("s.xml"),
        format!("<test-set>{cases}</test-set>"),
    )
    .unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_tamarack-conformance"))
        .arg(suite.path())
        .output()
        .unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    (
        output.status.success(),
        report.split_whitespace().collect::<Vec<_>>().join(" "),
    )
}

fn case(query: &str, assertion: &str) -> String {
    format!("<test>{query}</test><result>{assertion}</result>")
}

#[test]
fn right_results_pass() {
    let (succeeded, report) = run(CASES.iter().map(|(query, right, _)| case(query, right)));
    assert!(
        succeeded && report.contains(&format!("passed {} ", CASES.len())),
        "{report}"
    );
}

#[test]
fn wrong_results_and_wrong_codes_fail() {
    let (succeeded, report) = run(CASES.iter().map(|(query, _, wrong)| case(query, wrong)));
    assert!(
        !succeeded && report.contains(&format!("failed {} ", CASES.len())),
        "{report}"
    );
}

#[test]
fn a_query_sees_the_updates_of_the_one_before() {
    let putting = |name: &str| {
        let check = case("name(doc('new.xml')/*)", "<assert-eq>'a'</assert-eq>");
        format!("<test update='true'>put(element {name} {{}}, 'new.xml')</test>{check}")
    };
    let (_, report) = run(["a", "b"].into_iter().map(putting));
    assert!(
        report.contains("passed 1 ") && report.contains("failed 1 "),
        "{report}"
    );
}

#[test]
fn a_case_is_skipped_only_for_an_unsupported_feature() {
    let needing = |feature| {
        format!(
            "<dependency type='feature' value='{feature}'/>{}",
            case("1", "<assert-empty/>")
        )
    };
    let (_, report) = run(["schemaImport", "higherOrderFunctions"]
        .into_iter()
        .map(needing));
    assert!(
        report.contains("not applicable 1 1 needs feature schemaImport"),
        "{report}"
    );
    assert!(report.contains("failed 1 "), "{report}");
}
