//! Well-formedness, namespaces and DTDs: what is read, and what is refused with which words.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Arc;

use tamarack_document::reader::{ExternalFiles, Mode, Options, parse};

use crate::{assert_refused, in_mode, reread, written};

const ACCEPTED: &[(&str, &str)] = &[
    ("<a></a >", "<a/>"),
    ("<!--x--><?p  d ?><a/>\n<?q?>", "<!--x--><?p d ?><a/><?q?>"),
    (
        "<a b = 'x\"y' c=\"\t1\n\"/>",
        "<a b=\"x&quot;y\" c=\" 1 \"/>",
    ),
    (
        "<a b='&#9;&#xA;&#13;'>&#13;</a>",
        "<a b=\"&#x9;&#xA;&#xD;\">&#xD;</a>",
    ),
    ("<a>1\r\n2\r3\r\r\n</a>", "<a>1\n2\n3\n\n</a>"),
    (
        "<a>x<![CDATA[<&]]]>]] > &lt;&#x1F332;</a>",
        "<a>x&lt;&amp;]]] &gt; &lt;🌲</a>",
    ),
    (
        "<é·-1 ñ='\u{FFFD}'>\u{FEFF}</é·-1>",
        "<é·-1 ñ=\"\u{FFFD}\">\u{FEFF}</é·-1>",
    ),
    (
        "<p:a p:b='1' xmlns:p='u' xmlns='v'><c xmlns=''><p:d xmlns:p='w'/></c><e xml:lang='en'/></p:a>",
        "<p:a xmlns:p=\"u\" xmlns=\"v\" p:b=\"1\"><c xmlns=\"\"><p:d xmlns:p=\"w\"/></c><e xml:lang=\"en\"/></p:a>",
    ),
    (
        "<!DOCTYPE a [<!ENTITY i '1&#38;#60;'><!ENTITY o '<b c=\"&i;\">&i;</b>'><!ENTITY i '2'>]><a>&o;&i;</a>",
        "<a><b c=\"1&lt;\">1&lt;</b>1&lt;</a>",
    ),
    (
        "<!DOCTYPE a [<!ATTLIST a t NMTOKENS #IMPLIED d CDATA ' x ' k (l|m) ' l ' xmlns CDATA #FIXED 'u'>]><a t=' 1  2 '/>",
        "<a xmlns=\"u\" t=\"1 2\" d=\" x \" k=\"l\"/>",
    ),
    (
        "<!DOCTYPE a [<!ENTITY % p '<!ENTITY e \"x\">'> %p; <!--]>--><?p ]>?>]><a>&e;</a>",
        "<a>x</a>",
    ),
    (
        "<!DOCTYPE a PUBLIC 'p' 'absent.dtd' [<!ELEMENT a ((b|c)*,d?)+><!ELEMENT b (#PCDATA|c)*><!NOTATION n PUBLIC 'n'>]><a/>",
        "<a/>",
    ),
];

