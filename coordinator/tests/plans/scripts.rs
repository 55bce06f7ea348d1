//! Runs `scripts/` on the documents of `library/`.
//!
//! A case is a query on one line, and below it, indented, what must hold:
//!
//! ```text
//! gives A | B    the items, with the plan, without it, and as `explain` prints the query
//! error CODE     the error, likewise
//! steps N        instead of those: the query is only explained, and its plan has so many steps
//! reads N        the plan reads no more documents
//! rules A B      these rules fire
//! not A B        these do not
//! note WORDS     the plan gives a reason with these words
//! ```

use std::collections::BTreeSet;

use tamarack_node::Settings;

use crate::database::Database;

const SCRIPTS: [&str; 6] = [
    include_str!("scripts/filters.txt"),
    include_str!("scripts/rewrites.txt"),
    include_str!("scripts/consumers.txt"),
    include_str!("scripts/search.txt"),
    include_str!("scripts/idioms.txt"),
    include_str!("scripts/updates.txt"),
];

pub type Case = (&'static str, Vec<(&'static str, &'static str)>);

pub fn cases(scripts: &[&'static str]) -> Vec<Case> {
    let mut cases: Vec<Case> = Vec::new();
    for line in scripts.iter().flat_map(|script| script.lines()) {
        match line.strip_prefix("  ") {
            Some(expectation) => cases
                .last_mut()
                .unwrap()
                .1
                .push(expectation.split_once(' ').unwrap_or((expectation, ""))),
            None if line.is_empty() || line.starts_with('#') => {}
            None => cases.push((line, Vec::new())),
        }
    }
    cases
}

pub fn faults(database: &Database, (query, expectations): &Case) -> Vec<String> {
    let plan = database.explain(query, false);
    let (mut answers, mut documents_read) = (Vec::new(), 0);
    match expectations.first() {
        Some(("gives" | "error", _)) => {
            let planned = database.ask(query, false);
            documents_read = planned.documents_read;
            answers = vec![
                planned.items,
                database.ask(query, true).items,
                database.ask(&plan.optimized_query, true).items,
            ];
        }
        // Running an update would change what the other cases find. Its printed form must compile.
        Some(("steps", _)) => drop(database.explain(&plan.optimized_query, false)),
        _ => panic!("{query} has no answer"),
    }
    let fired = |rule: &str| plan.rules.iter().any(|name| name == rule);
    let holds = |(kind, value): &&(&str, &str)| match *kind {
        "gives" => answers.iter().all(|answer| {
            answer
                .as_ref()
                .is_ok_and(|items| items.join(" | ") == *value)
        }),
        "error" => answers
            .iter()
            .all(|answer| answer.as_ref().is_err_and(|code| code == value)),
        "steps" => plan.steps.len() == value.parse::<usize>().unwrap(),
        "reads" => documents_read <= value.parse().unwrap(),
        "rules" => value.split(' ').all(fired),
        "not" => value
            .split(' ')
            .all(|rule| tamarack_planner::RULES.contains(&rule) && !fired(rule)),
        "note" => plan.text.contains(value),
        _ => false,
    };
    let report = |(kind, value): &(&str, &str)| {
        format!(
            "{query}\n  expected: {kind} {value}\n  got {answers:?}, reading {}\n{}",
            documents_read, plan.text
        )
    };
    expectations
        .iter()
        .filter(|expectation| !holds(expectation))
        .map(report)
        .collect()
}

fn run(shards: u32, settings: Settings) {
    let database = Database::load("tests/plans/library", "", shards, settings);
    let faults: Vec<_> = cases(&SCRIPTS)
        .iter()
        .flat_map(|case| faults(&database, case))
        .collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn cases_hold_on_one_shard() {
    run(1, Settings::default());
}

#[test]
fn cases_hold_on_several_shards_with_tiny_fragments() {
    run(
        3,
        Settings {
            segments: crate::database::TINY_BLOCKS,
            ..Settings::default()
        },
    );
}

#[test]
fn every_rule_has_a_case() {
    let cases = cases(&[&SCRIPTS[..], &crate::declared::SCRIPTS].concat());
    let expectations = cases.iter().flat_map(|(_, expectations)| expectations);
    let named: BTreeSet<_> = expectations
        .filter(|(kind, _)| *kind == "rules")
        .flat_map(|(_, rules)| rules.split(' '))
        .collect();
    let unnamed = tamarack_planner::RULES
        .iter()
        .filter(|rule| !named.contains(*rule));
    assert_eq!(unnamed.collect::<Vec<_>>(), Vec::<&&str>::new());
}

#[test]
fn a_slow_test_stops_at_the_first_nodes_that_pass() {
    let database = Database::load("../demo/survey", "plot", 1, Settings::default());
    for query in [
        "string((/plot[deep-equal(site, site)])[2]/@id)",
        "exists(/plot[deep-equal(site, site)])",
    ] {
        let planned = database.ask(query, false);
        assert_eq!(planned.items, database.ask(query, true).items);
        assert_eq!(planned.items.unwrap().len(), 1);
        assert!(planned.documents_read <= 8, "{query}");
    }
}

#[test]
fn analyze_measures_each_step() {
    let database = Database::load("tests/plans/library", "", 3, Settings::default());
    let plan = database.explain("count(//tag), /book[@lang = 'en']", true);
    let measured: Vec<_> = plan
        .steps
        .iter()
        .filter_map(|step| step.stats)
        .map(|stats| (stats.runs, stats.candidates, stats.documents_read))
        .collect();
    assert_eq!(measured, [(1, 9, 0), (1, 4, 4)]);
    assert_eq!(
        plan.stats
            .map(|stats| (stats.results, stats.documents_read)),
        Some((5, 4))
    );
}

#[test]
fn long_and_deep_queries_are_planned_or_run_as_written() {
    let database = Database::load("tests/plans/library", "", 3, Settings::default());
    let alternatives = (0..400)
        .map(|number| format!("@id = 'b{number}'"))
        .collect::<Vec<_>>()
        .join(" or ");
    let nested = format!("{}title{}", "self::*[".repeat(150), "]".repeat(150));
    let doubled = (0..40)
        .map(|number| format!("let $v{} := ($v{number} | $v{number})", number + 1))
        .collect::<String>();
    let unions = "(. | .)/".repeat(40);
    for query in [
        format!("count(/book[{unions}.])"),
        format!("count(/book[{alternatives}])"),
        format!("count(/book[{nested}])"),
        format!("let $v0 := /book {doubled} return count($v40)"),
    ] {
        assert_eq!(database.ask(&query, false).items, Ok(vec!["6".to_owned()]));
    }
}

#[test]
fn explain_expects_what_is_read() {
    let database = Database::load("tests/plans/library", "", 3, Settings::default());
    // One blurb is too long for the index of values, and no word is implied.
    for (query, is_exact, reads) in [
        ("count(/book[@lang = 'en'])", true, 0),
        ("/book[@lang = 'en']", true, 4),
        ("count(/book[string-length(blurb) > 40])", false, 1),
    ] {
        let plan = database.explain(query, false);
        let step = &plan.steps[0];
        assert_eq!(database.ask(query, false).documents_read, reads, "{query}");
        assert_eq!(step.expected_documents_read, Some(reads), "{query}");
        assert_eq!(
            (step.exact, plan.text.contains("remedy")),
            (is_exact, !is_exact)
        );
    }
}
