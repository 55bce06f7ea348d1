//! A server's one port, which carries gRPC and two probes in plain HTTP.

use std::fmt::Display;
use std::net::SocketAddr;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use axum::http::StatusCode;
use axum::routing::get;
use rustix::process::{Resource, getrlimit, setrlimit};
use tamarack_coordinator::Coordinator;
use tamarack_proto::v1::FILE_DESCRIPTOR_SET;
use tamarack_proto::v1::tamarack_service_server::TamarackServiceServer;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic_health::server::{HealthReporter, health_reporter};

use crate::failure::{Failure, Outcome};
use crate::servers::{FRAME_BYTES, MOST_MESSAGE_BYTES, WINDOW_BYTES};
use crate::terminal::say;

/// How long calls that are under way may go on after the signal to stop.
const GRACE: Duration = Duration::from_secs(5);
const PING_TIMEOUT: Duration = Duration::from_secs(15);

pub type PublicApi = TamarackServiceServer<Coordinator>;

fn cannot_serve(cause: impl Display) -> Failure {
    Failure::Fault(format!("cannot serve: {cause}"))
}

pub fn runtime() -> Outcome<Runtime> {
    // Each shard keeps files open, and the usual soft limit is 1,024.
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files).ok();
    Runtime::new().map_err(cannot_serve)
}

pub struct Services {
    routes: Routes,
    pub health: HealthReporter,
    /// If set, a caller that has gone silent is hung up on. That is for a cluster's members, since
    /// a client may stop reading for as long as it likes.
    pub ping_interval: Option<Duration>,
}

impl Services {
    pub fn new(routes: Routes) -> Services {
        let (health, service) = health_reporter();
        Services {
            routes: routes.add_service(service),
            health,
            ping_interval: None,
        }
    }

    pub async fn add_public_api(&mut self, coordinator: Coordinator) -> Outcome {
        self.health.set_serving::<PublicApi>().await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        self.routes = std::mem::take(&mut self.routes)
            .add_service(FlightServiceServer::new(coordinator.clone()))
            .add_service(PublicApi::new(coordinator).max_decoding_message_size(MOST_MESSAGE_BYTES))
            .add_service(reflection().build_v1().map_err(cannot_serve)?)
            .add_service(reflection().build_v1alpha().map_err(cannot_serve)?);
        Ok(())
    }

    pub fn add_probes<Answer: Future<Output = bool> + Send + 'static>(
        &mut self,
        is_ready: impl Fn() -> Answer + Clone + Send + Sync + 'static,
    ) {
        let readiness = move || {
            let is_ready = is_ready();
            async {
                match is_ready.await {
                    true => (StatusCode::OK, "ok\n"),
                    false => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
                }
            }
        };
        self.routes = std::mem::take(&mut self.routes)
            .into_axum_router()
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(readiness))
            .into();
    }
}

pub struct Port {
    listener: TcpListener,
    pub address: SocketAddr,
}

impl Port {
    pub async fn bind(address: &str) -> Outcome<Port> {
        let failure = |error| Failure::Fault(format!("cannot serve on {address}: {error}"));
        let listener = TcpListener::bind(address).await.map_err(failure)?;
        let address = listener.local_addr().map_err(failure)?;
        Ok(Port { listener, address })
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Serves until a signal comes, or `fault` gives the reason to stop.
    pub async fn serve(self, services: Services, fault: impl Future<Output = String>) -> Outcome {
        let mut terminate = signal(SignalKind::terminate()).map_err(cannot_serve)?;
        let mut interrupt = signal(SignalKind::interrupt()).map_err(cannot_serve)?;
        say(format_args!("Listening on {}", self.url()));
        let (stop, stopped) = oneshot::channel::<()>();
        let serving = Server::builder()
            .accept_http1(true)
            .max_frame_size(FRAME_BYTES)
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(4 * WINDOW_BYTES)
            .http2_keepalive_interval(services.ping_interval)
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            .add_routes(services.routes)
            .serve_with_incoming_shutdown(
                TcpIncoming::from(self.listener).with_nodelay(Some(true)),
                async {
                    stopped.await.ok();
                },
            );
        let deadline = async {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            drop(stop);
            tokio::time::sleep(GRACE).await;
        };
        tokio::select! {
            served = serving => served.map_err(cannot_serve)?,
            () = deadline => say("Stopping with calls still under way"),
            fault = fault => return Err(Failure::Fault(fault)),
        }
        Ok(())
    }
}
