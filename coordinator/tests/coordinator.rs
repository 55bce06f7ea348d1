//! A coordinator with a real node behind it: over a socket, and with writes that fail.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tamarack_coordinator::Coordinator;
use tamarack_document::reader::Limits;
use tamarack_node::Node;
use tamarack_proto::shard::{
    CloseRequest, CloseResponse, CompactRequest, CompactResponse, CreateRequest, CreateResponse,
    DescribeRequest, DescribeResponse, EvaluateRequest, EvaluateResponse, FilterRequest,
    FilterResponse, InquireRequest, InquireResponse, InspectRequest, InspectResponse, OpenRequest,
    OpenResponse, ReadRequest, ReadResponse, RemoveRequest, RemoveResponse, WriteRequest,
    WriteResponse,
};
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{
    DeleteCollectionRequest, DeleteRequest, FilePiece, ListCollectionsRequest, LoadOptions,
    LoadRequest, LoadResponse, QueryRequest,
};
use tamarack_proto::{Pages, RemoteShards, Reply, ShardServer, ShardService};
use tokio::runtime::Handle;
use tokio_stream::StreamExt;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Code, Request, Status};

fn node(folder: &Path) -> Node {
    Node::open(&folder.join("shards")).unwrap()
}

async fn open(folder: &Path, shards: Arc<dyn ShardService>) -> Coordinator {
    let folder = folder.join("coordinator");
    let opening = tokio::task::spawn_blocking(move || Coordinator::open(&folder, shards));
    opening.await.unwrap().unwrap()
}

fn file(uri: &str, xml: impl Into<String>) -> FilePiece {
    FilePiece {
        uri: uri.to_owned(),
        data: xml.into().into(),
        last: true,
        ..FilePiece::default()
    }
}

/// The last response, with the problems of them all.
async fn load(coordinator: &Coordinator, pieces: Vec<FilePiece>) -> Result<LoadResponse, Status> {
    let options = Some(LoadOptions {
        split: "r".to_owned(),
        ..LoadOptions::default()
    });
    let mut responses = coordinator.load_stream(tokio_stream::once(Ok(LoadRequest {
        options,
        pieces,
        ..LoadRequest::default()
    })));
    let mut problems = Vec::new();
    loop {
        let response = responses.next().await.unwrap()?;
        problems.extend(response.problems);
        if response.done {
            return Ok(LoadResponse {
                problems,
                ..response
            });
        }
    }
}

