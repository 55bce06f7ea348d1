//! Queries that differ only in their literals, and so share a plan.

use tamarack_node::Settings;
use tamarack_proto::v1::QueryRequest;

use crate::database::Database;

fn library() -> Database {
    Database::load("tests/plans/library", "", 3, Settings::default())
}

#[test]
fn each_query_is_answered_for_its_own_literals() {
    let database = library();
    for (form, literals) in [
        ("/book[@lang = ?]/string(@id)", ["'en'", "'de'", "''"]),
        ("count(/book[price > ?])", ["8", "30", "12.4"]),
        (
            "/book[starts-with(title, ?)]/string(@id)",
            ["'W'", "'Salt'", "'salt'"],
        ),
        (
            "count(tk:search(/book, ?))",
            ["'salt'", "'apple -pruning'", "'\"old apple\"'"],
        ),
        (
            "doc(?)/book/string(title)",
            ["'b1.xml'", "'b2.xml'", "'loans.xml'"],
        ),
        ("(//tag)[?]/string()", ["1", "4", "20"]),
        (
            "let $t := ? return /book[tag = $t]/string(@id)",
            ["'salt'", "'songs'", "'none'"],
        ),
    ] {
        let answers = literals.map(|literal| {
            let query = form.replace('?', literal);
            let planned = database.ask(&query, false);
            assert_eq!(planned.items, database.ask(&query, true).items, "{query}");
            planned.items.unwrap()
        });
        assert!(
            answers[0] != answers[1] && answers[1] != answers[2],
            "{form}"
        );
    }
}

#[test]
fn an_error_points_into_its_own_query() {
    let database = library();
    for language in ["en", "a longer literal"] {
        let error = |no_index| {
            let request = QueryRequest {
                text: format!("count(/book[@lang = '{language}']) idiv count(//missing)"),
                no_index,
                ..QueryRequest::default()
            };
            database.query(request).unwrap_err()
        };
        assert!(error(false).span.is_some());
        assert_eq!(error(false), error(true));
    }
}