const REFUSED: &[(&str, &str)] = &[
    ("", "the input is empty"),
    ("<!--x-->", "no root element"),
    (
        "<a>\n <b>é</c></a>",
        "line 2, column 6: expected </b>, found </c>",
    ),
    ("<a><b>", "ends inside the element <b>"),
    ("<a><!-- x", "column 4: the input ends inside this comment"),
    ("<a b='1/><c/>", "'<' in an attribute value"),
    ("<a b=1/>", "expected a value in quotes, found '1'"),
    ("<a b='1'c='2'/>", "expected a space"),
    ("<a b='1' b='2'/>", "'b' is given twice"),
    (
        "<a xmlns:p='u' xmlns:q='u' p:b='' q:b=''/>",
        "same name and namespace",
    ),
    (
        "<a><b xmlns:p='u'/><p:c/></a>",
        "the prefix 'p' is not declared",
    ),
    ("<a xmlns:p=''/>", "cannot be bound to the empty string"),
    ("<a xmlns:xml='u'/>", "go only with each other"),
    ("<a:b:c/>", "not of the form name or prefix:name"),
    ("<1a/>", "a name cannot begin with '1'"),
    ("<a>x & y</a>", "column 6: a bare '&'"),
    ("<a>]]></a>", "']]>' in text"),
    ("<a>\u{1}</a>", "column 4: U+0001 is not a character"),
    ("<a>\u{FFFF}</a>", "U+FFFF is not a character"),
    ("<a>&#xD800;</a>", "&#xD800; is not a character"),
    ("<a><!-- -- --></a>", "'--' cannot stand inside a comment"),
    ("<a/>x", "text cannot stand after the root"),
    ("<a/><a/>", "--split"),
    (
        "\n<?xml version='1.0'?><a/>",
        "must be the very first thing",
    ),
    ("<a>&nbsp;</a>", "the entity &nbsp; is not declared"),
    (
        "<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>",
        "'a.dtd', which was not read; --dtd",
    ),
    (
        "<!DOCTYPE a [<!ENTITY e SYSTEM 'e.xml'>]><a>&e;</a>",
        "&e; is in the file 'e.xml'",
    ),
    (
        "<!DOCTYPE a [<!ENTITY % p SYSTEM 'p'>%p;<!ENTITY e 'x'>]><a>&e;</a>",
        "&e; is not declared",
    ),
    (
        "<!DOCTYPE a [<!ENTITY e '&f;'><!ENTITY f '&e;'>]><a>&e;</a>",
        "&e; refers to itself",
    ),
    (
        "<!DOCTYPE a [<!ENTITY e '&e;'>]><a b='&e;'/>",
        "&e; refers to itself",
    ),
    (
        "<!DOCTYPE a [<!ENTITY e '<b>'>]><a>&e;</b></a>",
        "ends inside the element <b> (in &e;)",
    ),
    (
        "<!DOCTYPE a [<!ENTITY e '</a>'>]><a>&e;",
        "has no start tag (in &e;)",
    ),
    (
        "<!DOCTYPE a [<!ELEMENT a (b,c|d)>]><a/>",
        "expected ')', found '|'",
    ),
];

#[test]
fn well_formed_input_is_read() {
    for (input, expected) in ACCEPTED {
        assert_eq!(
            reread(input.as_bytes(), &Options::default()).as_deref(),
            Ok(*expected)
        );
    }
}

#[test]
fn malformed_input_is_refused_with_place_and_cause() {
    for (input, expected) in REFUSED {
        assert_refused(reread(input.as_bytes(), &Options::default()), expected);
    }
}

#[test]
fn it_does_not_matter_where_the_input_is_cut_into_reads() {
    // The first bytes are always read together, to find the encoding.
    let padding = "\n".repeat(600);
    for (input, _) in ACCEPTED.iter().chain(REFUSED) {
        let padded = format!("{padding}{input}").into_bytes();
        let whole = reread(&padded[..], &Options::default());
        for cut in padding.len()..padded.len() {
            let (before, after) = padded.split_at(cut);
            assert_eq!(
                reread(before.chain(after), &Options::default()),
                whole,
                "{input} at {cut}"
            );
        }
    }
}

#[test]
fn places_are_right_far_into_an_input() {
    let input = format!(
        "<a>{}{}<</a>",
        "<b>é</b>\r\n".repeat(20_000),
        "ü".repeat(70_000)
    );
    assert_refused(
        reread(input.as_bytes(), &Options::default()),
        "line 20001, column 70002:",
    );
}

#[test]
fn other_formats_are_named() {
    for (input, expected) in [
        (&b" {\"a\": 1}"[..], "looks like JSON"),
        (b"<!doctype html><p>x", "looks like HTML"),
        (b"<html><body><br></body></html>", "looks like HTML"),
        (b"\x1F\x8B\x08\x00", "looks like gzip"),
    ] {
        assert_refused(reread(input, &in_mode(Mode::Forgiving)), expected);
    }
}

