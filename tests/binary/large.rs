//! Documents that are stored in pieces.

use serde_json::Value;
use tamarack_proto::v1::{FilePiece, LoadOptions, LoadRequest, LoadResponse, PutRequest};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, Streaming};

use crate::harness::{Client, Scratch, eventually, numbered, query};

pub const TINY_PIECES: &str = "--piece-size=2K";

/// Elements `e` with these numbers, in groups that have text after their last child.
pub fn elements(numbers: std::ops::Range<usize>) -> String {
    numbered(numbers.len() / 10, |group| {
        let element = |n| {
            format!(
                "<e n=\"{0}\">w{0} <i>x</i></e>",
                numbers.start + 10 * group + n
            )
        };
        format!("<g>{}end</g>", numbered(10, element))
    })
}

pub fn document(numbers: std::ops::Range<usize>) -> String {
    format!("<d>{}</d>", elements(numbers))
}

/// Of the first shard, from what `status --json` prints.
pub fn disk_bytes(status: &Value) -> u64 {
    let bytes = &status["collections"][0]["shards"][0]["disk_bytes"];
    bytes.as_u64().unwrap_or(0)
}

/// The load of one file, which stays open until it is ended.
pub struct OpenLoad {
    requests: mpsc::Sender<LoadRequest>,
    responses: Streaming<LoadResponse>,
}

impl OpenLoad {
    pub async fn begin(client: &mut Client, uri: &str, xml: String) -> OpenLoad {
        let (requests, stream) = mpsc::channel(2);
        let request = LoadRequest {
            options: Some(LoadOptions::default()),
            pieces: vec![FilePiece {
                uri: uri.to_owned(),
                data: xml.into(),
                ..FilePiece::default()
            }],
            ..LoadRequest::default()
        };
        requests.send(request).await.unwrap();
        let responses = client.0.load(ReceiverStream::new(stream)).await.unwrap();
        OpenLoad {
            requests,
            responses: responses.into_inner(),
        }
    }

    /// Gives the causes of the problems.
    pub async fn end(mut self, xml: String) -> Result<Vec<String>, Status> {
        let request = LoadRequest {
            options: None,
            pieces: vec![FilePiece {
                data: xml.into(),
                last: true,
                ..FilePiece::default()
            }],
            ..LoadRequest::default()
        };
        self.requests.send(request).await.unwrap();
        drop(self.requests);
        let mut causes = Vec::new();
        while let Some(response) = self.responses.message().await? {
            causes.extend(response.problems.into_iter().map(|problem| problem.cause));
        }
        Ok(causes)
    }
}

#[test]
fn a_document_in_pieces_gives_the_answers_of_a_whole_one() {
    let large = document(0..2000);
    let records = format!("<all><d><first/></d>{large}<d><last/></d></all>");
    let files = [("a.xml", "<a/>"), ("b.xml", &large), ("c.xml", "<c/>")];
    let (whole, pieced) = (Scratch::with(&files), Scratch::with(&files));
    for (scratch, flag) in [(&whole, "--piece-size=1G"), (&pieced, TINY_PIECES)] {
        scratch.write("records.xml", &records);
        scratch.output(&["load", "a.xml", "b.xml", "c.xml", flag]);
        scratch.output(&["load", "records.xml", "--split", "d", flag]);
        scratch.output(&["verify"]);
    }
    assert_eq!(pieced.uris(), whole.uris());
    assert_eq!(pieced.output(&["get", "b.xml"]).trim_end(), large);
    for text in [
        "/*",
        "//e[@n = 1234]/ancestor::*/count(.//node())",
        "//g[. contains text 'w777']/e[last()]",
        "count(//g[text() = 'end'])",
    ] {
        assert_eq!(pieced.answer(text), whole.answer(text), "{text}");
    }
}

#[test]
fn a_fault_after_many_pieces_leaves_the_earlier_version() {
    let scratch = Scratch::with(&[("a.xml", &document(0..500))]);
    scratch.output(&["load", "a.xml", TINY_PIECES]);
    scratch.write("a.xml", format!("<d>{}</wrong>", elements(0..5000)));
    let load = || scratch.run(&["load", "a.xml", TINY_PIECES]);
    load().exits(1).says("expected </d>");
    assert_eq!(scratch.answer("count(//e)"), "500");
    scratch.write("a.xml", document(0..700));
    load().exits(0);
    assert_eq!(scratch.answer("count(/d), count(//e)"), "1\n700");
}

