//! `/metrics`, in Prometheus's text format.
//!
//! Counters are kept by whoever counts. The state of shards and members is asked for at each scrape
//! and kept nowhere, so a series ends with the thing that it describes.

use std::sync::Arc;
use std::time::Duration;

use metrics::{counter, gauge, with_local_recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tamarack_coordinator::Coordinator;
use tamarack_node::Disk;
use tamarack_proto::v1::tamarack_service_server::TamarackService;
use tamarack_proto::v1::{Collection, ListCollectionsRequest, ListMembersRequest, Member};
use tonic::Request;

use crate::error::{Result, ServerError};

const BUCKET_SECONDS: [f64; 13] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 600.0,
];
/// Samples are held in memory until they are folded into the buckets.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(5);
/// Longer than a shard without a leader takes to be described, and shorter than a scrape may take.
const DESCRIBING_TIMEOUT: Duration = Duration::from_secs(7);
/// A rate over a series misses the step with which it appears, so these start at zero.
const COUNTERS: [&str; 11] = [
    "tamarack_damaged_reads_total",
    "tamarack_documents_read_total",
    "tamarack_documents_written_total",
    "tamarack_fragments_read_total",
    "tamarack_index_bytes_read_total",
    "tamarack_loaded_bytes_total",
    "tamarack_loaded_documents_total",
    "tamarack_merge_failures_total",
    "tamarack_merged_bytes_total",
    "tamarack_merges_total",
    "tamarack_slow_queries_total",
];

/// Must be called within a Tokio runtime, before anything is counted.
pub fn start() -> Result<PrometheusHandle> {
    let builder = PrometheusBuilder::new().set_buckets(&BUCKET_SECONDS);
    let handle = builder.and_then(PrometheusBuilder::install_recorder);
    let handle =
        handle.map_err(|error| ServerError::Fault(format!("cannot keep metrics: {error}")))?;
    for name in COUNTERS {
        counter!(name).increment(0);
    }
    gauge!("tamarack_queries_running").set(0);
    gauge!("tamarack_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
    let kept = handle.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            kept.run_upkeep();
        }
    });
    Ok(handle)
}

pub struct Exporter {
    pub counted: PrometheusHandle,
    pub memory_limit: u64,
    pub disk: Disk,
    pub coordinator: Option<Coordinator>,
}

impl Exporter {
    pub async fn render(self: Arc<Self>) -> String {
        let state = match &self.coordinator {
            Some(coordinator) => Some(describe(coordinator).await),
            None => None,
        };
        let now = PrometheusBuilder::new().build_recorder();
        with_local_recorder(&now, || {
            self.record_process();
            if let Some((collections, members)) = state {
                gauge!("tamarack_metadata_up").set(u8::from(collections.is_some()));
                collections.iter().flatten().for_each(record_collection);
                members.iter().for_each(record_member);
            }
        });
        self.counted.render() + &now.handle().render()
    }

    fn record_process(&self) {
        gauge!("tamarack_memory_bytes").set(tamarack_xquery::memory_in_use() as f64);
        gauge!("tamarack_memory_limit_bytes").set(self.memory_limit as f64);
        if let Ok(space) = self.disk.space() {
            gauge!("tamarack_disk_free_bytes").set(space.free as f64);
            gauge!("tamarack_disk_size_bytes").set(space.total as f64);
            gauge!("tamarack_disk_reserve_bytes").set(space.reserve as f64);
        }
    }
}

async fn describe(coordinator: &Coordinator) -> (Option<Vec<Collection>>, Vec<Member>) {
    let listing = async {
        coordinator.reaches_metadata().await.then_some(())?;
        let request = Request::new(ListCollectionsRequest {});
        coordinator.list_collections(request).await.ok()
    };
    let listed = tokio::time::timeout(DESCRIBING_TIMEOUT, listing).await;
    let members = coordinator.list_members(Request::new(ListMembersRequest {}));
    (
        listed.ok().flatten().map(|it| it.into_inner().collections),
        (members.await).map_or(Vec::new(), |it| it.into_inner().members),
    )
}

fn record_collection(collection: &Collection) {
    for shard in &collection.shards {
        let labels = [
            ("collection", collection.name.clone()),
            ("shard", shard.number.to_string()),
        ];
        gauge!("tamarack_shard_healthy", &labels).set(u8::from(shard.fault.is_empty()));
        gauge!("tamarack_shard_documents", &labels).set(shard.documents as f64);
        gauge!("tamarack_shard_segments", &labels).set(shard.segments);
        gauge!("tamarack_shard_old_segments", &labels).set(shard.old_segments);
        gauge!("tamarack_shard_disk_bytes", &labels).set(shard.disk_bytes as f64);
        for replica in shard.replicas.iter().filter(|replica| !replica.leaving) {
            let labels = [&labels[..], &[("member", replica.member.clone())]].concat();
            gauge!("tamarack_replica_up", &labels).set(u8::from(replica.fault.is_empty()));
            gauge!("tamarack_replica_lag_entries", &labels).set(replica.lag as f64);
        }
    }
}

fn record_member(member: &Member) {
    let labels = [("member", member.id.clone()), ("url", member.url.clone())];
    gauge!("tamarack_member_up", &labels).set(u8::from(member.away_seconds == 0));
    if !member.coordinator {
        gauge!("tamarack_member_leaders", &labels).set(member.leaders);
    }
}
