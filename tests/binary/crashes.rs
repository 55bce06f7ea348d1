//! SIGKILL during writes: what was acknowledged is there and whole, and the indexes agree with it.
//!
//! Each writer has URIs of its own and makes one write at a time. So after a kill, a document must
//! be as the last acknowledged write left it, or as the one write in flight would.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use tamarack_proto::v1::{DeleteRequest, FilePiece, LoadOptions, LoadRequest, QueryRequest};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tonic::{Code, Status};

use crate::harness::{Client, Scratch, numbered, query};

const WRITERS: usize = 3;
const URIS_PER_WRITER: usize = 12;
/// After how many acknowledged writes the server is killed, in each round.
const ROUNDS: [usize; 6] = [1, 25, 4, 60, 11, 40];

const QUERIES: [&str; 6] = [
    "count(//line)",
    "/note/@version/string()",
    "/note[@version >= 3000]/@version/string()",
    "count(//line[@colour = 'c1'])",
    "/note[line contains text 'w3']/@version/string()",
    "sum(/note/@version)",
];

/// The version of each document, or none if it is deleted.
type Versions = BTreeMap<String, Option<usize>>;

#[derive(Clone, Debug)]
enum Change {
    Put(usize),
    Delete(usize),
    Load(Vec<usize>),
}

fn change() -> impl Strategy<Value = Change> {
    let uris: Vec<usize> = (0..URIS_PER_WRITER).collect();
    prop_oneof![
        4 => (0..URIS_PER_WRITER).prop_map(Change::Put),
        2 => (0..URIS_PER_WRITER).prop_map(Change::Delete),
        1 => prop::sample::subsequence(uris, 2..URIS_PER_WRITER).prop_map(Change::Load),
    ]
}

fn document(version: usize) -> String {
    // Some span several fragments.
    let count = if version.is_multiple_of(23) {
        2500
    } else {
        1 + version % 4
    };
    let lines = numbered(count, |n| {
        format!(
            "<line colour=\"c{}\">w{} and more</line>",
            n % 3,
            version % 7
        )
    });
    format!("<note version=\"{version}\">{lines}</note>")
}

async fn apply(client: &mut Client, change: &Change, effect: &Versions) -> Result<(), Status> {
    let mut documents = effect
        .iter()
        .map(|(uri, version)| (uri.clone(), version.map(document)));
    if let Change::Load(_) = change {
        let pieces = documents.map(|(uri, xml)| FilePiece {
            uri,
            data: xml.unwrap().into(),
            last: true,
            ..FilePiece::default()
        });
        let request = LoadRequest {
            options: Some(LoadOptions::default()),
            pieces: pieces.collect(),
            ..LoadRequest::default()
        };
        let mut responses = client
            .0
            .load(tokio_stream::iter([request]))
            .await?
            .into_inner();
        while !responses
            .message()
            .await?
            .ok_or_else(|| Status::aborted("no end"))?
            .done
        {}
        return Ok(());
    }
    match documents.next().unwrap() {
        (uri, Some(xml)) => client.put(&uri, &xml).await,
        (uri, None) => {
            let request = DeleteRequest {
                uris: vec![uri],
                ..DeleteRequest::default()
            };
            client.0.delete(request).await.map(drop)
        }
    }
}

/// Writes until the server dies. Returns what was acknowledged, and what was in flight.
async fn write(
    mut client: Client,
    writer: usize,
    changes: impl Iterator<Item = (usize, Change)>,
    acknowledgements: mpsc::UnboundedSender<()>,
) -> (Versions, Versions) {
    let mut acknowledged = Versions::new();
    for (version, change) in changes {
        let uri = |number: &usize| format!("{writer}/{number}");
        let effect: Versions = match &change {
            Change::Put(number) => [(uri(number), Some(version))].into(),
            Change::Delete(number) => [(uri(number), None)].into(),
            Change::Load(numbers) => numbers
                .iter()
                .map(|number| (uri(number), Some(version)))
                .collect(),
        };
        if apply(&mut client, &change, &effect).await.is_err() {
            return (acknowledged, effect);
        }
        acknowledged.extend(effect);
        acknowledgements.send(()).ok();
    }
    (acknowledged, Versions::new())
}

