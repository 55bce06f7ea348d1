//! `POST /api/v1/METHOD`: each method of `tamarack.v1`, with its messages as JSON.

use std::convert::Infallible;
use std::sync::{Arc, OnceLock};

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::{Path, Request};
use axum::http::header::ALLOW;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use prost_reflect::{DescriptorPool, MessageDescriptor, MethodDescriptor};
use tamarack_proto::root_cause;
use tamarack_proto::v1::FILE_DESCRIPTOR_SET;
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use super::{json, load, relay};
use crate::error::{Result, cannot_serve};

#[derive(Clone)]
struct Api {
    services: Router,
    methods: Arc<[MethodDescriptor]>,
    most_bytes: usize,
}

/// `services` must be behind the gate, which the route that is added is not.
pub fn with_api(services: Router, most_bytes: usize) -> Result<Router> {
    let pool = DescriptorPool::decode(FILE_DESCRIPTOR_SET).map_err(cannot_serve)?;
    let methods = pool
        .services()
        .flat_map(|service| service.methods().collect::<Vec<_>>());
    let api = Api {
        services: services.clone(),
        methods: methods
            .filter(|it| !it.is_client_streaming() || it.name() == "Load")
            .collect(),
        most_bytes,
    };
    let handler = async move |Path(name): Path<String>, request: Request| {
        let answer = api.answer(name, request).await;
        answer.unwrap_or_else(|status| json::refusal(&status))
    };
    Ok(services.route("/api/v1/{method}", any(handler)))
}

impl Api {
    async fn answer(self, name: String, request: Request) -> Result<Response, Status> {
        let method = self.methods.iter().find(|method| method.name() == name);
        let method = method.ok_or_else(|| {
            Status::unimplemented(format!("there is no method {name:?} over HTTP"))
        })?;
        let (kind, (caller, body)) = (method.output(), request.into_parts());
        if caller.method != Method::POST {
            return Ok((StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, "POST")]).into_response());
        }
        let query = caller.uri.query().unwrap_or_default().to_owned();
        if method.is_client_streaming() {
            let requests = load::requests(&query, body)?;
            let responses = relay::call(self.services, caller, method, requests).await?;
            let summary = json::line(kind, &load::summary(responses).await?)?;
            return Ok(json::answer(json::ONE_VALUE, summary));
        }
        let fault = Arc::new(OnceLock::new());
        let request = sole_request(
            method.input(),
            query,
            body,
            self.most_bytes,
            Arc::clone(&fault),
        );
        let responses = relay::call(self.services, caller, method, request).await;
        let responses = responses.map_err(|status| fault.get().cloned().unwrap_or(status))?;
        let mut lines = responses.map(move |response| json::line(kind.clone(), &response?));
        // An error before the first line can still be told by the status.
        let first = lines.try_next().await?.unwrap_or_default();
        if !method.is_server_streaming() {
            lines.try_next().await?;
            return Ok(json::answer(json::ONE_VALUE, first));
        }
        let rest = lines.map(|line| line.unwrap_or_else(|status| json::error_line(&status)));
        let lines = tokio_stream::once(first)
            .chain(rest)
            .map(Ok::<_, Infallible>);
        Ok(json::answer(json::LINES, Body::from_stream(lines)))
    }
}

/// If the body and the parameters make no such message, there is no request, and `fault` says why.
fn sole_request(
    kind: MessageDescriptor,
    query: String,
    body: Body,
    most_bytes: usize,
    fault: Arc<OnceLock<Status>>,
) -> impl Stream<Item = Vec<u8>> {
    let read = move |(kind, query, body): (_, String, _)| async move {
        let text = to_bytes(body, most_bytes).await.map_err(|error| {
            let cause = root_cause(&error);
            Status::invalid_argument(format!(
                "cannot read a body of at most {most_bytes} bytes: {cause}"
            ))
        })?;
        json::encode(kind, &text, &query)
    };
    let request = tokio_stream::once((kind, query, body)).then(read);
    request.filter_map(move |request| request.map_err(|status| fault.set(status)).ok())
}
