//! Random writes, merges and restarts of one shard, against a plain map.

use std::collections::BTreeMap;

use fastrand::Rng;
use tamarack_document::encoding::Packer;
use tamarack_document::reader::{Flow, Options, Reader};
use tamarack_node::Node;
use tamarack_proto::ShardService;
use tamarack_proto::shard::{
    Chunk, CloseRequest, CreateRequest, DescribeRequest, EvaluateMode, EvaluateRequest, Expression,
    Filter, NewDocument, OpenRequest, Path, ShardId, Trim, WriteRequest,
};

const SHARD: Option<ShardId> = Some(ShardId {
    collection: 1,
    number: 0,
});

/// Each URI's place in document order.
type Model = BTreeMap<String, (u64, u64)>;

/// A write, and the `missing` that it must be answered with; none if it must be refused.
type Case = (WriteRequest, Option<Vec<String>>);

fn text(uri: &str, sequence_number: u64) -> String {
    format!("{uri}@{sequence_number};")
}

fn chunk(uri: &str, (sequence_number, record): (u64, u64), padding: usize) -> Chunk {
    let xml = format!(
        "<d p='{}'>{}</d>",
        "x".repeat(padding),
        text(uri, sequence_number)
    );
    let (mut packer, mut chunk, mut packed) = (Packer::default(), Chunk::default(), Vec::new());
    let read = Reader::new().read(xml.as_bytes(), &Options::default(), |document| {
        let (rows, names) = (document.rows(), document.names().names());
        packer.pack_rows(rows, 0..rows.len(), names, &mut packed);
        Flow::Continue
    });
    read.unwrap();
    chunk.rows = packed.into();
    chunk.names = packer.finish();
    chunk.uris = uri.to_owned();
    chunk.documents.push(NewDocument {
        sequence_number,
        record,
        rows_end: chunk.rows.len() as u64,
        uri_end: uri.len() as u64,
    });
    chunk
}

/// Applies the write to the model. It touches the records of the given file only.
fn random_case(
    rng: &mut Rng,
    model: &mut Model,
    file: &str,
    sequence_number: u64,
    padding: usize,
) -> Case {
    let mut request = WriteRequest {
        shard: SHARD,
        ..WriteRequest::default()
    };
    let mut next = model.clone();
    for _ in 0..rng.usize(0..3) {
        let record = rng.u64(1..6);
        let (uri, order) = (format!("{file}#{record}"), (sequence_number, record));
        request.chunks.push(chunk(&uri, order, padding));
        let kept = next.entry(uri).or_insert(order);
        *kept = order.max(*kept);
    }
    if rng.u8(..8) == 0 {
        let records = rng.u64(0..5);
        next.retain(|uri, order| {
            !(uri.starts_with(file) && order.0 < sequence_number && order.1 > records)
        });
        request.trims.push(Trim {
            uri: file.to_owned(),
            sequence_number,
            records,
            by_uri: rng.bool(),
        });
    }
    let mut missing = Vec::new();
    while rng.u8(..3) == 0 {
        let uri = format!("{file}#{}", rng.u64(1..6));
        if next.remove(&uri).is_none() {
            missing.push(uri.clone());
        }
        request.deletions.push(uri);
    }
    if rng.u8(..25) == 0 {
        let mut invalid = chunk("invalid", (sequence_number, 0), 0);
        invalid.rows.truncate(invalid.rows.len() - 1);
        request.chunks.push(invalid);
        return (request, None);
    }
    *model = next;
    (request, Some(missing))
}

/// Submits all before it waits for any.
fn write(node: &Node, cases: Vec<Case>) {
    let replies: Vec<_> = cases
        .into_iter()
        .map(|(request, expected)| (node.write(request), expected))
        .collect();
    for (reply, expected) in replies {
        assert_eq!(reply().ok().map(|response| response.missing), expected);
    }
}

/// Bursts of small writes and lone large ones, whose sequence numbers are out of order as a load's
/// may be.
fn write_file(node: &Node, rng: &mut Rng, model: &mut Model, file: &str, first_number: u64) {
    let mut sequence_numbers: Vec<u64> = (first_number..first_number + 40).collect();
    rng.shuffle(&mut sequence_numbers);
    while !sequence_numbers.is_empty() {
        let burst = rng.usize(1..=sequence_numbers.len().min(12));
        let padding = if burst == 1 && rng.bool() { 70_000 } else { 0 };
        let cases = sequence_numbers
            .drain(..burst)
            .map(|sequence_number| random_case(rng, model, file, sequence_number, padding));
        write(node, cases.collect());
    }
}

