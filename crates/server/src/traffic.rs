//! Following each client's call to the end of its response: for the metrics, and so that a server
//! that is to stop can wait for it.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::http::HeaderMap;
use axum::response::Response;
use bytes::Bytes;
use http_body::{Frame, SizeHint};
use metrics::{counter, histogram};
use parking_lot::Mutex;
use tonic::{Code, Status};

use crate::access::Role;

const POLLING_INTERVAL: Duration = Duration::from_millis(10);

/// Each call under way holds the marker that was current when it began.
#[derive(Default)]
pub struct Traffic(Mutex<Arc<()>>);

impl Traffic {
    /// Gives a call to follow, if the rule is that of a client's RPC. Labels come from the rules,
    /// so a caller cannot make up new ones.
    pub fn begin(&self, (path, needed): (&'static str, Role)) -> Option<Call> {
        let (_, method) = (needed != Role::Member)
            .then_some(path)?
            .rsplit_once("Service/")?;
        Some(Call {
            method,
            start: Instant::now(),
            code: Code::Cancelled,
            _marker: Arc::clone(&self.0.lock()),
        })
    }

    /// Returns once the calls that are under way now have ended.
    pub async fn wait_for_open_calls(&self) {
        let marker = std::mem::take(&mut *self.0.lock());
        while Arc::strong_count(&marker) > 1 {
            tokio::time::sleep(POLLING_INTERVAL).await;
        }
    }
}

pub struct Call {
    method: &'static str,
    start: Instant,
    /// A call that is dropped before it has one has been cancelled.
    pub code: Code,
    _marker: Arc<()>,
}

impl Call {
    pub fn follow(mut self, response: Response) -> Response {
        self.note(response.headers());
        response.map(|body| Body::new(TrackedBody(body, self)))
    }

    fn note(&mut self, headers: &HeaderMap) {
        if let Some(code) = headers.get(Status::GRPC_STATUS) {
            self.code = Code::from_bytes(code.as_bytes());
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let (method, code) = (self.method, format!("{:?}", self.code));
        counter!("tamarack_requests_total", "method" => method, "code" => code).increment(1);
        histogram!("tamarack_request_seconds", "method" => method).record(self.start.elapsed());
    }
}

struct TrackedBody(Body, Call);

impl http_body::Body for TrackedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = ready!(Pin::new(&mut self.0).poll_frame(context));
        if let Some(Ok(frame)) = &frame
            && let Some(trailers) = frame.trailers_ref()
        {
            self.1.note(trailers);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}
