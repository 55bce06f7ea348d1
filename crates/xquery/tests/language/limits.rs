//! Runaway queries end in `XPDY0130`, and say which limit ended them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tamarack_xquery::error::ErrorKind;
use tamarack_xquery::{Evaluation, Flow, NoDocuments, Options, Result, compile, parse};

use crate::with_query_stack;

fn count(query: &str, options: Options) -> Result<usize> {
    let program = compile(&parse(query)?)?;
    Evaluation::new(&program, &NoDocuments, options).count(None)
}

fn assert_ends(query: &str, options: Options, cause: &str) {
    let start: String = query.chars().take(100).collect();
    let error = count(query, options).expect_err(&start);
    assert_eq!(error.code_text(), "XPDY0130", "{start}: {error}");
    assert!(error.message().contains(cause), "{start}: {error}");
}

#[test]
fn endless_recursion_ends_and_cannot_be_caught() {
    with_query_stack(|| {
        for body in [
            "1 + local:f()",
            "1, local:f()",
            "<a>{local:f()}</a>",
            "try { local:f() } catch * { 1 }",
            "let $again := local:f() return -$again",
            "for-each(1, function($n) { local:f() })",
        ] {
            let query = format!("declare function local:f() {{ {body} }}; local:f()");
            assert_ends(&query, Options::default(), "nests too deeply");
        }
    });
}

#[test]
fn endless_loops_meet_the_deadline() {
    let doubled = "fold-left(1 to 100, [], function($array, $n) { [$array, $array] })";
    let many_words = "string-join((1 to 20000) ! 'fir ') contains text { (1 to 20000) ! string() }";
    for query in [
        format!("{many_words} any word"),
        format!("{many_words} any word occurs at least 1 times"),
        "declare function local:f($n) { local:f($n + 1) }; local:f(0)".to_owned(),
        "try { sum(1 to 1000000000000) } catch * { 0 }".to_owned(),
        "(1 to 1000000000000) = (-1000000000000 to 0)".to_owned(),
        "for tumbling window $w in 1 to 1000000000000 start when false() return 1".to_owned(),
        format!("array:flatten({doubled})"),
        format!("{doubled} ! deep-equal(., .)"),
        format!("map:find({doubled}, 1)"),
        format!("serialize({doubled}, map {{ 'method': 'json' }})"),
        format!("serialize({doubled}, map {{ 'method': 'adaptive' }})"),
    ] {
        let deadline = Some(Instant::now() + Duration::from_millis(50));
        assert_ends(
            &query,
            Options {
                deadline,
                ..Options::default()
            },
            "out of time",
        );
    }
}

#[test]
fn a_cancelled_query_stops_and_the_next_one_runs() {
    let program = compile(&parse("1 to 1000000000000").unwrap()).unwrap();
    let flag = Arc::new(AtomicBool::new(false));
    let options = Options {
        cancelled: Some(Arc::clone(&flag)),
        ..Options::default()
    };
    let outcome = Evaluation::new(&program, &NoDocuments, options).run(None, &mut |_| {
        flag.store(true, Ordering::Relaxed);
        Ok(Flow::Continue(()))
    });
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(
        count("(1 to 1000)[. > 1]", Options::default()).unwrap(),
        999
    );
}

#[test]
fn what_is_too_large_is_refused_before_it_is_begun() {
    let long = |text: &str| format!("string-join((1 to 300) ! '{}')", text.repeat(1000));
    for (query, cause) in [
        ("reverse(1 to 1000000000000)".to_owned(), "cannot be held"),
        ("array { 1 to 1000000000000 }".to_owned(), "cannot be held"),
        (
            "matches('a', '((a{1000}){1000}){1000}')".to_owned(),
            "too large",
        ),
        (format!("matches('a', {})", long("a")), "too large"),
        (
            format!("matches({}, '(a{{1,99}}){{1,99}}b')", long("a")),
            "counted repetitions",
        ),
        (
            format!(
                "{} contains text 'a.{{0,2000}}.*' using wildcards",
                long("a")
            ),
            "counted repetitions",
        ),
        (
            format!("format-integer(1, {})", long("0")),
            "a picture may have",
        ),
    ] {
        assert_ends(&query, Options::default(), cause);
    }
}

#[test]
fn a_regular_expression_stops_backtracking() {
    let query = format!(r"matches('{}', '^(a|aa)*\1b')", "a".repeat(1_100_000));
    assert_ends(&query, Options::default(), "backtracks too much");
}

/// The text before and after the middle of a query, both repeated.
const NESTINGS: [(&str, &str, &str); 12] = [
    ("(", "1", ")"),
    ("[", "1", "]"),
    ("-", "1", ""),
    ("", "1", " + 1"),
    ("", "1", "[1]"),
    ("", "1", " => abs()"),
    ("", "<a/>", "/."),
    ("<a>", "1", "</a>"),
    ("if (0) then 0 else ", "1", ""),
    ("for $a in 1 return ", "1", ""),
    ("function() { ", "1", " }"),
    ("``[`{", "1", "}`]``"),
];

#[test]
fn a_query_may_nest_deeply_but_not_without_bound() {
    with_query_stack(|| {
        for (before, middle, after) in NESTINGS {
            let nested = |depth| format!("{}{middle}{}", before.repeat(depth), after.repeat(depth));
            let printed = parse(&nested(600)).expect(before).to_string();
            assert_eq!(count(&printed, Options::default()).expect(before), 1);
            assert_ends(&nested(100_000), Options::default(), "deep");
        }
        let bindings = "$a := 1, ".repeat(1500);
        let listed = format!("let {bindings} $b := (let {bindings} $b := 1 return $b) return $b");
        assert_ends(&listed, Options::default(), "2000 deep");
        let attributes: String = (0..100_000)
            .map(|number| format!(" a{number}=''"))
            .collect();
        assert_ends(
            &format!("<a{attributes}/>"),
            Options::default(),
            "attributes",
        );
    });
}

#[test]
fn clauses_that_follow_a_nested_expression_check_the_stack() {
    with_query_stack(|| {
        let closing = format!(") {} return $a", "where 1 ".repeat(1000));
        let query = format!(
            "{}1{}",
            "let $a as item() := (".repeat(50),
            closing.repeat(50)
        );
        let options = Options {
            stack_size: 1 << 20,
            ..Options::default()
        };
        assert_ends(&query, options, "nests too deeply");
    });
}

/// Runs on an ordinary stack: nothing that reads, compares, writes or drops a value recurses.
#[test]
fn values_may_nest_to_any_depth() {
    let query =
        "let $deep := fold-left(1 to 30000, 0, function($inner, $n) { map { 'k': [$inner] } })
        let $text := serialize($deep, map { 'method': 'json' })
        return 1[deep-equal($deep, parse-json($text))][xml-to-json(json-to-xml($text)) = $text]";
    assert_eq!(count(query, Options::default()).unwrap(), 1);
}
