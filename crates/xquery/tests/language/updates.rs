//! Updates of stored documents, which are read a fragment at a time, and of very large ones.

use std::rc::Rc;
use std::sync::Arc;

use tamarack_document::reader::{Options as ReadOptions, read_tree};
use tamarack_document::writer::write_node;
use tamarack_document::{
    Axis, Fragment, NameTable, Node, PiecedDocument, ReadError, Rows, SplicedDocument, Store,
    Table, Tree, TreeOrder,
};
use tamarack_xquery::error::ErrorKind;
use tamarack_xquery::value::Item;
use tamarack_xquery::{Change, Evaluation, Host, Options, Result, Updates, compile, parse};

const FRAGMENT_ROWS: u32 = 3;

/// One document, of which each call of `fn:doc` gives a new tree, and the most splices that are wanted.
#[derive(Clone)]
struct Stored(Arc<Table>, usize);

impl Store for Stored {
    fn fragment(&self, _: u32, index: u32) -> Result<Fragment, ReadError> {
        let first = index * FRAGMENT_ROWS;
        Ok(Fragment {
            table: Arc::clone(&self.0),
            first_row: first,
            first_node: first,
            len: FRAGMENT_ROWS.min(self.0.rows.len() - first),
        })
    }

    fn uri(&self, _: u32) -> Result<Arc<str>, ReadError> {
        Ok("d".into())
    }

    fn version(&self, _: u32) -> Result<Option<u64>, ReadError> {
        Ok(Some(1_700_000_000_000_001))
    }
}

impl Host for Stored {
    fn document(&self, _: &str) -> Result<Node> {
        let order = TreeOrder {
            collection: 0,
            sequence_number: 1,
            record: 0,
        };
        let cuts = (FRAGMENT_ROWS..self.0.rows.len()).step_by(FRAGMENT_ROWS as usize);
        let tree = Tree::stored(order, Rc::new(self.clone()), 0, Some(cuts.collect()));
        Ok(tree.node(0)?)
    }

    fn most_splices(&self, _: &Node) -> Result<usize> {
        Ok(self.1)
    }
}

impl PiecedDocument for Pieces {
    fn starts(&self) -> &[u32] {
        &self.1
    }

    fn piece(&self, index: usize) -> Result<Table, ReadError> {
        let (mut rows, names) = (Rows::default(), Arc::clone(&self.0.names));
        rows.append(&self.0.rows, self.1[index]..self.1[index + 1], |name| name);
        Ok(Table { rows, names })
    }
}

struct Pieces(Arc<Table>, Vec<u32>);

/// The document that the query's splices make, if it gives any.
fn spliced(xml: &str, query: &str) -> Option<Node> {
    let host = Stored(Arc::clone(&read(xml).fragment().table), 8);
    let program = compile(&parse(query).unwrap()).unwrap();
    let updates = Evaluation::new(&program, &host, Options::default()).updates(None);
    let [Change::Splice { splices, .. }] = &updates.unwrap().changes[..] else {
        return None;
    };
    let count = host.0.rows.len();
    let starts = (0..count).step_by(FRAGMENT_ROWS as usize).chain([count]);
    let old = Pieces(Arc::clone(&host.0), starts.collect());
    let new = SplicedDocument::new(&old, splices).unwrap().expect(query);
    let (mut rows, mut names) = (Rows::default(), NameTable::default());
    for index in 0..new.starts().len() - 1 {
        let piece = new.piece(index).unwrap();
        assert_eq!(rows.len(), new.starts()[index], "{query}");
        let rename = |name: u32| names.intern_name(&piece.names[name as usize]);
        rows.append(&piece.rows, 0..piece.rows.len(), rename);
    }
    let names = Arc::new(names.into_names());
    Tree::constructed(Arc::new(Table { rows, names }), None, None)
        .node(0)
        .ok()
}

fn read(xml: &str) -> Node {
    read_tree(xml.as_bytes(), &ReadOptions::default(), None, None).unwrap()
}

fn updates(xml: &str, query: &str, options: Options) -> Result<Updates> {
    let host = Stored(Arc::clone(&read(xml).fragment().table), 0);
    let program = compile(&parse(query)?)?;
    Evaluation::new(&program, &host, options).updates(None)
}

fn updated(xml: &str, query: &str) -> Node {
    match &updates(xml, query, Options::default()).unwrap().changes[..] {
        [Change::Replace { old, new }] if old.is_stored() && old.pre() == 0 => new.clone(),
        other => panic!("{query}: {other:?}"),
    }
}

fn written(node: &Node) -> String {
    let mut text = String::new();
    write_node(node, &mut text).unwrap();
    text
}

/// All that the rows say of each node.
fn rows(document: &Node) -> Vec<String> {
    let describe = |pre| {
        let node = document.tree().node(pre).unwrap();
        let row = node.row();
        let place = (row.parent_distance(), row.size(), row.has_text());
        format!("{node:?} {:?} {place:?} {}", node.value(), node.is_id())
    };
    (0..document.row().size()).map(describe).collect()
}

