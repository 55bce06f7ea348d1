//! Settling the transactions that a cluster's coordinators have abandoned.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;

use super::settle_all;
use crate::blocking::on_own_thread;
use crate::cluster::Cluster;
use crate::collections::Collections;

const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
const SHARDS_AT_ONCE: usize = 16;

/// It is the leading coordinator's job. It looks at the shards whose oldest transaction has stayed
/// the same for a while.
pub async fn keep_sweeping(cluster: Arc<Cluster>, collections: Arc<Collections>) {
    let mut earlier = Vec::new();
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        let oldest = if cluster.leads() {
            cluster.oldest_transactions()
        } else {
            Vec::new()
        };
        let stale: Vec<_> = oldest.iter().filter(|it| earlier.contains(*it)).collect();
        for shards in stale.chunks(SHARDS_AT_ONCE) {
            let sweeps = shards.iter().map(|&&(shard, _)| {
                let collections = Arc::clone(&collections);
                on_own_thread(move || settle_all(&collections, shard))
            });
            for status in join_all(sweeps.collect::<Vec<_>>())
                .await
                .into_iter()
                .filter_map(Result::err)
            {
                tracing::info!("cannot settle a transaction yet: {}", status.message());
            }
        }
        earlier = oldest;
    }
}
