//! A good segment with some of its bytes changed, as the input says. Reading it, selecting from it,
//! merging it and verifying it may fail or give nonsense, but must not panic or hang.

#![no_main]

use std::sync::{Arc, LazyLock};

use libfuzzer_sys::fuzz_target;
use roaring::RoaringBitmap;
use tamarack_document::encoding::encode_rows;
use tamarack_document::reader::{self, Flow, Options};
use tamarack_document::writer::write_node;
use tamarack_document::{Axis, Kind, NodeTest, ReadError};
use tamarack_index::{
    BuildSettings, Column, Comparison, Condition, DocumentOrder, IndexRules, Inputs, Lookup,
    MemoryPart, Merge, Operand, Output, Phrase, PredicateEvaluator, Runs, Segment, SegmentBuilder,
    SegmentCache, SegmentReader, Selection, Selector, Step, Test, VisitBudget, Word,
};

const SETTINGS: BuildSettings = BuildSettings {
    fragment_bytes: 100,
    page_bytes: 24,
    block_length: 4,
    coded_bytes: 80,
    window_bytes: 400,
};

static SEGMENT: LazyLock<MemoryPart> = LazyLock::new(|| {
    let mut builder = SegmentBuilder::default();
    for number in 0..5 {
        let xml = format!(
            "<plot id='{number}'><on>2024-0{}-01</on>{}<note>wet <b>bog</b>land {number}</note></plot>",
            number + 1,
            "<tree>7.5</tree><!--c-->".repeat(number * 3),
        );
        let read = reader::Reader::new().read(xml.as_bytes(), &Options::default(), |document| {
            let mut encoded = Vec::new();
            encode_rows(
                document.rows(),
                0..document.rows().len(),
                |name| name,
                &mut encoded,
            );
            let names = builder.intern_names(document.names().names());
            let order = DocumentOrder {
                sequence_number: number as u64,
                record: 0,
            };
            builder
                .add(order, &format!("plot{number}"), &encoded, &names)
                .unwrap();
            Flow::Continue
        });
        read.unwrap();
    }
    builder.build(&IndexRules::default(), SETTINGS).unwrap()
});

struct AcceptAll;

impl PredicateEvaluator for AcceptAll {
    type Error = ReadError;

    fn budget_error(&mut self) -> ReadError {
        ReadError::new("too much work")
    }

    fn holds(&mut self, _test: usize, _inputs: &Inputs) -> Result<bool, ReadError> {
        Ok(true)
    }
}

/// Each four bytes are a record, a place in it, an operation and a value.
fn damage(edits: &[u8]) -> MemoryPart {
    let mut segment = SEGMENT.clone();
    for &[record, place, operation, value] in edits.as_chunks::<4>().0 {
        let record = usize::from(record) % (SEGMENT.records.len() + 1);
        let bytes = segment.records.get_mut(record).unwrap_or(&mut segment.head);
        let place = usize::from(place) % (bytes.len() + 1);
        match operation % 4 {
            0 if place < bytes.len() => bytes[place] = value,
            1 if place < bytes.len() => drop(bytes.remove(place)),
            2 => bytes.truncate(place),
            _ => bytes.insert(place, value),
        }
    }
    segment
}

fn select(reader: &SegmentReader) {
    let word = |phrase: &str| {
        let words = phrase.split(' ').map(|word| Word::Is(word.to_owned()));
        Lookup::Phrase(Phrase {
            words: words.collect(),
            ignored: Arc::default(),
        })
    };
    let lookups = [
        Some(Lookup::Compare(
            Comparison::Equal,
            vec![Operand::Text("7.5".to_owned())],
        )),
        Some(Lookup::Compare(
            Comparison::Greater,
            vec![Operand::number(2.0)],
        )),
        Operand::instant("2024-03-01").map(|day| Lookup::Compare(Comparison::Less, vec![day])),
        Some(Lookup::StartsWith("2024".to_owned())),
        Some(Lookup::Contains("og".to_owned())),
        Some(Lookup::Differs("7.5".to_owned())),
        Some(Lookup::Not(Box::new(word("wet")))),
        Some(Lookup::Within(NodeTest::Any, Box::new(word("bogland")))),
        Some(word("wet bog")),
        None,
    ];
    let step = |axis, test, conditions| Step::Axis {
        axis,
        test,
        conditions,
    };
    let elements = |axis, conditions| step(axis, NodeTest::Kind(Kind::Element), conditions);
    let dead = RoaringBitmap::from_iter([0]);
    for id in 0..lookups.len() {
        let columns = vec![Column {
            up: 0,
            steps: Vec::new(),
            count_only: false,
            names_only: false,
            field: None,
            uri: None,
        }];
        let test = Condition::Test(Test {
            id,
            columns,
            reads_node: false,
        });
        let position = Condition::Position {
            first: 1,
            last: 2,
            from_end: true,
        };
        let steps = [
            elements(Axis::Descendant, vec![test]),
            elements(Axis::Parent, Vec::new()),
            step(Axis::Child, NodeTest::Any, vec![position]),
        ];
        let mut selector = Selector {
            reader,
            dead: &dead,
            lookups: &lookups,
            evaluator: &mut AcceptAll,
            budget: VisitBudget::of(reader.segment()),
        };
        if let Ok(selection) = selector.select(Selection::all_documents(reader.segment()), &steps) {
            let _ = selection.word_count(reader, &[], tamarack_document::words::count);
        }
    }
}

fn read_documents(reader: &SegmentReader) -> Result<(), ReadError> {
    for document in 0..reader.segment().document_count() {
        let root = reader.node(reader.document(document)?.nodes.start)?;
        write_node(&root, &mut String::new())?;
        reader.segment().find_uri(&reader.uri(document)?)?;
    }
    reader.segment().each_uri_with_prefix("plot", |_, _| Ok(true))
}

fn merge(segment: &Segment) -> Result<Vec<u8>, ReadError> {
    let runs = Runs::of(&[(segment, &RoaringBitmap::from_iter([1]))])?;
    Merge::plan(&runs, SETTINGS)?.write(&Output::new(&mut Vec::new()))
}

fuzz_target!(|edits: &[u8]| {
    let cache = Arc::new(SegmentCache::with_capacity(1 << 20));
    let Ok(segment) = Segment::open(Arc::new(damage(edits)), Some(cache)) else {
        return;
    };
    let reader = SegmentReader::new(&segment, Arc::default(), 0);
    let _ = read_documents(&reader);
    select(&reader);
    let _ = merge(&segment);
    let _ = segment.verify(&IndexRules::default(), SETTINGS);
});
