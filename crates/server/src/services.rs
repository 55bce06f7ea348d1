//! What a server offers on its port.

use std::sync::Arc;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use axum::http::StatusCode;
use axum::routing::get;
use tamarack_coordinator::{Cluster, Coordinator};
use tamarack_node::{ClusterNode, Disk};
use tamarack_proto::NEARLY_FULL;
use tamarack_proto::v1::admin_service_server::AdminServiceServer;
use tamarack_proto::v1::index_service_server::IndexServiceServer;
use tamarack_proto::v1::tamarack_service_server::{TamarackService, TamarackServiceServer};
use tamarack_proto::v1::{FILE_DESCRIPTOR_SET, ListCollectionsRequest};
use tokio::sync::watch;
use tonic::Request;
use tonic::service::Routes;
use tonic_health::server::{HealthReporter, health_reporter};

use crate::error::{Result, cannot_serve};
use crate::http::with_pages;
use crate::settings::ApiLimits;

const HEALTH_INTERVAL: Duration = Duration::from_millis(500);
const PING_INTERVAL: Duration = Duration::from_secs(5);

pub type PublicApi = TamarackServiceServer<Coordinator>;

pub struct Services {
    pub(crate) routes: Routes,
    pub(crate) health: HealthReporter,
    /// Set at the signal to stop, from when on the server is not ready.
    pub(crate) stopping: watch::Sender<bool>,
    pub(crate) disk: Disk,
    pub(crate) coordinator: Option<Coordinator>,
    /// The most that a request may have, if there is a public API.
    pub(crate) message_bytes: Option<usize>,
    /// If set, a caller that has gone silent is hung up on. That is for a cluster's members, since
    /// a client may stop reading for as long as it likes.
    pub(crate) ping_interval: Option<Duration>,
}

impl Services {
    /// Of a database that is no cluster.
    pub async fn of_database(
        coordinator: Coordinator,
        disk: Disk,
        limits: &ApiLimits,
    ) -> Result<Services> {
        let mut services = Services::new(Routes::default(), disk);
        services.add_public_api(coordinator.clone(), limits).await?;
        services.add_probes(move || has_no_faulty_shard(coordinator.clone()));
        Ok(services)
    }

    pub async fn of_coordinator(
        cluster: &Arc<Cluster>,
        coordinator: Coordinator,
        disk: Disk,
        limits: &ApiLimits,
    ) -> Result<Services> {
        let mut services = Services::new(cluster.routes(), disk);
        services.add_public_api(coordinator, limits).await?;
        let probed = Arc::clone(cluster);
        services.add_probes(move || {
            let cluster = Arc::clone(&probed);
            async move { cluster.is_ready().await }
        });
        let (health, stopping) = (services.health.clone(), services.stopping.subscribe());
        tokio::spawn(report_health(Arc::clone(cluster), health, stopping));
        Ok(services)
    }

    pub fn of_node(node: &Arc<ClusterNode>, disk: Disk) -> Services {
        let mut services = Services::new(node.routes(), disk);
        services.ping_interval = Some(PING_INTERVAL);
        let probed = Arc::clone(node);
        services.add_probes(move || std::future::ready(probed.is_ready()));
        services
    }

    fn new(routes: Routes, disk: Disk) -> Services {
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

    async fn add_public_api(&mut self, coordinator: Coordinator, limits: &ApiLimits) -> Result {
        let coordinator = coordinator.with_query_limits(limits.queries);
        coordinator.set_running_limits(limits.running_limits);
        self.coordinator = Some(coordinator.clone());
        let message_bytes = usize::try_from(limits.message_bytes).unwrap_or(usize::MAX);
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

    fn add_probes<Answer: Future<Output = bool> + Send + 'static>(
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

/// A full disk is no fault here, as reads must still be sent to this server.
async fn has_no_faulty_shard(coordinator: Coordinator) -> bool {
    let listed = coordinator
        .list_collections(Request::new(ListCollectionsRequest {}))
        .await;
    listed.is_ok_and(|listed| {
        let collections = &listed.get_ref().collections;
        let mut shards = collections.iter().flat_map(|collection| &collection.shards);
        shards.all(|shard| shard.fault.is_empty() || shard.fault.starts_with(NEARLY_FULL))
    })
}

/// Clients that have several coordinators to choose from go by this.
async fn report_health(
    cluster: Arc<Cluster>,
    health: HealthReporter,
    stopping: watch::Receiver<bool>,
) {
    health.set_not_serving::<PublicApi>().await;
    loop {
        match cluster.is_ready().await && !*stopping.borrow() {
            true => health.set_serving::<PublicApi>().await,
            false => health.set_not_serving::<PublicApi>().await,
        }
        tokio::time::sleep(HEALTH_INTERVAL).await;
    }
}