async fn answer(coordinator: &Coordinator, text: &str) -> Result<Vec<String>, Status> {
    let request = QueryRequest {
        text: text.to_owned(),
        ..QueryRequest::default()
    };
    let mut responses = coordinator.query(Request::new(request)).await?.into_inner();
    let mut items = Vec::new();
    while let Some(response) = responses.try_next().await? {
        items.extend(response.items.into_iter().map(|item| item.text));
    }
    Ok(items)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_node_is_loaded_and_queried_over_a_socket() {
    let folder = tempfile::tempdir().unwrap();
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}", incoming.local_addr().unwrap());
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let server = Server::builder()
        .add_service(ShardServer::service(
            Arc::new(node(folder.path())),
            tamarack_node::evaluating_threads(),
        ))
        .serve_with_incoming_shutdown(incoming.with_nodelay(Some(true)), async {
            stopped.await.unwrap()
        });
    let server = tokio::spawn(server);
    let channel = Channel::from_shared(url).unwrap().connect().await.unwrap();
    let shards = Arc::new(RemoteShards::new(channel, Handle::current()));
    let coordinator = open(folder.path(), shards).await;

    let records: String = (1..=3000)
        .map(|n| format!("<r n='{n}'><m>{}</m></r>", n % 7))
        .collect();
    // More than gRPC takes in one message unless it is told otherwise.
    let large = format!("<r n='0'><t>{}</t></r>", " ".repeat(5 << 20));
    let loaded = load(&coordinator, vec![file("a", records), file("b", large)]).await;
    assert_eq!(loaded.unwrap().documents_stored, 3001);
    let removal = DeleteRequest {
        uris: vec!["a#2".into(), "z".into()],
        ..DeleteRequest::default()
    };
    let removed = coordinator.delete(Request::new(removal)).await.unwrap();
    assert_eq!(removed.into_inner().missing, ["z"]);

    let in_order = (1..=3000)
        .filter(|&n| n != 2)
        .chain([0])
        .map(|n| n.to_string());
    let numbers = answer(&coordinator, "/r/string(@n)").await.unwrap();
    assert_eq!(numbers, in_order.collect::<Vec<_>>());
    for (query, expected) in [
        ("count(/r[m = 3])", "429"),
        ("/r[@n = 10]", "<r n=\"10\"><m>3</m></r>"),
        ("string-length(doc('b#1'))", "5242880"),
    ] {
        assert_eq!(answer(&coordinator, query).await.unwrap(), [expected]);
    }
    let raised = answer(&coordinator, "/r/(1 idiv (xs:integer(@n) - 50))").await;
    assert!(raised.unwrap_err().message().contains("FOAR0001"));

    stop.send(()).unwrap();
    server.await.unwrap().unwrap();
    let lost = answer(&coordinator, "count(/r)").await.unwrap_err();
    // The connection may end before the request is sent, or while it is.
    assert!(
        matches!(lost.code(), Code::Unavailable | Code::Cancelled),
        "{lost}"
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_test_shared_out_within_one_document_keeps_each_node_once_and_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let coordinator = open(folder.path(), Arc::new(node(folder.path()))).await;
    let element = |n: u32| match n % 40 {
        0 => format!("<g><e n='{n}'/></g>"),
        _ => format!("<e n='{n}'/>"),
    };
    let elements: String = (1..=3000).map(element).collect();
    let loaded = load(&coordinator, vec![file("a", format!("<r>{elements}</r>"))]).await;
    assert_eq!(loaded.unwrap().documents_stored, 1);

    let kept = answer(&coordinator, "//e[@n mod 7 != 3]/string(@n)").await;
    let expected = (1..=3000).filter(|n| n % 7 != 3).map(|n| n.to_string());
    assert_eq!(kept.unwrap(), expected.collect::<Vec<_>>());
    let later = answer(&coordinator, "count(/r/e[position() > 2000][@n mod 2 = 1])").await;
    assert_eq!(later.unwrap(), ["474"]);
    let raised = answer(&coordinator, "count(//e[1 idiv (@n - 2900) = 0])").await;
    assert!(raised.unwrap_err().message().contains("FOAR0001"));
}

/// A node whose second shard can be made to refuse writes and removal.
struct Faulty {
    node: Node,
    is_failing: AtomicBool,
    /// The latest write of a piece.
    piece: Mutex<Option<WriteRequest>>,
}

impl Faulty {
    fn new(folder: &Path) -> Arc<Faulty> {
        Arc::new(Faulty {
            node: node(folder),
            is_failing: AtomicBool::new(false),
            piece: Mutex::default(),
        })
    }

    fn refusal<T>(&self, number: u32) -> Option<Reply<T>> {
        let refuses = number == 1 && self.is_failing.load(Ordering::Relaxed);
        refuses.then(|| Box::new(|| Err(Status::internal("the disk is full"))) as Reply<T>)
    }
}

impl ShardService for Faulty {
    fn write(&self, request: WriteRequest) -> Reply<WriteResponse> {
        if request.piece.is_some() {
            *self.piece.lock() = Some(request.clone());
        }
        let refusal = self.refusal(request.shard.unwrap().number);
        refusal.unwrap_or_else(|| self.node.write(request))
    }

    fn remove(&self, request: RemoveRequest) -> Reply<RemoveResponse> {
        let refusal = self.refusal(request.shard.unwrap().number);
        refusal.unwrap_or_else(|| self.node.remove(request))
    }

    fn compact(&self, request: CompactRequest) -> Reply<CompactResponse> {
        let refusal = self.refusal(request.shard.unwrap().number);
        refusal.unwrap_or_else(|| self.node.compact(request))
    }

    fn create(&self, request: CreateRequest) -> Reply<CreateResponse> {
        self.node.create(request)
    }

    fn describe(&self, request: DescribeRequest) -> Reply<DescribeResponse> {
        self.node.describe(request)
    }

    fn inquire(&self, request: InquireRequest) -> Reply<InquireResponse> {
        self.node.inquire(request)
    }

    fn open(&self, request: OpenRequest) -> Reply<OpenResponse> {
        self.node.open(request)
    }

    fn close(&self, request: CloseRequest) -> Reply<CloseResponse> {
        self.node.close(request)
    }

    fn filter(&self, request: FilterRequest) -> Reply<FilterResponse> {
        self.node.filter(request)
    }

    fn evaluate(&self, request: EvaluateRequest) -> Pages<EvaluateResponse> {
        self.node.evaluate(request)
    }

    fn inspect(&self, request: InspectRequest) -> Reply<InspectResponse> {
        self.node.inspect(request)
    }

    fn read(&self, request: ReadRequest) -> Reply<ReadResponse> {
        self.node.read(request)
    }
}

#[tokio::test]
async fn a_load_whose_write_fails_is_not_acknowledged_and_removes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let shards = Faulty::new(folder.path());
    let coordinator = open(folder.path(), shards.clone()).await;
    load(&coordinator, vec![file("a", "<r/>".repeat(60))])
        .await
        .unwrap();
    shards.is_failing.store(true, Ordering::Relaxed);
    let failed = load(&coordinator, vec![file("a", "<r/>".repeat(30))]).await;
    assert_eq!(failed.unwrap_err().message(), "the disk is full");
    assert_eq!(answer(&coordinator, "count(/r)").await.unwrap(), ["60"]);
}