#[test]
fn any_edit_of_any_node_gives_the_table_that_reading_the_result_would() {
    const DOCTYPE: &str = "<!DOCTYPE r [<!ATTLIST b id ID #IMPLIED>]>";
    let body =
        "<r>t<a k='1'> <b id='x'>u<c/></b> <!--m--></a>v<?p i?><b id='y'/><d><e>w</e></d> </r>";
    let xml = format!("{DOCTYPE}{body}");
    let count = read(body).walk(Axis::Descendant).count();
    for edit in [
        "delete node .",
        "insert node 'n' before .",
        "insert nodes (<n/>, ' ') after .",
        "replace node . with ('n', <n>o</n>, 'p')",
        "replace value of node . with ''",
    ] {
        for position in 2..=count {
            let query = format!("doc('d')/descendant::node()[{position}] ! ({edit})");
            let new = updated(&xml, &query);
            assert_ne!(written(&new), "", "{query}");
            let expected = read(&format!("{DOCTYPE}{}", written(&new)));
            assert_eq!(rows(&new), rows(&expected), "{query}");
        }
    }
}

#[test]
fn splices_give_the_table_that_a_whole_copy_has() {
    let xml = "<!DOCTYPE r [<!ATTLIST b id ID #IMPLIED>]><r xmlns:p='urn:p'>t<a k='1' p:l='2'> \
        <b id='x'>u<c/></b> <!--m--></a>v<?p i?><b id='y'/><d xmlns='urn:d'><e>w</e></d> </r>";
    let of_children = [
        "delete node .",
        "insert node 'n' before .",
        "insert nodes (<n/>, ' ') after .",
        "replace node . with ('n', <n>o</n>, 'p')",
        "replace value of node . with ''",
        "self::* ! (rename node . as QName('urn:n', 'q:n'))",
        "self::* ! (insert node attribute { QName('urn:n', 'q:n') } { 1 } into .)",
        "self::* ! (insert node 'n' as last into ., insert node <n/> as first into .)",
        "@*[1] ! (delete node .)",
        "@*[last()] ! (replace value of node . with 'n')",
    ];
    let count = read(xml).walk(Axis::Descendant).count();
    let (mut random, mut as_splices) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..400 {
        let mut positions: Vec<_> = (2..=count).collect();
        random.shuffle(&mut positions);
        let edit = |position| {
            let edit = of_children[random.usize(..of_children.len())];
            format!("doc('d')/descendant::node()[{position}] ! ({edit})")
        };
        let edits: Vec<_> = positions[..3].iter().map(edit).collect();
        let query = edits.join(", ");
        if let Some(new) = spliced(xml, &query) {
            assert_eq!(rows(&new), rows(&updated(xml, &query)), "{query}");
            as_splices += 1;
        }
    }
    assert!(as_splices > 300, "{as_splices}");
    assert!(spliced(xml, "insert node <!--n--> before doc('d')/*").is_none());
    assert!(spliced(xml, "delete node doc('d')//c, tk:rename('d', 'e')").is_none());
}

#[test]
fn targets_in_several_trees_of_one_document_make_one_change() {
    let xml = "<r><a/><b>1</b><c/><d>2</d><e/></r>";
    let query = "delete node doc('d')//a, rename node doc('d')//e as 'f'";
    let new = updated(xml, query);
    assert_eq!(written(&new), "<r><b>1</b><c/><d>2</d><f/></r>");
}

#[test]
fn a_stored_document_is_put_as_a_constructed_one() {
    let xml = "<r><a/><b>1</b><c/></r>";
    let updates = updates(xml, "tk:put('e', doc('d'))", Options::default()).unwrap();
    let [Change::Put { document, .. }] = &updates.changes[..] else {
        panic!("{updates:?}");
    };
    assert!(!document.is_stored());
    assert_eq!(rows(document), rows(&read(xml)));
}

#[test]
fn a_stored_node_has_a_version_and_its_copy_has_none() {
    let query = "doc('d')/r ! (tk:version(.), tk:modified(.), tk:version(. transform with { }))";
    let output = updates("<r/>", query, Options::default()).unwrap().output;
    let text = |item: Item| item.string_value().unwrap().into_owned();
    assert_eq!(
        output.iter().map(text).collect::<Vec<_>>(),
        ["1700000000000001", "2023-11-14T22:13:20.000001Z"]
    );
}

/// Runs on the small stack of a test's thread.
#[test]
fn a_deep_tree_needs_no_deep_stack() {
    const DEPTH: usize = 100_000;
    let mut builder = tamarack_document::Builder::new();
    builder.start_document();
    let name = builder.names_mut().intern("", "", "a");
    (0..DEPTH).for_each(|_| builder.start_element(name));
    let host = Stored(Arc::clone(&builder.finish().unwrap().fragment().table), 0);
    let query = "insert node doc('d')/a into doc('d')/descendant::a[last()]";
    let program = compile(&parse(query).unwrap()).unwrap();
    let updates = Evaluation::new(&program, &host, Options::default()).updates(None);
    let [Change::Replace { new, .. }] = &updates.unwrap().changes[..] else {
        panic!("one document is replaced");
    };
    let deepest = new.tree().node(new.row().size() - 1).unwrap();
    assert_eq!(deepest.walk(Axis::Ancestor).count(), 2 * DEPTH);
}

#[test]
fn applying_updates_heeds_the_deadline() {
    let xml = format!("<r>{}</r>", "<a/>".repeat(20_000));
    let options = Options::within(Some(std::time::Instant::now()), 0);
    let error = updates(&xml, "rename node doc('d')/r as 's'", options).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
}
