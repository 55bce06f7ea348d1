//! Finishing a change of specifications or modules whose driver has died.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use super::change::resume;
use crate::blocking::on_own_thread;
use crate::catalog::Catalog;
use crate::cluster::Cluster;
use crate::collections::Collections;
use crate::epochs::is_changing;

const POLLING_INTERVAL: Duration = Duration::from_millis(100);
/// A change that is still under way after this long may have lost its driver.
const DRIVER_TIMEOUT: Duration = Duration::from_secs(4);

/// In a cluster it is the leading coordinator's job. If the driver lives, a second does no harm.
pub async fn keep_resuming(cluster: Arc<Cluster>, collections: Arc<Collections>) {
    loop {
        tokio::time::sleep(POLLING_INTERVAL).await;
        if !cluster.leads() || !is_changing(&cluster.state()) {
            continue;
        }
        tokio::time::sleep(DRIVER_TIMEOUT).await;
        let collections = Arc::clone(&collections);
        if let Err(status) = on_own_thread(move || resume(&collections, &|_| {})).await {
            tracing::info!(
                "cannot finish a change of indexes yet: {}",
                status.message()
            );
        }
    }
}

/// Finishes, in the background, a change that a crash has interrupted. Dropping it waits for that.
pub struct Resumer(Option<JoinHandle<()>>);

impl Resumer {
    /// If it fails, the next change tries again.
    pub fn start(collections: &Arc<Collections>) -> Resumer {
        let is_due = is_changing(&collections.catalog.state());
        let collections = Arc::clone(collections);
        let work = move || {
            if let Err(status) = resume(&collections, &|_| {}) {
                tracing::warn!("cannot finish a change of indexes: {}", status.message());
            }
        };
        Resumer(
            is_due
                .then(|| std::thread::Builder::new().spawn(work).ok())
                .flatten(),
        )
    }
}

impl Drop for Resumer {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            let _ = thread.join();
        }
    }
}
