//! A server, driven over its socket by clients generated from the `.proto` files.

use rustix::process::{Pid, Signal, kill_process};
use tamarack_proto::v1::admin_service_client::AdminServiceClient;
use tamarack_proto::v1::{
    CreateCollectionRequest, DeleteCollectionRequest, DeleteRequest, ExplainRequest, FilePiece,
    ListCollectionsRequest, ListRequest, LoadOptions, LoadRequest, QueryError, QueryRequest,
    RestoreRequest, Value, Variable,
};
use tokio_stream::StreamExt;
use tonic::body::Body;
use tonic::codegen::http::Request;
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;
use tower::ServiceExt;

use crate::harness::{Scratch, query};

const SERVICE: &str = "tamarack.v1.TamarackService";

fn piece(uri: &str, data: &'static str, last: bool) -> FilePiece {
    FilePiece {
        uri: uri.into(),
        data: data.into(),
        last,
        ..FilePiece::default()
    }
}

#[tokio::test]
async fn documents_are_put_queried_and_deleted() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut client = server.client().await;
    for (uri, xml) in [
        ("a", "<tree height='1'/>"),
        ("b", "<tree height='12'/>"),
        ("a", "<tree height='30'/>"),
    ] {
        client.put(uri, xml).await.unwrap();
    }
    assert_eq!(client.get("a").await.unwrap(), "<tree height=\"30\"/>");

    let least = Value {
        r#type: "xs:integer".into(),
        text: "20".into(),
    };
    let tall = QueryRequest {
        variables: vec![Variable {
            name: "least".into(),
            values: vec![least],
        }],
        ..query("declare variable $least external; count(/tree[@height > $least])")
    };
    assert_eq!(client.items(tall.clone()).await.unwrap(), ["1"]);
    let plan = client
        .0
        .explain(ExplainRequest {
            query: Some(tall.clone()),
            analyze: true,
        })
        .await;
    assert_eq!(plan.unwrap().into_inner().stats.unwrap().documents_read, 0);

    let removal = DeleteRequest {
        uris: vec!["a".into(), "z".into()],
        ..DeleteRequest::default()
    };
    assert_eq!(
        client.0.delete(removal).await.unwrap().into_inner().missing,
        ["z"]
    );
    assert_eq!(client.get("a").await.unwrap_err().code(), Code::NotFound);
    assert_eq!(client.items(tall).await.unwrap(), ["0"]);
}

#[tokio::test]
async fn a_load_takes_files_in_pieces_and_reports_the_bad_ones() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut client = server.client().await;
    let options = LoadOptions {
        split: "r".into(),
        shards: 2,
        ..LoadOptions::default()
    };
    let requests = [
        LoadRequest {
            options: Some(options),
            pieces: vec![piece("z", "<all><r>1</", false)],
            ..LoadRequest::default()
        },
        LoadRequest {
            options: None,
            pieces: vec![
                piece("", "r><r/></all>", true),
                piece("bad", "\n<r>", true),
                piece("a", "<r/>", true),
            ],
            ..LoadRequest::default()
        },
    ];
    let responses = client
        .0
        .load(tokio_stream::iter(requests))
        .await
        .unwrap()
        .into_inner();
    let responses: Vec<_> = responses.map(Result::unwrap).collect().await;
    let last = responses.last().unwrap();
    assert_eq!((last.done, last.documents_stored), (true, 3));
    let problems = responses.iter().flat_map(|response| &response.problems);
    assert_eq!(
        problems
            .map(|problem| (&*problem.uri, problem.line))
            .collect::<Vec<_>>(),
        [("bad", 2)]
    );

    let pages = client
        .0
        .list(ListRequest::default())
        .await
        .unwrap()
        .into_inner();
    let pages: Vec<_> = pages.map(|page| page.unwrap().uris).collect().await;
    assert_eq!(pages.concat(), ["z#1", "z#2", "a#1"]);
}

#[tokio::test]
async fn a_file_that_never_ends_is_not_stored() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut client = server.client().await;
    client.put("a", "<old/>").await.unwrap();
    let request = LoadRequest {
        options: Some(LoadOptions::default()),
        pieces: vec![piece("a", "<new/>", false)],
        ..LoadRequest::default()
    };
    if let Ok(responses) = client.0.load(tokio_stream::iter([request])).await {
        responses.into_inner().collect::<Vec<_>>().await;
    }
    assert_eq!(client.get("a").await.unwrap(), "<old/>");
}

