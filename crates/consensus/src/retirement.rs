//! Handing over every group that a member leads, so that its stopping costs no election.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::group::{Group, followers_in_touch};
use crate::host::Host;

const INTERVAL: Duration = Duration::from_millis(200);
/// Until a heartbeat has told the coordinators of the retirement, they may hand a group back.
const ANNOUNCEMENT_DELAY: Duration = Duration::from_secs(1);
/// If all members stop at once, none wants to lead.
const MOST_TIME: Duration = Duration::from_secs(5);

impl Group {
    /// If this peer leads: the voter that has most of its log.
    fn successor(&self) -> Option<u64> {
        let (metrics, voters) = (self.metrics(), self.voters());
        let followers = followers_in_touch(&metrics).filter(|(peer, _)| voters.contains(peer));
        let (successor, _) = followers.max_by_key(|&(_, next)| next)?;
        metrics.state.is_leader().then_some(successor)
    }
}

impl Host {
    /// Hands over each group that it leads, now and whenever it comes to lead one again. Returns
    /// once that has settled. Its peers go on following and voting.
    pub async fn retire(self: &Arc<Self>) {
        let (host, (handed_over, mut handovers)) = (Arc::clone(self), watch::channel(()));
        tokio::spawn(async move {
            loop {
                let groups: Vec<Arc<Group>> = host.groups.read().values().cloned().collect();
                for group in groups {
                    group.is_retiring.store(true, Ordering::Relaxed);
                    if let Some(successor) = group.successor() {
                        group.hand_over(successor).await.ok();
                        handed_over.send_replace(());
                    }
                }
                sleep(INTERVAL).await;
            }
        });
        let settling = async {
            while let Ok(Ok(())) = timeout(ANNOUNCEMENT_DELAY, handovers.changed()).await {}
        };
        timeout(MOST_TIME, settling).await.ok();
    }
}
