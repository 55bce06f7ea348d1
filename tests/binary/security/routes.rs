//! Every method that reflection or the members' protocol has, called with every kind of token.

use std::collections::BTreeSet;

use prost::Message;
use prost_types::{FileDescriptorProto, FileDescriptorSet};
use tamarack_proto::{Credentials, INTERNAL_DESCRIPTOR_SET, Link};
use tamarack_server::access::{RULES, Role, UNLISTED, rule_for};
use tonic::body::Body;
use tonic::codegen::http::Request;
use tonic::transport::Endpoint;
use tonic::{Code, Status};
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;
use tower::ServiceExt;

use super::TOKENS;
use crate::harness::{Scratch, Server};

const CALLERS: [(Option<&str>, Role); 7] = [
    (None, Role::Anyone),
    (Some("wrong"), Role::Anyone),
    (Some("a-secre"), Role::Anyone),
    (Some("r-secret"), Role::Read),
    (Some("w-secret"), Role::Write),
    (Some("a-secret"), Role::Admin),
    (Some("m-secret"), Role::Member),
];

fn link(server: &Server, token: Option<&str>) -> Link {
    let credentials = Credentials::default();
    if let Some(token) = token {
        credentials.set_token(token).unwrap();
    }
    credentials.connect_lazy(&Endpoint::from_shared(server.url.clone()).unwrap())
}

fn methods_of(file: &FileDescriptorProto) -> impl Iterator<Item = String> {
    file.service.iter().flat_map(|service| {
        let path = format!("/{}.{}", file.package(), service.name());
        (service.method.iter()).map(move |method| format!("{path}/{}", method.name()))
    })
}

async fn reflected_methods(server: &Server) -> BTreeSet<String> {
    let mut client = ServerReflectionClient::new(link(server, Some("r-secret")));
    let mut ask = async |question| {
        let request = ServerReflectionRequest {
            host: String::new(),
            message_request: Some(question),
        };
        let answers = client.server_reflection_info(tokio_stream::once(request));
        let answer = answers.await.unwrap().into_inner().message().await;
        answer.unwrap().unwrap().message_response.unwrap()
    };
    let listed = ask(MessageRequest::ListServices(String::new())).await;
    let MessageResponse::ListServicesResponse(listed) = listed else {
        panic!("{listed:?}");
    };
    let mut methods = BTreeSet::new();
    for service in listed.service {
        let files = ask(MessageRequest::FileContainingSymbol(service.name)).await;
        let MessageResponse::FileDescriptorResponse(files) = files else {
            panic!("{files:?}");
        };
        for file in files.file_descriptor_proto {
            methods.extend(methods_of(&FileDescriptorProto::decode(&file[..]).unwrap()));
        }
    }
    methods
}

/// The call has no message, so one that is let in does nothing.
async fn refusal(link: Link, path: &str) -> Option<Code> {
    let request = Request::post(path).header("content-type", "application/grpc");
    let response = link.oneshot(request.body(Body::empty()).unwrap()).await;
    let code = Status::from_header_map(response.unwrap().headers())?.code();
    matches!(code, Code::Unauthenticated | Code::PermissionDenied).then_some(code)
}

async fn walk(server: &Server, paths: &[(String, Role)]) {
    for (token, role) in CALLERS {
        let link = link(server, token);
        let header = token.map(|token| format!("Authorization: Bearer {token}"));
        for (path, needed) in paths {
            let expected = match role {
                _ if role >= *needed => None,
                Role::Anyone => Some((Code::Unauthenticated, 401)),
                _ => Some((Code::PermissionDenied, 403)),
            };
            let found = refusal(link.clone(), path).await;
            assert_eq!(found, expected.unzip().0, "{path} with {token:?}");
            // Each of these takes a connection, so of the RPCs only a sample is tried in HTTP/1.
            if path.contains("Service/") && !path.contains("/Get") && !path.contains("/Append") {
                continue;
            }
            for verb in ["GET", "POST"] {
                let (status, _) =
                    server.http(&format!("{verb} {path}"), header.as_deref().as_slice());
                let found = Some(status).filter(|status| [401, 403].contains(status));
                assert_eq!(found, expected.unzip().1, "{verb} {path} with {token:?}");
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_route_of_every_kind_of_server_needs_its_role() {
    let scratch = Scratch::with(&[("tokens", TOKENS)]);
    let start = |command: &[&str]| {
        let flags = [
            "--listen",
            "0",
            "--token-file",
            "tokens",
            "--db",
            command[0],
        ];
        Server::start(scratch.command(command).args(flags))
    };
    let single = start(&["serve"]);
    // They find no coordinator there, and answer calls all the same.
    let coordinator = start(&["coordinator", "--peers", &single.url]);
    let node = start(&["node", "--join", &single.url]);

    let mut public = reflected_methods(&single).await;
    public.extend(reflected_methods(&coordinator).await);
    assert!(public.contains("/tamarack.v1.TamarackService/Query"));
    for path in &public {
        let rule @ (_, needed) = rule_for(path);
        assert!(rule != UNLISTED, "{path} has no rule in access.rs");
        assert!(needed != Role::Member, "{path} is closed to clients");
        assert!(needed != Role::Anyone, "{path} is open to all");
    }
    let listed = RULES.iter().filter(|(path, _)| !path.ends_with('*'));
    let mut paths: Vec<_> = listed
        .map(|&(path, role)| (path.to_owned(), role))
        .collect();
    let internal = FileDescriptorSet::decode(INTERNAL_DESCRIPTOR_SET).unwrap();
    let internal: Vec<_> = internal.file.iter().flat_map(methods_of).collect();
    assert!(internal.contains(&"/tamarack.raft.v1.RaftService/Append".to_owned()));
    paths.extend(internal.into_iter().map(|it| (it, Role::Member)));
    let strays = ["/elsewhere", "/healthz/../metrics", "//metrics"];
    paths.extend(strays.map(|it| (it.to_owned(), Role::Read)));
    for server in [&single, &coordinator, &node] {
        walk(server, &paths).await;
        let (status, _) = server.http("GET /elsewhere", &["Authorization: Bearer r-secret"]);
        assert_eq!(status, 404);
        assert!(!server.log().contains("-secret"), "{}", server.log());
    }
    assert_eq!(node.http("GET /", &[]).0, 404);
}