#[test]
fn unique_keys_hold_within_and_between_documents_in_pieces() {
    let field =
        "[[field]]\nname = 'n'\non = 'e'\ncompute = 'concat(name(/*), @n)'\nunique = true\n";
    let twice = format!("<d>{}<e n='2000'/></d>", elements(2000..3000));
    let scratch = Scratch::with(&[
        ("i.toml", field),
        ("a.xml", &document(0..1000)),
        ("overlap.xml", &document(990..2000)),
        ("twice.xml", &twice),
        ("free.xml", &document(1000..2000)),
    ]);
    scratch.output(&["load", "a.xml", "--indexes", "i.toml", TINY_PIECES]);
    let load = |file| scratch.run(&["load", file, TINY_PIECES]);
    load("overlap.xml").exits(1).says("already, in a.xml");
    load("twice.xml").exits(1).says("twice in twice.xml");
    load("free.xml").exits(0);
    load("a.xml").exits(0);
    assert_eq!(scratch.uris(), ["free.xml", "a.xml"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_put_in_pieces_is_applied_once_and_a_bad_one_makes_nothing() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[TINY_PIECES]);
    let (mut client, large) = (server.client().await, document(0..1000));
    let refusal = client.put("a", &large[..large.len() - 1]).await;
    assert_eq!(refusal.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(
        scratch.output(&["collections", "--server", &server.url]),
        ""
    );
    let request = PutRequest {
        uri: "a".into(),
        xml: large.clone().into(),
        request_id: "once".into(),
        ..PutRequest::default()
    };
    client.0.put(request.clone()).await.unwrap();
    assert_eq!(client.get("a").await.unwrap(), large);
    client.put("a", "<later/>").await.unwrap();
    client.0.put(request).await.unwrap();
    assert_eq!(client.get("a").await.unwrap(), "<later/>");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_kill_between_pieces_leaves_the_earlier_version() {
    let scratch = Scratch::with(&[("a.xml", "<d/>")]);
    scratch.output(&["load", "a.xml", "--shards", "1"]);
    let server = scratch.serve(&[TINY_PIECES]);
    let size = || {
        let status = scratch.output(&["status", "--json", "--server", &server.url]);
        disk_bytes(&serde_json::from_str(&status).unwrap())
    };
    let (mut client, before) = (server.client().await, size());
    let start = format!("<d>{}", elements(0..10_000));
    let _load = OpenLoad::begin(&mut client, "a.xml", start).await;
    let has_grown = async || (size() > before + 100_000).then_some(()).ok_or(before);
    eventually("pieces to be stored", has_grown).await;
    assert_eq!(client.items(query("/d")).await.unwrap(), ["<d/>"]);
    drop(server);
    assert_eq!(scratch.answer("/d"), "<d/>");
    scratch.write("a.xml", document(0..500));
    scratch.output(&["load", "a.xml", TINY_PIECES]);
    assert_eq!(scratch.answer("count(//e)"), "500");
    scratch.output(&["verify"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_document_larger_than_a_chunk_is_backed_up_restored_and_dumped() {
    // Comments are not indexed, which keeps the test quick.
    let padding = "é ".repeat(7000);
    let parts = numbered(900, |n| format!("<e n=\"{n}\"><!--{padding}--></e>"));
    let large = format!("<d>{parts}end</d>");
    let scratch = Scratch::with(&[("a.xml", "<a/>"), ("b.xml", &large), ("c.xml", "<c/>")]);
    scratch.output(&["load", "a.xml", "b.xml", "c.xml"]);
    scratch.output(&["backup", "saved"]);
    scratch.output(&["dump", "files"]);
    let dumped = std::fs::read_to_string(scratch.path("files/b.xml")).unwrap();
    assert!(dumped.trim_end() == large);
    assert_eq!(scratch.path("files").read_dir().unwrap().count(), 3);
    let backup = scratch.path("saved");
    // The first reads the chunk whole, as release 0.1 does.
    for flag in ["--piece-size=1G", "--piece-size=256K"] {
        let target = Scratch::new();
        let server = target.serve(&[flag]);
        target.output(&["restore", backup.to_str().unwrap(), "--server", &server.url]);
        let mut client = server.client().await;
        assert_eq!(
            client.items(query("/*/name()")).await.unwrap(),
            ["a", "d", "c"]
        );
        assert!(client.get("b.xml").await.unwrap() == large);
    }
}
