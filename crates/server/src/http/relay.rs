//! Making a gRPC call within this process, as if its HTTP caller had made it.
//!
//! The call has the caller's credentials, origin and connection, and passes the gate like any
//! other. So it needs the same role, and is counted and waited for in the same way.

use axum::Router;
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::request::Parts;
use axum::http::uri::{PathAndQuery, Uri};
use bytes::{Buf, BufMut, Bytes};
use prost_reflect::MethodDescriptor;
use tokio_stream::Stream;
use tonic::client::Grpc;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::{Request, Status, Streaming};
use tower::ServiceExt;

use crate::gate::Relayed;
use crate::incoming::Transport;

/// The messages are encoded ones. `requests` is not read until the gate has let the call in.
pub async fn call(
    services: Router,
    caller: Parts,
    method: &MethodDescriptor,
    requests: impl Stream<Item = Vec<u8>> + Send + 'static,
) -> Result<Streaming<Bytes>, Status> {
    let path = format!("/{}/{}", method.parent_service().full_name(), method.name());
    let path = PathAndQuery::try_from(path).map_err(|error| Status::internal(error.to_string()))?;
    let mut origin = caller.uri.clone().into_parts();
    let as_caller = move |mut request: axum::http::Request<tonic::body::Body>| {
        for name in [AUTHORIZATION, HOST, ORIGIN] {
            if let Some(value) = caller.headers.get(&name) {
                request.headers_mut().insert(name, value.clone());
            }
        }
        *request.version_mut() = caller.version;
        request.extensions_mut().insert(Relayed);
        if let Some(&wire) = caller.extensions.get::<Transport>() {
            request.extensions_mut().insert(wire);
        }
        request
    };
    origin.path_and_query = Some(PathAndQuery::from_static("/"));
    let origin = Uri::from_parts(origin).map_err(|error| Status::internal(error.to_string()))?;
    let service =
        ServiceExt::<axum::http::Request<tonic::body::Body>>::map_request(services, as_caller);
    let mut client = Grpc::with_origin(service, origin).max_decoding_message_size(usize::MAX);
    let response = client
        .streaming(Request::new(requests), path, Encoded)
        .await?;
    Ok(response.into_inner())
}

struct Encoded;

impl Codec for Encoded {
    type Encode = Vec<u8>;
    type Decode = Bytes;
    type Encoder = Encoded;
    type Decoder = Encoded;

    fn encoder(&mut self) -> Encoded {
        Encoded
    }

    fn decoder(&mut self) -> Encoded {
        Encoded
    }
}

impl Encoder for Encoded {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, message: Vec<u8>, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put_slice(&message);
        Ok(())
    }
}

impl Decoder for Encoded {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, input: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(input.copy_to_bytes(input.remaining())))
    }
}
