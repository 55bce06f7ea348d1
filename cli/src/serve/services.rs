//! What a server offers on its port.

use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use axum::http::StatusCode;
use axum::routing::get;
use tamarack_coordinator::Coordinator;
use tamarack_node::Disk;
use tamarack_proto::v1::FILE_DESCRIPTOR_SET;
use tamarack_proto::v1::admin_service_server::AdminServiceServer;
use tamarack_proto::v1::index_service_server::IndexServiceServer;
use tamarack_proto::v1::tamarack_service_server::TamarackServiceServer;
use tokio::sync::watch;
use tonic::service::Routes;
use tonic_health::server::{HealthReporter, health_reporter};

use super::http::with_pages;
use super::port::cannot_serve;
use crate::arguments::ServerLimits;
use crate::failure::Outcome;

pub type PublicApi = TamarackServiceServer<Coordinator>;

pub struct Services {
    pub routes: Routes,
    pub health: HealthReporter,
    /// Set at the signal to stop, from when on the server is not ready.
    pub stopping: watch::Sender<bool>,
    pub disk: Disk,
    pub coordinator: Option<Coordinator>,
    /// The most that a request may have, if there is a public API.
    pub message_bytes: Option<usize>,
    /// If set, a caller that has gone silent is hung up on. That is for a cluster's members, since
    /// a client may stop reading for as long as it likes.
    pub ping_interval: Option<Duration>,
}

impl Services {
    pub fn new(routes: Routes, disk: Disk) -> Services {
        let (health, service) = health_reporter();
        Services {
            routes: routes.add_service(service),
            health,
            stopping: watch::Sender::new(false),
            disk,
            coordinator: None,
            message_bytes: None,
            ping_interval: None,
        }
    }

    pub async fn add_public_api(
        &mut self,
        coordinator: Coordinator,
        limits: &ServerLimits,
    ) -> Outcome {
        let coordinator = coordinator.with_query_limits(limits.queries());
        coordinator.supervise(limits.supervision());
        self.coordinator = Some(coordinator.clone());
        let message_bytes = usize::try_from(limits.max_message_size).unwrap_or(usize::MAX);
        self.message_bytes = Some(message_bytes);
        self.health.set_serving::<PublicApi>().await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        self.routes = std::mem::take(&mut self.routes)
            .add_service(
                FlightServiceServer::new(coordinator.clone())
                    .max_decoding_message_size(message_bytes),
            )
            .add_service(
                AdminServiceServer::new(coordinator.clone())
                    .max_decoding_message_size(message_bytes),
            )
            .add_service(
                IndexServiceServer::new(coordinator.clone())
                    .max_decoding_message_size(message_bytes),
            )
            .add_service(PublicApi::new(coordinator).max_decoding_message_size(message_bytes))
            .add_service(reflection().build_v1().map_err(cannot_serve)?)
            .add_service(reflection().build_v1alpha().map_err(cannot_serve)?);
        self.routes = with_pages(std::mem::take(&mut self.routes).into_axum_router()).into();
        Ok(())
    }

    pub fn add_probes<Answer: Future<Output = bool> + Send + 'static>(
        &mut self,
        is_ready: impl Fn() -> Answer + Clone + Send + Sync + 'static,
    ) {
        let stopping = self.stopping.subscribe();
        let readiness = move || {
            let (is_stopping, is_ready) = (*stopping.borrow(), is_ready());
            async move {
                match !is_stopping && is_ready.await {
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
