//! A server's one port, which carries gRPC and HTTP alike.

use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::middleware::from_fn_with_state;
use axum::routing::get;
use metrics_exporter_prometheus::PrometheusHandle;
use tamarack_document::reader::Limits;
use tamarack_node::Settings;
use tamarack_proto::{CONNECTION_WINDOW_BYTES, Credentials};
use tokio::net::{TcpListener, lookup_host};
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;
use tokio::time::sleep;
use tonic::transport::Server;
use tonic_health::ServingStatus;

use super::gate::{self, Gate};
use super::measures::{self, Measures};
use super::secrets::Secrets;
use super::services::{PublicApi, Services};
use super::traffic::Traffic;
use super::{ceiling, http, incoming, logging};
use crate::arguments::{LimitFlags, LogFormat, PortFlags, StorageFlags};
use crate::database::{node_settings, within_memory};
use crate::failure::{Failure, Outcome};
use crate::memory;
use crate::servers::{FRAME_BYTES, WINDOW_BYTES};
use crate::terminal::say;

const PING_TIMEOUT: Duration = Duration::from_secs(15);
/// Calls that their caller has given up before the server saw them, beyond which it hangs up. A
/// stalled node finds some for each of its replicas and each heartbeat that it has missed.
const MOST_EARLY_RESETS: usize = 1 << 16;

pub fn cannot_serve(cause: impl Display) -> Failure {
    Failure::Fault(format!("cannot serve: {cause}"))
}

fn cannot_serve_on(address: &str, cause: impl Display) -> Failure {
    Failure::Fault(format!("cannot serve on {address}: {cause}"))
}

pub fn runtime() -> Outcome<Runtime> {
    Runtime::new().map_err(cannot_serve)
}

/// A port that is yet to be opened. Whatever is wrong with its flags has been found by now.
pub struct Site {
    addresses: Vec<SocketAddr>,
    gate: Arc<Gate>,
    log_format: LogFormat,
    counted: PrometheusHandle,
    memory_limit: u64,
    stop_delay: Duration,
    stop_timeout: Duration,
}

impl Site {
    /// A cluster's member gives its `credentials`, which are filled in and kept current.
    pub async fn prepare(
        address: &str,
        flags: &PortFlags,
        credentials: Option<Credentials>,
    ) -> Outcome<Site> {
        if flags.max_memory.is_some() {
            ceiling::make_allocator_frugal();
        }
        let security = &flags.security;
        let addresses = lookup_host(address).await;
        let addresses = addresses.map_err(|error| cannot_serve_on(address, error))?;
        let addresses: Vec<_> = addresses.collect();
        let is_on_loopback = (addresses.iter()).all(|it| it.ip().to_canonical().is_loopback());
        if !is_on_loopback && security.token_file.is_none() && !security.allow_anonymous {
            return Err(Failure::Usage(format!(
                "{address} is beyond loopback: give --token-file FILE, or --allow-anonymous to let \
                 whoever can connect do anything"
            )));
        }
        logging::start(flags.log_format)?;
        let counted = measures::start()?;
        let memory_limit = flags.max_memory.unwrap_or_else(memory::available_bytes);
        ceiling::keep_within(memory_limit).map_err(cannot_serve)?;
        let gate = Gate {
            secrets: Secrets::open(security, credentials)?,
            traffic: Traffic::default(),
            is_on_loopback,
            hosts: security.allow_host.clone(),
        };
        Ok(Site {
            addresses,
            gate: Arc::new(gate),
            log_format: flags.log_format,
            counted,
            memory_limit,
            stop_delay: flags.stop_delay.unwrap_or_default(),
            stop_timeout: flags.stop_timeout,
        })
    }

    pub fn storage_settings(&self, flags: &StorageFlags) -> Settings {
        let cache_bytes = (flags.cache).unwrap_or(memory::cache_share(self.memory_limit));
        Settings {
            reserve_bytes: flags.min_free_space,
            ..node_settings(self.memory_limit, cache_bytes)
        }
    }

    pub fn document_limits(&self, flags: &LimitFlags) -> Limits {
        within_memory(flags.limits(), self.memory_limit)
    }

    pub async fn bind(self) -> Outcome<Port> {
        let first = self.addresses.first().map(SocketAddr::to_string);
        let failure = |error| cannot_serve_on(first.as_deref().unwrap_or_default(), error);
        let listener = TcpListener::bind(&self.addresses[..]).await;
        let listener = listener.map_err(failure)?;
        Ok(Port {
            address: listener.local_addr().map_err(failure)?,
            listener,
            site: self,
        })
    }
}

pub struct Port {
    listener: TcpListener,
    pub address: SocketAddr,
    pub site: Site,
}

impl Port {
    pub fn url(&self) -> String {
        match self.site.gate.secrets.tls() {
            Some(_) => format!("https://{}", self.address),
            None => format!("http://{}", self.address),
        }
    }

    /// Serves until `fault` gives the reason to stop, or a signal comes.
    ///
    /// After a signal the server is not ready, but serves as before until `retire` and the calls
    /// under way have ended. Only then does it tell its callers to go away, and finish what they
    /// have begun meanwhile. So a coordinator still renews the leases of its long queries.
    pub async fn serve(
        self,
        services: Services,
        fault: impl Future<Output = String>,
        retire: impl Future<Output = ()>,
    ) -> Outcome {
        let mut terminate = signal(SignalKind::terminate()).map_err(cannot_serve)?;
        let mut interrupt = signal(SignalKind::interrupt()).map_err(cannot_serve)?;
        let mut signalled = async || {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        };
        match self.site.log_format {
            LogFormat::Text => say(format_args!("Listening on {}", self.url())),
            LogFormat::Json => tracing::info!("Listening on {}", self.url()),
        }
        let site = self.site;
        let connections = incoming::connections(self.listener, Arc::clone(&site.gate.secrets));
        let measures = Arc::new(Measures {
            counted: site.counted,
            memory_limit: site.memory_limit,
            disk: services.disk,
            coordinator: services.coordinator,
        });
        let router = (services.routes.into_axum_router())
            .route("/metrics", get(|| measures.render()))
            .fallback(gate::unknown_path)
            .layer(from_fn_with_state(Arc::clone(&site.gate), gate::pass));
        let router = match services.message_bytes {
            Some(most_bytes) => http::with_api(router, most_bytes)?,
            None => router,
        };
        let (close, closing) = oneshot::channel::<()>();
        let serving = Server::builder()
            .accept_http1(true)
            .max_frame_size(FRAME_BYTES)
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .http2_max_pending_accept_reset_streams(Some(MOST_EARLY_RESETS))
            .http2_keepalive_interval(services.ping_interval)
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            .add_routes(router.into())
            .serve_with_incoming_shutdown(connections, async { drop(closing.await) });
        let wind_down = async {
            services.stopping.send_replace(true);
            services.health.set_not_serving::<PublicApi>().await;
            (services
                .health
                .set_service_status("", ServingStatus::NotServing))
            .await;
            tokio::join!(sleep(site.stop_delay), retire, site.gate.traffic.outlast());
            drop(close);
            std::future::pending::<()>().await;
        };
        let deadline = async {
            signalled().await;
            tracing::info!("stopping");
            tokio::select! {
                () = wind_down => {}
                () = sleep(site.stop_delay.saturating_add(site.stop_timeout)) => {}
                () = signalled() => {}
            }
        };
        tokio::select! {
            served = serving => served.map_err(cannot_serve)?,
            () = deadline => tracing::warn!("stopping with calls still under way"),
            fault = fault => return Err(Failure::Fault(fault)),
        }
        Ok(())
    }
}