#[tokio::test]
async fn a_later_request_of_a_stream_cannot_name_another_collection() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut client = server.client().await.0;
    let mut load = async |collections: [&str; 2]| {
        let requests = collections.map(|collection| LoadRequest {
            options: Some(LoadOptions {
                collection: collection.to_owned(),
                ..LoadOptions::default()
            }),
            pieces: vec![piece(collection, "<a/>", true)],
            ..LoadRequest::default()
        });
        let responses = client.load(tokio_stream::iter(requests)).await?;
        responses.into_inner().collect::<Result<Vec<_>, _>>().await
    };
    load(["one", "one"]).await.unwrap();
    let refusal = load(["one", "two"]).await.unwrap_err();
    assert!(refusal.message().contains("first request"), "{refusal:?}");

    let requests = ["one", "two"].map(|collection| RestoreRequest {
        collection: collection.to_owned(),
        format: tamarack_proto::dump::DUMP_FORMAT,
        data: Vec::new(),
        ..RestoreRequest::default()
    });
    let mut admin = AdminServiceClient::new(server.channel().await);
    let refusal = admin.restore(tokio_stream::iter(requests)).await;
    let refusal = refusal.unwrap_err();
    assert!(refusal.message().contains("first request"), "{refusal:?}");
}

#[tokio::test]
async fn an_unknown_method_is_unimplemented() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    for path in [
        "/tamarack.v1.TamarackService/Nothing",
        "/tamarack.raft.v1.RaftService/Append",
        "/other.Service/Get",
    ] {
        let call = Request::post(path).header("content-type", "application/grpc");
        let call = call.body(Body::empty()).unwrap();
        let response = server.channel().await.oneshot(call).await.unwrap();
        let status = Status::from_header_map(response.headers()).unwrap();
        assert_eq!(status.code(), Code::Unimplemented, "{path}");
    }
}

#[tokio::test]
async fn collections_are_created_and_deleted() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut client = server.client().await.0;
    let creation = CreateCollectionRequest {
        replicas: 0,
        collection: "plots".into(),
        shards: 2,
    };
    client.create_collection(creation.clone()).await.unwrap();
    assert_eq!(
        client.create_collection(creation).await.unwrap_err().code(),
        Code::AlreadyExists
    );
    let listed = client
        .list_collections(ListCollectionsRequest {})
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        (
            &*listed.collections[0].name,
            listed.collections[0].shards.len()
        ),
        ("plots", 2)
    );
    let deletion = DeleteCollectionRequest {
        collection: "plots".into(),
    };
    client.delete_collection(deletion.clone()).await.unwrap();
    assert_eq!(
        client.delete_collection(deletion).await.unwrap_err().code(),
        Code::NotFound
    );
}

#[tokio::test]
async fn faults_come_with_their_codes_and_the_server_goes_on() {
    let scratch = Scratch::with(&[("secret.xml", "<secret/>")]);
    let server = scratch.serve(&["--max-depth", "2"]);
    let mut client = server.client().await;
    client.put("a", "<a/>").await.unwrap();
    for (xml, cause) in [
        ("<a>", "ends inside the element <a>"),
        ("<a><a><a/></a></a>", "limit on depth"),
        (
            "<!DOCTYPE a [<!ENTITY e SYSTEM 'secret.xml'>]><a>&e;</a>",
            "was not read",
        ),
    ] {
        let status = client.put("a", xml).await.unwrap_err();
        assert!(status.message().contains(cause), "{status}");
    }
    let status = client.items(query("1 + )")).await.unwrap_err();
    let error = QueryError::from_status(&status).unwrap();
    assert_eq!(
        (status.code(), &*error.code),
        (Code::InvalidArgument, "XPST0003")
    );
    assert_eq!(error.span.unwrap().start, 4);
    let secret = scratch.path("secret.xml").display().to_string();
    for text in [
        format!("doc('file://{secret}')"),
        format!("unparsed-text('{secret}')"),
        format!("{}1{}", "(".repeat(100_000), ")".repeat(100_000)),
    ] {
        client.items(query(&text)).await.unwrap_err();
    }
    assert_eq!(client.get("a").await.unwrap(), "<a/>");
}

#[tokio::test]
async fn health_and_reflection_know_the_service() {
    let scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut health = HealthClient::new(server.channel().await);
    for service in ["", SERVICE] {
        let response = health
            .check(HealthCheckRequest {
                service: service.into(),
            })
            .await
            .unwrap();
        assert_eq!(response.into_inner().status(), ServingStatus::Serving);
    }
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut reflection = ServerReflectionClient::new(server.channel().await);
    let responses = reflection
        .server_reflection_info(tokio_stream::iter([request]))
        .await;
    let response = responses
        .unwrap()
        .into_inner()
        .message()
        .await
        .unwrap()
        .unwrap();
    let Some(MessageResponse::ListServicesResponse(listed)) = response.message_response else {
        panic!("no list of services");
    };
    assert!(listed.service.iter().any(|service| service.name == SERVICE));
}

#[test]
fn probes_answer_in_plain_http_and_sigterm_is_a_clean_exit() {
    let scratch = Scratch::new();
    let mut server = scratch.serve(&[]);
    for path in ["/healthz", "/readyz"] {
        assert_eq!(server.http(&format!("GET {path}"), &[]).0, 200, "{path}");
    }
    kill_process(Pid::from_child(&server.child), Signal::TERM).unwrap();
    assert_eq!(server.child.wait().unwrap().code(), Some(0));
    scratch.run(&["status"]).exits(0);
}
