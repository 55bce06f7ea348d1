//! A search string and, after the first line feed, a text to search. The string is refused, or can
//! match, rank and highlight. Highlighting keeps the text, and a search without its phrases misses nothing.

#![no_main]

use libfuzzer_sys::fuzz_target;
use tamarack_document::{Builder, Node, QName};
use tamarack_xquery::search::SearchString;

/// Tabs cut the text into the attribute, the elements and the mixed content of one element.
fn note(text: &str) -> Node {
    let mut builder = Builder::new();
    let [note, id, title, bold] =
        ["note", "id", "title", "b"].map(|name| builder.names_mut().intern("", "", name));
    let mut parts = text.split('\t');
    builder.start_element(note);
    builder.attribute(id, parts.next().unwrap_or_default());
    for (part, name) in parts.zip([Some(title), None, Some(bold), None].into_iter().cycle()) {
        let Some(name) = name else {
            builder.text(part);
            continue;
        };
        builder.start_element(name);
        builder.text(part);
        builder.end();
    }
    builder.finish().unwrap()
}

fuzz_target!(|input: &str| {
    let (string, text) = input.split_once('\n').unwrap_or((input, input));
    let Ok(search) = SearchString::parse(string, &Default::default()) else {
        return;
    };
    search.word_query();
    let note = note(text);
    if search.matches(&note, 0).unwrap() {
        assert!(search.without_phrases().matches(&note, 0).unwrap());
    }
    let statistics = search.statistics([&note].into_iter(), || Ok(())).unwrap();
    assert!(search.score(&note, &statistics).unwrap().is_finite());
    let marked = search
        .highlight(&note, &QName::unqualified("mark"))
        .unwrap();
    let kept: String = marked
        .iter()
        .map(|node| node.string_value().unwrap())
        .collect();
    assert_eq!(kept, note.string_value().unwrap());
});