/// Checks every document, and settles the writes that were in flight by what it finds.
async fn check(client: &mut Client, known: &mut Versions, in_flight: &Versions) {
    for uri in in_flight.keys() {
        known.entry(uri.clone()).or_default();
    }
    for (uri, version) in known.iter_mut() {
        let found = match client.get(uri).await {
            Err(status) if status.code() == Code::NotFound => None,
            found => Some(found.unwrap()),
        };
        match in_flight.get(uri) {
            Some(&pending) if found == pending.map(document) => *version = pending,
            _ => assert!(
                found == version.map(document),
                "{uri} is not at version {version:?}"
            ),
        }
    }
    let count = known.values().flatten().count().to_string();
    assert_eq!(client.items(query("count(/note)")).await.unwrap(), [count]);
    for text in QUERIES {
        let read = client
            .items(QueryRequest {
                no_index: true,
                ..query(text)
            })
            .await
            .unwrap();
        assert_eq!(client.items(query(text)).await.unwrap(), read, "{text}");
    }
}

#[tokio::test]
async fn acknowledged_writes_outlive_a_kill() {
    let scratch = Scratch::new();
    scratch.run(&["collections", "create", "default"]).exits(0);
    let mut runner = TestRunner::deterministic();
    let mut known = Versions::new();
    let mut server = scratch.serve(&[]);
    for (round, writes) in ROUNDS.into_iter().enumerate() {
        let (acknowledgements, mut acknowledged) = mpsc::unbounded_channel();
        let mut writers = Vec::new();
        for writer in 0..WRITERS {
            let changes = prop::collection::vec(change(), 200)
                .new_tree(&mut runner)
                .unwrap();
            let changes = (1000 * round + 200 * writer..).zip(changes.current());
            let client = server.client().await;
            writers.push(tokio::spawn(write(
                client,
                writer,
                changes,
                acknowledgements.clone(),
            )));
        }
        drop(acknowledgements);
        for _ in 0..writes {
            acknowledged
                .recv()
                .await
                .expect("the writers failed before the kill");
        }
        assert!(
            writers.iter().all(|writer| !writer.is_finished()),
            "a write failed before the kill"
        );
        drop(server);
        let mut in_flight = Versions::new();
        for writer in writers {
            let (done, pending) = writer.await.unwrap();
            known.extend(done);
            in_flight.extend(pending);
        }
        server = scratch.serve(&[]);
        check(&mut server.client().await, &mut known, &in_flight).await;
    }
}

#[tokio::test]
async fn a_killed_load_can_be_run_again_without_duplicates() {
    // Enough for one batch to be written while the file is still open.
    const RECORDS: usize = 45;
    let padding = "x".repeat(1 << 20);
    let records = numbered(RECORDS, |n| {
        format!("<r n='{n}'><!--{padding}--><end/></r>")
    });
    let scratch = Scratch::with(&[("a", &records)]);
    let server = scratch.serve(&[]);
    let request = LoadRequest {
        options: Some(LoadOptions {
            split: "r".into(),
            shards: 1,
            ..LoadOptions::default()
        }),
        pieces: vec![FilePiece {
            uri: "a".into(),
            data: records.into(),
            ..FilePiece::default()
        }],
        ..LoadRequest::default()
    };
    let requests = tokio_stream::once(request).chain(tokio_stream::pending());
    let mut client = server.client().await.0;
    let mut responses = client.load(requests).await.unwrap().into_inner();
    let stored = responses.message().await.unwrap().unwrap().documents_stored as usize;
    drop(server);

    assert!((1..RECORDS).contains(&stored), "{stored}");
    let counts = || scratch.answer("count(/r), count(distinct-values(/r/@n)), count(/r[end])");
    assert_eq!(counts(), format!("{stored}\n{stored}\n{stored}"));
    scratch.run(&["load", "a", "--split", "r"]).exits(0);
    assert_eq!(counts(), format!("{RECORDS}\n{RECORDS}\n{RECORDS}"));
}
