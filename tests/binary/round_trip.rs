//! Random documents come back from storage as they went in, on any number of shards.

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::harness::Scratch;

/// Content as the writer spells it, so that equal documents are equal text.
fn content() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![
        "([a9 \t\né🌲\"']|&amp;|&lt;|&gt;|&#xD;){1,12}",
        "<!--(-?[a<&\n]){0,4}-->",
        "<\\?[ab]( [a<&][a ?]{0,4})?\\?>",
    ];
    leaf.prop_recursive(6, 80, 6, |inner| {
        element(prop::collection::vec(inner, 0..6))
    })
}

fn element(children: impl Strategy<Value = Vec<String>>) -> impl Strategy<Value = String> {
    let declarations = "( xmlns=\"[uv]\")?( xmlns:p=\"[uv]\")?";
    let attributes = "( a=\"([a1 'é]|&quot;|&#x9;|&#xA;){0,6}\")?( p:a=\"\")?( xml:lang=\"en\")?";
    ("(p:)?[abé]", declarations, attributes, children).prop_map(
        |(name, declarations, attributes, children)| match children.concat().as_str() {
            "" => format!("<{name}{declarations}{attributes}/>"),
            content => format!("<{name}{declarations}{attributes}>{content}</{name}>"),
        },
    )
}

#[test]
fn documents_are_the_same_after_storing() {
    let mut runner = TestRunner::deterministic();
    let content = content();
    let scratch = Scratch::new();
    let mut expected = String::new();
    for number in 0..120 {
        // Some are large enough to be cut into several fragments.
        let repeats = if number % 40 == 0 { 300 } else { 1 };
        let parts = (0..5).map(|_| content.new_tree(&mut runner).unwrap().current());
        let body = parts.collect::<String>().repeat(repeats);
        let document = format!("<!--{number}--><root xmlns:p=\"w\">{body}</root><?end?>");
        scratch.write(&format!("in/{number:03}.xml"), &document);
        expected += &format!("{document}\n");
    }
    for shards in ["1", "4"] {
        scratch
            .run(&["load", "in", "--collection", shards, "--shards", shards])
            .exits(0);
        let stored = scratch.output(&["query", "collection()", "--collection", shards]);
        assert_eq!(
            stored
                .lines()
                .zip(expected.lines())
                .find(|(got, wanted)| got != wanted),
            None
        );
        assert_eq!(stored.len(), expected.len());
    }
}