#[test]
fn fragments_need_no_root() {
    let fragment = |text| {
        parse(text, Mode::Fragment, None)
            .map(|node| written(&node))
            .map_err(|error| error.cause)
    };
    assert_eq!(fragment("").as_deref(), Ok(""));
    assert_eq!(
        fragment("<?xml encoding='utf-16'?> a<b/><c/>]").as_deref(),
        Ok(" a<b/><c/>]")
    );
    assert_refused(
        fragment("<!DOCTYPE a><a/>"),
        "must begin a comment or a CDATA section",
    );
    assert_refused(
        fragment("<?xml version='1.0'?><a/>"),
        "must name its encoding",
    );
}

#[test]
fn declared_identifiers_are_marked() {
    let input =
        "<!DOCTYPE a [<!ATTLIST a i ID #REQUIRED r IDREFS #IMPLIED>]><a i='x' r='x' o='x'/>";
    let element = parse(input, Mode::Strict, None)
        .unwrap()
        .tree()
        .node(1)
        .unwrap();
    let marks = element
        .attributes()
        .map(Result::unwrap)
        .map(|node| (node.is_id(), node.is_idrefs()));
    assert_eq!(
        marks.collect::<Vec<_>>(),
        [(true, false), (false, true), (false, false)]
    );
}

#[test]
fn an_inner_element_is_written_with_the_namespaces_in_scope() {
    let input = "<a xmlns='u' xmlns:p='v' xmlns:q='w'><b xmlns='' xmlns:q='x' p:c='1'/></a>";
    let inner = parse(input, Mode::Strict, None)
        .unwrap()
        .tree()
        .node(5)
        .unwrap();
    assert_eq!(
        written(&inner),
        "<b xmlns:p=\"v\" xmlns:q=\"x\" p:c=\"1\"/>"
    );
}

struct Folder(BTreeMap<&'static str, &'static str>);

impl ExternalFiles for Folder {
    fn read(&self, path: &str) -> Result<Vec<u8>, String> {
        let text = self.0.get(path).ok_or("there is no such file")?;
        Ok(text.as_bytes().to_vec())
    }
}

#[test]
fn external_declarations_and_entities_are_read_when_files_are_given() {
    let folder = Folder(BTreeMap::from([
        (
            "dtd/main.dtd",
            "<?xml encoding='utf-8'?><!ENTITY % more SYSTEM 'more.ent'>%more;\
             <![%draft;[<!ENTITY state 'draft'><![INCLUDE[ ]]>]]>\
             <![ INCLUDE [<!ENTITY state 'final %year;'>]]><!ATTLIST a %shared; c CDATA '%year;'>",
        ),
        (
            "dtd/more.ent",
            "<!ENTITY % draft 'IGNORE'><!ENTITY % year '2020'>\
             <!ENTITY % shared 'b CDATA \"1\"'><!ENTITY part SYSTEM 'part.xml'>",
        ),
        ("dtd/part.xml", "<p>&state;</p>\r\n"),
        ("broken.dtd", "\n<!ATTLIST a b WORDS #IMPLIED>"),
    ]));
    let options = Options {
        external_files: Some(Arc::new(folder)),
        ..Options::default()
    };
    let read = |dtd| {
        reread(
            format!("<!DOCTYPE a SYSTEM '{dtd}'><a>&part;</a>").as_bytes(),
            &options,
        )
    };
    assert_eq!(
        read("dtd/main.dtd").as_deref(),
        Ok("<a b=\"1\" c=\"%year;\"><p>final 2020</p>\n</a>")
    );
    assert_refused(
        read("broken.dtd"),
        "not an attribute type (in line 2 of 'broken.dtd')",
    );
    assert_refused(
        read("absent.dtd"),
        "'absent.dtd', which cannot be read: there is no such file",
    );
}
