//! Runs the examples of the manual's pages on queries and on declared indexes.

use tamarack_node::Settings;
use tamarack_proto::v1::FilePiece;

use crate::database::Database;

const PAGE: &str = include_str!("../../../docs/queries.md");

fn survey() -> Database {
    Database::load("../demo/survey", "plot", 3, Settings::default())
}

fn blocks(page: &'static str, language: &str) -> Vec<&'static str> {
    let blocks = page.split("```").skip(1).step_by(2);
    blocks
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'))
        .collect()
}

/// Gives the number of items, and of documents read.
fn check(database: &Database, query: &str) -> (u64, u64) {
    let planned = database.ask(query, false);
    assert_eq!(planned.items, database.ask(query, true).items, "{query}");
    let items = planned
        .items
        .unwrap_or_else(|code| panic!("{query}: {code}"));
    assert!(!items.is_empty() && items != ["0"], "{query} finds nothing");
    (items.len() as u64, planned.documents_read)
}

#[test]
fn the_table_says_what_each_form_reads() {
    let database = survey();
    let documents = database.ask("collection()", true).documents_read;
    let rows = PAGE
        .lines()
        .map(|line| line.split(" | ").collect::<Vec<_>>());
    let mut checked = 0;
    for row in rows.filter(|row| row.len() == 4 && row[1].starts_with('`')) {
        let query = row[1].trim_matches('`');
        let (items, read) = check(&database, query);
        match row[3].trim_end_matches(" |") {
            "nothing" => assert_eq!(read, 0, "{query}"),
            "the results" => assert!(read <= items, "{query} read {read}"),
            "candidates" => assert!(read < documents / 2, "{query} read {read}"),
            other => panic!("{query} reads {other}?"),
        }
        checked += 1;
    }
    assert!(checked > 20);
}

#[test]
fn examples_run_and_their_plans_are_as_shown() {
    let database = survey();
    let examples = blocks(PAGE, "xquery");
    let plans: Vec<_> = examples
        .iter()
        .map(|query| database.explain(query, false).text)
        .collect();
    for query in examples {
        check(&database, query);
    }
    let shown = blocks(PAGE, "text");
    assert!(!shown.is_empty());
    for shown in shown {
        assert!(
            plans.iter().any(|plan| plan.contains(shown)),
            "{shown}\nis in none of\n{}",
            plans.join("\n")
        );
    }
}

#[test]
fn the_example_of_declared_indexes_reads_nothing() {
    let page = include_str!("../../../docs/indexes.md");
    let order = |serial, price| {
        format!("<order branch='north' serial='{serial}'><line qty='2' price='{price}'/></order>")
    };
    let piece = FilePiece {
        uri: "orders".to_owned(),
        data: format!(
            "<all>{}{}</all>",
            order(501, "9,50"),
            order(502, "1.234,50")
        )
        .into(),
        last: true,
        ..FilePiece::default()
    };
    let database = Database::empty(Settings::default());
    database.apply(blocks(page, "toml").concat());
    database.add(vec![piece], "order", 0);
    let query = blocks(page, "xquery").concat();
    assert_eq!(check(&database, &query), (3, 0));
    assert_eq!(
        database.ask(&query, false).items.unwrap(),
        ["1", "502", "501"]
    );
}
