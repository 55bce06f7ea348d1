//! A short run of the generator.

use tamarack_generator::{Options, run};

#[test]
fn an_index_never_changes_an_answer() {
    let options = Options {
        seed: 1,
        queries: 2_000,
        threads: 2,
        queries_in_state: 50,
        documents: 7,
        trial: 0,
        failures: 1,
        shrink_seconds: 20,
    };
    let report = run(&options, &|_| {});
    assert!(report.has_passed(), "{report}");
    assert_eq!(report.queries, options.queries);

    // Agreement proves little if the queries are malformed, find nothing, or are not planned.
    let is_static = |code: &String| code.get(2..4) == Some("ST");
    assert!(!report.errors.keys().any(is_static), "{report}");
    assert!(report.raised_errors() * 10 < report.queries, "{report}");
    assert!(report.telling * 2 > report.queries, "{report}");
    assert!(report.indexed * 4 > report.queries * 3, "{report}");
    assert!(report.updates > 10 && report.past_queries > 10, "{report}");
    println!("{report}");
}
