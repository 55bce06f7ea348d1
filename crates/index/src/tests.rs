//! Every way of making a segment gives the documents and the answers of one build in memory.

use std::collections::HashMap;
use std::sync::Arc;

use fastrand::Rng;
use roaring::RoaringBitmap;
use tamarack_document::encoding::encode_rows;
use tamarack_document::reader::{Flow, Options, Reader, read_tree};
use tamarack_document::writer::write_node;
use tamarack_document::{Axis, Builder, Kind, Node, NodeTest, ReadError, Splice, SplicedDocument};

use crate::format_1::OldKey;
use crate::*;

type Corpus = Vec<(DocumentOrder, String)>;

fn element(random: &mut Rng, depth: u32, xml: &mut String) {
    const TEXTS: [&str; 12] = [
        "birch",
        "Bog",
        "7",
        "7.0",
        " 12 ",
        "2024-03-01",
        "-0044-03-15",
        "wet bog wet",
        "café ",
        " ",
        "a",
        "a long value that starts as another one does",
    ];
    let name = ["a", "b", "c", "p:a"][random.usize(..4)];
    *xml += &format!("<{name} xmlns:p='urn:{}'", random.u8(..2));
    if random.bool() {
        *xml += &format!(" id='{}'", random.u32(..40));
    }
    *xml += ">";
    for _ in 0..random.u32(..if depth < 4 { 6 } else { 2 }) {
        match random.u8(..12) {
            0..5 if depth < 4 => element(random, depth + 1, xml),
            5 => *xml += "<!--note-->",
            6 if random.u8(..8) == 0 => *xml += &"<e/>".repeat(random.usize(60..70)),
            7 if random.u8(..4) == 0 => *xml += &"x<i>y</i>".repeat(random.usize(..7)),
            _ => *xml += &TEXTS[random.usize(..TEXTS.len())].repeat(random.usize(1..5)),
        }
    }
    *xml += &format!("</{name}>");
}

fn corpus(random: &mut Rng) -> Corpus {
    let document = |record| {
        let mut xml = String::new();
        element(random, 1 + record as u32 % 4, &mut xml);
        let sequence_number = record / 3;
        (
            DocumentOrder {
                sequence_number,
                record,
            },
            xml,
        )
    };
    (0..14).map(document).collect()
}

fn tiny_settings(random: &mut Rng) -> BuildSettings {
    BuildSettings {
        fragment_bytes: random.usize(20..400),
        page_bytes: random.usize(8..100),
        block_length: random.usize(1..40),
        coded_bytes: random.usize(..200),
        window_bytes: random.usize(1..2000),
    }
}

fn build(corpus: &Corpus, settings: BuildSettings) -> MemoryPart {
    let mut builder = SegmentBuilder::default();
    for (order, xml) in corpus {
        let read = Reader::new().read(xml.as_bytes(), &Options::default(), |document| {
            let (rows, mut encoded) = (document.rows(), Vec::new());
            encode_rows(rows, 0..rows.len(), |name| name, &mut encoded);
            let (names, uri) = (builder.intern_names(document.names().names()), order.record);
            (builder.add(*order, &format!("d{uri}"), &encoded, &names)).unwrap();
            Flow::Continue
        });
        read.unwrap();
    }
    builder.build(&IndexRules::default(), settings).unwrap()
}

fn open(storage: impl RecordStorage + 'static) -> Segment {
    let cache = SegmentCache::with_capacity(1 << 20);
    Segment::open(Arc::new(storage), Some(Arc::new(cache))).unwrap()
}