#[tokio::test]
async fn the_pieces_of_a_file_with_a_fault_or_no_end_are_discarded() {
    let folder = tempfile::tempdir().unwrap();
    let shards = Faulty::new(folder.path());
    let limits = Limits {
        piece_bytes: 4096,
        ..Limits::default()
    };
    let coordinator = open(folder.path(), shards.clone()).await;
    let coordinator = coordinator.with_limits(limits);
    for (ending, last) in [("</wrong>", true), ("", false)] {
        let xml = format!("<r>{}{ending}", "<e>text</e>".repeat(20_000));
        let bad = FilePiece {
            last,
            ..file("a", xml)
        };
        let loaded = load(&coordinator, vec![bad]).await.unwrap();
        assert_eq!((loaded.documents_stored, loaded.problems.len()), (0, 1));
        let mut next = shards.piece.lock().take().unwrap();
        next.piece.as_mut().unwrap().index += 1;
        let refusal = shards.node.write(next)().unwrap_err();
        assert!(refusal.message().contains("were discarded"), "{refusal}");
    }
}

#[tokio::test]
async fn a_removal_that_broke_off_is_finished_at_the_next_start() {
    let folder = tempfile::tempdir().unwrap();
    let shard_folders = || {
        std::fs::read_dir(folder.path().join("shards"))
            .unwrap()
            .count()
    };
    let shards = Faulty::new(folder.path());
    let coordinator = open(folder.path(), shards.clone()).await;
    load(&coordinator, vec![file("a", "<r/>")]).await.unwrap();
    shards.is_failing.store(true, Ordering::Relaxed);
    let removal = Request::new(DeleteCollectionRequest::default());
    coordinator.delete_collection(removal).await.unwrap_err();
    let listed = coordinator
        .list_collections(Request::new(ListCollectionsRequest {}))
        .await;
    assert_eq!(listed.unwrap().into_inner().collections, []);
    assert_eq!(shard_folders(), 1);

    shards.is_failing.store(false, Ordering::Relaxed);
    open(folder.path(), shards).await;
    assert_eq!(shard_folders(), 0);
}

#[tokio::test]
async fn files_with_bad_uris_or_no_end_are_reported_and_the_rest_load() {
    let folder = tempfile::tempdir().unwrap();
    let coordinator = open(folder.path(), Arc::new(node(folder.path()))).await;
    let unended = FilePiece {
        last: false,
        ..file("unended", format!("<all><r/><r/>{}", " ".repeat(1000)))
    };
    let pieces = vec![
        file("", "<r/>"),
        file("two\nlines", "<r/>"),
        file(&"x".repeat(5000), "<r/>"),
        unended,
        file("good", "<r/>"),
    ];
    let loaded = load(&coordinator, pieces).await.unwrap();
    let problems = loaded
        .problems
        .iter()
        .map(|problem| (&*problem.cause, problem.records_stored));
    assert_eq!(
        problems.collect::<std::collections::BTreeSet<_>>(),
        [
            ("the URI is empty", 0),
            ("the URI has a control character", 0),
            ("the URI is longer than 4096 bytes", 0),
            ("the file's last piece was not sent", 2),
        ]
        .into()
    );
    assert_eq!(loaded.documents_stored, 3);
}
