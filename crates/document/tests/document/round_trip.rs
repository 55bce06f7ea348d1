//! Random documents: what the writer gives, the reader takes back unchanged.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tamarack_document::reader::{Mode, parse};
use tamarack_document::{Builder, Kind, Node};

use crate::written;

#[derive(Clone, Debug)]
pub enum Event {
    Start {
        local: String,
        prefix: String,
        namespace: String,
        value: String,
    },
    End,
    Text(String),
    Comment(String),
    Instruction(String),
}

pub fn event() -> impl Strategy<Value = Event> {
    let text = "[a<>&\\]'\" \t\n\ré🌲\u{85}\u{FFFD}]{0,12}";
    let start = ("[aé_][b.1-]{0,2}", "[pq]?", "[u&\"]{1,2}", text);
    prop_oneof![
        start.prop_map(|(local, prefix, namespace, value)| Event::Start {
            local,
            prefix,
            namespace,
            value
        }),
        Just(Event::End),
        text.prop_map(Event::Text),
        "(-?[a<&\n]){0,4}".prop_map(Event::Comment),
        "([a<&?][a ?]{0,4})?".prop_map(Event::Instruction),
    ]
}

pub fn build(events: &[Event]) -> Node {
    let mut builder = Builder::new();
    builder.start_document();
    let root = builder.names_mut().intern("", "", "root");
    builder.start_element(root);
    for event in events {
        match event {
            Event::Start {
                local,
                prefix,
                namespace,
                value,
            } => {
                let name = builder.names_mut().intern(prefix, namespace, local);
                builder.start_element(name);
                builder.namespace(prefix, namespace);
                builder.attribute(if prefix.is_empty() { root } else { name }, value);
            }
            Event::End if builder.depth() > 2 => builder.end(),
            Event::End => {}
            Event::Text(text) => builder.text(text),
            Event::Comment(text) => builder.comment(text),
            Event::Instruction(data) => builder.processing_instruction("target", data),
        }
    }
    builder.finish().unwrap()
}

fn rows(document: &Node) -> Vec<(Kind, u32, String, String)> {
    let nodes = (0..document.row().size()).map(|pre| document.tree().node(pre).unwrap());
    let describe = |node: Node| {
        (
            node.kind(),
            node.row().size(),
            format!("{:?}", node.name()),
            node.value().to_owned(),
        )
    };
    nodes.map(describe).collect()
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_written_document_is_read_as_the_same_nodes(events in prop::collection::vec(event(), 0..30)) {
        let document = build(&events);
        let again = parse(&written(&document), Mode::Strict, None).unwrap();
        prop_assert_eq!(rows(&again), rows(&document));
    }
}