fn merge(inputs: &[MergeInput<'_>], settings: BuildSettings) -> Segment {
    let (runs, mut records) = (Runs::of(inputs).unwrap(), Vec::new());
    let plan = Merge::plan(&runs, settings).unwrap();
    let (head, part) = (plan.write(&Output::new(&mut records)).unwrap(), Part::Main);
    open(MemoryPart {
        part,
        head,
        records,
    })
}

fn index_again(segment: &Segment, settings: BuildSettings) -> Segment {
    let (mut windows, none) = (Vec::new(), RoaringBitmap::new());
    let mut indexer = Indexer {
        rules: &IndexRules::default(),
        settings,
        receive: &mut |window| {
            windows.push(open(window));
            Ok(())
        },
    };
    (indexer.add_stored_documents(&Runs::of(&[(segment, &none)]).unwrap())).unwrap();
    merge(
        &Vec::from_iter(windows.iter().map(|it| (it, &none))),
        settings,
    )
}

struct Old(HashMap<OldKey, Vec<u8>>);

impl RecordStorage for Old {
    fn head(&self, _: Part) -> Result<Option<Vec<u8>>, ReadError> {
        Ok(None)
    }

    fn record(&self, _: Part, _: RecordId) -> Result<Vec<u8>, ReadError> {
        Err(storage::missing_record())
    }

    fn old_record(&self, key: OldKey) -> Result<Option<Vec<u8>>, ReadError> {
        Ok(self.0.get(&key).cloned())
    }
}

/// Gives one answer for every node that the indexes are unsure of.
struct Assume(bool);

impl PredicateEvaluator for Assume {
    type Error = ReadError;

    fn budget_error(&mut self) -> ReadError {
        ReadError::new("too much work")
    }

    fn holds(&mut self, _: usize, _: &Inputs) -> Result<bool, ReadError> {
        Ok(self.0)
    }
}

/// The numbers of the nodes that pass a lookup.
fn select(reader: &SegmentReader, lookup: &Lookup, if_unsure: bool, start: Selection) -> Vec<u32> {
    let test = Test {
        id: 0,
        columns: Vec::new(),
        reads_node: true,
    };
    let steps = [Step::Axis {
        axis: Axis::Descendant,
        test: NodeTest::Kind(Kind::Element),
        conditions: vec![Condition::Test(test)],
    }];
    let mut selector = Selector {
        reader,
        dead: &RoaringBitmap::new(),
        lookups: &[Some(lookup.clone())],
        evaluator: &mut Assume(if_unsure),
        budget: VisitBudget::unlimited(),
    };
    let parts = selector.select(start, &steps).unwrap().into_parts();
    let nodes = |(path, rows)| reader.segment().nodes(path).at(&rows).unwrap();
    let mut nodes: Vec<u32> = parts.into_iter().flat_map(nodes).collect();
    nodes.sort_unstable();
    nodes
}

/// All that a reader can learn from a segment.
fn contents(segment: &Segment) -> Vec<String> {
    contents_with(segment, "bog wet")
}

fn contents_with(segment: &Segment, sought: &str) -> Vec<String> {
    segment
        .verify(&IndexRules::default(), BuildSettings::default())
        .unwrap();
    let (reader, mut found) = (SegmentReader::new(segment, Arc::default(), 0), Vec::new());
    for number in 0..segment.document_count() {
        let (document, uri) = (
            reader.document(number).unwrap(),
            reader.uri(number).unwrap(),
        );
        assert_eq!(segment.find_uri(&uri).unwrap(), [number]);
        let mut text = format!("{uri} {:?} {:?} ", document.order, document.nodes);
        write_node(&reader.node(document.nodes.start).unwrap(), &mut text).unwrap();
        found.push(text);
    }
    let text = |text: &str| vec![Operand::Text(text.to_owned())];
    let like = WordPattern::new(WordMatcher::of_folded("b".to_owned(), |_| true));
    let phrase = |words: Vec<Word>| {
        let ignored = Arc::default();
        Lookup::Phrase(Phrase { words, ignored })
    };
    let words = |text: &str| phrase(text.split(' ').map(|it| Word::Is(it.to_owned())).collect());
    for lookup in [
        Lookup::Compare(Comparison::Equal, text("birch")),
        Lookup::Compare(Comparison::Greater, text("Bog")),
        Lookup::Compare(Comparison::Equal, vec![Operand::number(7.0)]),
        Lookup::Compare(Comparison::Less, vec![Operand::number(700.0)]),
        Lookup::Compare(
            Comparison::Less,
            Vec::from_iter(Operand::instant("2025-01-01")),
        ),
        Lookup::StartsWith("a long value that s".to_owned()),
        Lookup::Contains("og".to_owned()),
        words("wet"),
        words("xyx"),
        words(sought),
        phrase(vec![Word::Like(Arc::new(like))]),
    ] {
        for if_unsure in [false, true] {
            let whole = select(
                &reader,
                &lookup,
                if_unsure,
                Selection::all_documents(segment),
            );
            let documents =
                (0..segment.document_count()).map(|it| Selection::documents(it..it + 1));
            let one_by_one = documents.flat_map(|it| select(&reader, &lookup, if_unsure, it));
            assert_eq!(whole, Vec::from_iter(one_by_one), "{lookup:?}");
            found.push(format!("{lookup:?} {whole:?}"));
        }
    }
    let words =
        Selection::all_documents(segment).word_count(&reader, &[], tamarack_document::words::count);
    found.push(words.unwrap().to_string());
    found
}

#[test]
fn a_merge_gives_what_a_build_of_its_live_documents_does() {
    for mut random in (0..8).map(Rng::with_seed) {
        let (mut inputs, mut live) = (
            vec![(Corpus::new(), RoaringBitmap::new()); 3],
            Corpus::new(),
        );
        for document in corpus(&mut random) {
            let (documents, dead) = &mut inputs[random.usize(..3)];
            match random.u8(..4) == 0 && !live.is_empty() {
                true => dead.extend([documents.len() as u32]),
                false => live.push(document.clone()),
            }
            documents.push(document);
        }
        inputs.retain(|(documents, _)| !documents.is_empty());
        let built =
            |(documents, _): &(Corpus, _)| open(build(documents, tiny_settings(&mut random)));
        let segments: Vec<_> = inputs.iter().map(built).collect();
        let inputs: Vec<_> = segments.iter().zip(inputs.iter().map(|it| &it.1)).collect();
        let merged = merge(&inputs, tiny_settings(&mut random));
        let expected = open(build(&live, BuildSettings::default()));
        assert_eq!(contents(&merged), contents(&expected));
        assert_eq!(merged.bytes(), expected.bytes());
    }
}

#[test]
fn indexing_in_windows_gives_what_one_build_does() {
    for mut random in (10..18).map(Rng::with_seed) {
        let whole = open(build(&corpus(&mut random), tiny_settings(&mut random)));
        let again = index_again(&whole, tiny_settings(&mut random));
        assert_eq!(contents(&again), contents(&whole));
        let shared_rows = |segment: &Segment| {
            Vec::from_iter((0..segment.path_count()).map(|path| segment.summary().anchor(path)))
        };
        assert_eq!(shared_rows(&again), shared_rows(&whole));
        (whole.verify(&IndexRules::default(), tiny_settings(&mut random))).unwrap();
    }
}

/// Replaces a few runs of children with those of other documents. No text meets other text.
fn draw_splices(random: &mut Rng, old: &Node) -> Vec<Splice> {
    let (mut splices, mut next) = (Vec::<Splice>::new(), 2);
    let is_text = |node: Option<&Node>| node.is_some_and(|it| it.kind() == Kind::Text);
    let end_of = |node: &Node| node.pre() + node.row().size();
    for _ in 0..random.usize(..40) {
        let parent = old.tree().node(random.u32(1..old.row().size())).unwrap();
        let children: Vec<_> = parent.children().map(Result::unwrap).collect();
        let first = random.usize(..=children.len());
        let last = children.len().min(first + random.usize(..3));
        let [start, end] =
            [first, last].map(|at| children.get(at).map_or(end_of(&parent), Node::pre));
        let mut xml = String::new();
        element(random, 3, &mut xml);
        let source = read_tree(xml.as_bytes(), &Options::default(), None, None).unwrap();
        let new = source.tree().node(1).unwrap();
        let new: Vec<_> = new.children().take(3).map(Result::unwrap).collect();
        let around = children[..first]
            .last()
            .into_iter()
            .chain(&new)
            .chain(children.get(last));
        let texts: Vec<_> = around.map(|it| is_text(Some(it))).collect();
        if parent.kind() == Kind::Element
            && start > next
            && !texts.windows(2).any(|it| it[0] && it[1])
        {
            let mut builder = Builder::new();
            builder.start_document();
            new.iter().for_each(|node| builder.copy(node).unwrap());
            let inserted = Arc::clone(&builder.finish().unwrap().fragment().table);
            let (parent, removed) = (parent.pre(), start..end);
            splices.push(Splice {
                parent,
                removed,
                inserted,
            });
            next = end;
        }
    }
    splices
}

fn open_spliced(base: &Segment, splicer: &Splicer<'_>) -> (Segment, u64) {
    let (part, mut records) = (Part::Main, Vec::new());
    let head = splicer.write(&Output::new(&mut records)).unwrap();
    let stored = MemoryPart {
        part,
        head,
        records,
    };
    let (bytes, cache) = (stored.bytes(), SegmentCache::with_capacity(1 << 20));
    let segment = Segment::open_on(Some(base), Arc::new(stored), Some(Arc::new(cache)));
    (segment.unwrap(), bytes)
}

#[test]
fn splicing_again_and_again_gives_what_one_build_does() {
    let seeds = std::env::var("TAMARACK_SEEDS").map_or(10, |it| it.parse().unwrap());
    for mut random in (0..seeds).map(Rng::with_seed) {
        let (mut xml, rules) = ("<r>".to_owned(), IndexRules::default());
        (0..4).for_each(|_| element(&mut random, 2, &mut xml));
        let corpus = vec![(DocumentOrder::default(), xml + "</r>")];
        let mut segment = open(build(&corpus, tiny_settings(&mut random)));
        for _ in 0..5 {
            let root = SegmentReader::new(&segment, Arc::default(), 0)
                .node(0)
                .unwrap();
            let (splices, old) = (
                draw_splices(&mut random, &root),
                StoredDocument::of(&segment, 0).unwrap(),
            );
            let document = SplicedDocument::new(&old, &splices).unwrap().unwrap();
            let splicer = Splicer::plan(&segment, &document, &rules, tiny_settings(&mut random));
            let (spliced, _) = open_spliced(&segment, &splicer.unwrap().unwrap());
            let mut whole = None;
            let mut indexer = Indexer {
                rules: &rules,
                settings: BuildSettings::default(),
                receive: &mut |built| {
                    whole = Some(open(built));
                    Ok(())
                },
            };
            (indexer.add_large_document((DocumentOrder::default(), 0), "d0", &document)).unwrap();
            let (whole, none) = (whole.unwrap(), RoaringBitmap::new());
            assert_eq!(contents(&spliced), contents(&whole));
            assert_eq!(spliced.bytes(), whole.bytes());
            let merged = merge(&[(&spliced, &none)], tiny_settings(&mut random));
            assert_eq!(contents(&merged), contents(&whole));
            segment = spliced;
        }
    }
}

#[test]
fn a_splice_writes_a_small_part_of_its_segment() {
    let record = |n| format!("<e><k>{n}</k> <t>words of record {n}</t></e> ");
    let xml = format!(
        "<r><h>old</h> {}</r>",
        String::from_iter((0..5000).map(record))
    );
    let built = build(
        &vec![(DocumentOrder::default(), xml)],
        BuildSettings::default(),
    );
    let (whole_bytes, segment) = (built.bytes(), open(built));
    let new = read_tree(
        "<n>new bog wet</n>".as_bytes(),
        &Options::default(),
        None,
        None,
    )
    .unwrap();
    let inserted = Arc::clone(&new.fragment().table);
    let splices = [Splice {
        parent: 2,
        removed: 3..4,
        inserted,
    }];
    let old = StoredDocument::of(&segment, 0).unwrap();
    let document = SplicedDocument::new(&old, &splices).unwrap().unwrap();
    let splicer = Splicer::plan(&segment, &document, &Default::default(), Default::default());
    let (spliced, bytes) = open_spliced(&segment, &splicer.unwrap().unwrap());
    assert!(bytes * 10 < whole_bytes, "{bytes} of {whole_bytes}");
    assert!(contents(&spliced)[0].contains("<r><h><n>new bog wet</n></h> <e><k>0</k>"));
}

#[test]
fn a_segment_in_format_1_reads_and_is_rewritten_as_the_same() {
    for mut random in (20..24).map(Rng::with_seed) {
        let settings = tiny_settings(&mut random);
        let current = open(build(&corpus(&mut random), settings));
        let records = format_1::encode(&current, settings).unwrap();
        let old = open(Old(records.into_iter().collect()));
        assert!(old.is_old());
        // It has no positions, and so is unsure of a phrase.
        assert_eq!(contents_with(&old, "bog"), contents_with(&current, "bog"));
        assert_eq!(contents(&index_again(&old, settings)), contents(&current));
    }
}

#[test]
fn verifying_finds_any_record_that_other_documents_would_have() {
    let built = |xml: &str| {
        let corpus = vec![(DocumentOrder::default(), xml.to_owned())];
        build(&corpus, BuildSettings::default())
    };
    let own = built("<a><b>wet bog</b><b>7</b><c/><b>fen</b></a>");
    let other = built("<a><b>8</b><c/><b>bog bog</b><b>wet fen</b></a>");
    assert_eq!(own.records.len(), other.records.len());
    let differing = (0..own.records.len()).filter(|&it| own.records[it] != other.records[it]);
    let differing: Vec<_> = differing.collect();
    assert!(differing.len() > 8);
    for index in differing {
        let mut mixed = own.clone();
        mixed.records[index].clone_from(&other.records[index]);
        // The table of documents says only how large the document is.
        let is_an_index = index != own.records.len() - 2;
        let verified = open(mixed).verify(&IndexRules::default(), BuildSettings::default());
        assert_eq!(verified.is_err(), is_an_index, "record {index}");
    }
}

#[test]
fn a_lookup_reads_no_more_of_a_segment_that_is_thirty_times_as_large() {
    let settings = BuildSettings {
        page_bytes: 256,
        block_length: 128,
        ..BuildSettings::default()
    };
    let bytes_read = |records: u64| {
        let document = |record| {
            let order = DocumentOrder {
                sequence_number: 0,
                record,
            };
            (order, format!("<a><b>key {record}</b></a>"))
        };
        let segment = open(build(&(0..records).map(document).collect(), settings));
        let reader = SegmentReader::new(&segment, Arc::default(), 0);
        let lookup = Lookup::Compare(Comparison::Equal, vec![Operand::Text("key 77".to_owned())]);
        assert_eq!(
            select(&reader, &lookup, true, Selection::all_documents(&segment)).len(),
            2
        );
        reader.take_count().index_bytes
    };
    let (small, large) = (bytes_read(300), bytes_read(9000));
    assert!(small > 0 && large < 3 * small, "{small} and {large}");
}
