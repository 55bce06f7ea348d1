//! Discarding the uploads whose coordinators have died.
//!
//! No clock decides what a replica holds. A shard's leader watches its uploads, and puts a write in
//! the log that discards those which have stopped growing.

use std::collections::HashMap;
use std::convert::Infallible;
use std::time::Duration;

use prost::Message;
use tamarack_consensus::on_disk;

use super::replicas::{Replicas, RunningReplica};
use crate::uploads::{Uploads, discarding};

/// An upload goes once it has been idle for between one and two times `timeout`.
pub async fn keep_discarding(replicas: &Replicas, timeout: Duration) -> Infallible {
    let mut earlier: HashMap<u64, Uploads> = HashMap::new();
    loop {
        tokio::time::sleep(timeout).await;
        let mut latest = HashMap::new();
        for RunningReplica { group, machine } in replicas.running() {
            let report = group.report();
            // A failure here or below is left to the next round.
            let Ok(uploads) = on_disk(move || Ok(Uploads::of(&machine.shard().store)?)).await
            else {
                continue;
            };
            let idle = uploads.idle_since(&earlier.remove(&report.id).unwrap_or_default());
            if report.leads && !idle.is_empty() {
                let command = discarding(idle).encode_to_vec().into();
                if group.propose(command).await.is_ok() {
                    tracing::info!("the replica {} has discarded an idle upload", report.id);
                }
            }
            latest.insert(report.id, uploads);
        }
        earlier = latest;
    }
}