fn creation() -> CreateRequest {
    CreateRequest {
        shard: SHARD,
        ..CreateRequest::default()
    }
}

fn assert_holds(node: &Node, models: &[Model]) {
    let open = OpenRequest {
        shard: SHARD,
        ..OpenRequest::default()
    };
    let lease = node.open(open)().unwrap().lease;
    let pages = node.evaluate(EvaluateRequest {
        lease,
        filter: Some(Filter {
            start: None,
            path: Some(Path::default()),
        }),
        bindings: vec![Default::default()],
        outputs: vec![Expression {
            text: "declare variable $tk:node external; string($tk:node)".to_owned(),
            reads_node: true,
            ..Expression::default()
        }],
        mode: EvaluateMode::Rows.into(),
        ..EvaluateRequest::default()
    });
    let found: String = pages.map(|page| page.unwrap().text).collect();
    node.close(CloseRequest { lease })().unwrap();
    let mut documents: Vec<_> = models.iter().flatten().collect();
    documents.sort_by_key(|(_, order)| **order);
    let expected = documents.iter().map(|(uri, order)| text(uri, order.0));
    assert_eq!(found, expected.collect::<String>());
}

#[test]
fn a_shard_holds_what_a_map_does() {
    for seed in 0..3 {
        let folder = tempfile::tempdir().unwrap();
        let mut node = Node::open(folder.path()).unwrap();
        node.create(creation())().unwrap();
        let mut rng = Rng::with_seed(seed);
        // Each writer has a file of its own, so its outcomes do not depend on the others' pace.
        let mut models = vec![Model::new(); 6];
        for round in 0..6 {
            let writers = if round % 2 == 0 { models.len() } else { 1 };
            std::thread::scope(|scope| {
                for (writer, model) in (0..).zip(&mut models[..writers]) {
                    let (node, mut rng) = (&node, rng.fork());
                    let (file, sequence_number) =
                        (format!("f{writer}"), round * 1000 + writer * 100);
                    scope.spawn(move || write_file(node, &mut rng, model, &file, sequence_number));
                }
            });
            assert_holds(&node, &models);
            if rng.bool() {
                drop(node);
                node = Node::open(folder.path()).unwrap();
                assert_holds(&node, &models);
            }
        }
    }
}

#[test]
fn single_writes_end_up_in_few_segments() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::open(folder.path()).unwrap();
    node.create(creation())().unwrap();
    let mut model = Model::new();
    for sequence_number in 0..100 {
        let uri = format!("d{}", sequence_number % 70);
        let request = WriteRequest {
            shard: SHARD,
            chunks: vec![chunk(&uri, (sequence_number, 0), 0)],
            ..WriteRequest::default()
        };
        node.write(request)().unwrap();
        model.insert(uri, (sequence_number, 0));
    }
    drop(node);
    let node = Node::open(folder.path()).unwrap();
    assert_holds(&node, &[model]);
    let state = node.describe(DescribeRequest {
        inspect: true,
        shard: SHARD,
        replica: 0,
        shards: 0,
    })()
    .unwrap();
    assert!(state.segments < 16, "{} segments", state.segments);
}

#[test]
fn a_write_with_an_id_applies_once_at_any_size_and_after_a_restart() {
    for padding in [0, 70_000] {
        let folder = tempfile::tempdir().unwrap();
        let node = Node::open(folder.path()).unwrap();
        node.create(creation())().unwrap();
        let put = |id: &str, uri: &str, sequence_number| WriteRequest {
            shard: SHARD,
            chunks: vec![chunk(uri, (sequence_number, 0), padding)],
            sequence_number,
            request_id: id.to_owned(),
            ..WriteRequest::default()
        };
        node.write(put("", "old", 1))().unwrap();
        // Applied twice, it would find `old` missing.
        let replace = |sequence_number| WriteRequest {
            deletions: vec!["old".to_owned()],
            ..put("replace", "new", sequence_number)
        };
        write(&node, vec![(replace(2), Some(Vec::new())); 4]);
        node.write(put("later", "new", 3))().unwrap();
        drop(node);

        let node = Node::open(folder.path()).unwrap();
        write(&node, vec![(replace(4), Some(Vec::new()))]);
        assert_holds(&node, &[Model::from([("new".to_owned(), (3, 0))])]);
    }
}
