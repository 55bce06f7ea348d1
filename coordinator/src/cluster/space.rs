//! Keeping writes from using up the disk space that the nodes are to keep free.
//!
//! Every running replica of a shard must have room for a write, since one that fills its disk
//! stops. A node's report is a little old, so what this coordinator has sent lately counts against
//! it too.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_consensus::ClusterMember;
use tamarack_proto::cluster::DiskReport;
use tamarack_proto::shard::{ShardId, WriteRequest};
use tamarack_proto::{SEGMENT_DISK_FACTOR, SMALL_WRITE_BYTES, nearly_full};
use tonic::Status;

use super::Cluster;

/// A replica has a write as a segment, and in its log's journal and tables.
const REPLICA_DISK_FACTOR: u64 = SEGMENT_DISK_FACTOR + 2;
/// This long after a write has ended, the nodes' reports include it.
const REPORTING_DELAY: Duration = Duration::from_millis(1500);
const WAITING_INTERVAL: Duration = Duration::from_millis(50);

/// A disk, with the number of a shard's replicas on it.
type Holder = (DiskReport, u64);

struct Reserved {
    disk: u64,
    bytes: u64,
    ended: Arc<OnceLock<Instant>>,
}

#[derive(Default)]
pub struct Reservations(Mutex<Vec<Reserved>>);

/// To be dropped when its write has ended.
#[derive(Default)]
pub struct Reservation(Arc<OnceLock<Instant>>);

impl Drop for Reservation {
    fn drop(&mut self) {
        self.0.get_or_init(Instant::now);
    }
}

fn room(disk: &DiskReport) -> u64 {
    (disk.free.saturating_sub(disk.reserve)).saturating_sub(disk.pending)
}

fn refusal(disk: &DiskReport, needed: u64) -> Status {
    Status::resource_exhausted(nearly_full(disk.free, disk.reserve.saturating_add(needed)))
}

impl Reservations {
    /// Gives nothing if there may be room once the writes under way have been reported.
    fn reserve(&self, disks: &[Holder], bytes: u64) -> Result<Option<Reservation>, Status> {
        let mut all = self.0.lock();
        all.retain(|it| (it.ended.get()).is_none_or(|at| at.elapsed() < REPORTING_DELAY));
        for (disk, replicas) in disks {
            let others = all.iter().filter(|it| it.disk == disk.id);
            let (needed, taken) = (bytes * replicas, others.map(|it| it.bytes).sum::<u64>());
            match taken + needed > room(disk) {
                true if taken == 0 => return Err(refusal(disk, disk.pending + needed)),
                true => return Ok(None),
                false => {}
            }
        }
        let reservation = Reservation::default();
        all.extend(disks.iter().map(|(disk, replicas)| Reserved {
            disk: disk.id,
            bytes: bytes * replicas,
            ended: Arc::clone(&reservation.0),
        }));
        Ok(Some(reservation))
    }
}

impl Cluster {
    /// Nodes may share a disk. Each reports only its own pending entries.
    fn disks_of(&self, shard: ShardId) -> Vec<Holder> {
        let (catalog, view) = (self.catalog(), self.view());
        let replicas = catalog.placement(shard).into_iter();
        let running = replicas.flat_map(|it| &it.replicas);
        let mut disks: BTreeMap<u64, Holder> = BTreeMap::new();
        for replica in running.filter(|replica| view.is_running(replica)) {
            if let Some(report) = view.disk(replica.member) {
                let first = DiskReport {
                    pending: 0,
                    ..report
                };
                let (disk, replicas) = disks.entry(report.id).or_insert((first, 0));
                disk.free = disk.free.min(report.free);
                disk.reserve = disk.reserve.max(report.reserve);
                disk.pending += report.pending;
                *replicas += 1;
            }
        }
        disks.into_values().collect()
    }

    pub(super) fn largest_write(&self, shard: ShardId) -> u64 {
        let fitting = |(disk, replicas): Holder| room(&disk) / replicas / REPLICA_DISK_FACTOR;
        let sizes = self.disks_of(shard).into_iter().map(fitting);
        sizes.min().unwrap_or(u64::MAX)
    }

    /// A write without documents is always let through, as it may make room.
    pub(super) async fn reserve_space(
        &self,
        shard: ShardId,
        write: &WriteRequest,
    ) -> Result<Reservation, Status> {
        let bytes = write.stored_bytes();
        if bytes == 0 {
            return Ok(Reservation::default());
        }
        loop {
            let disks = self.disks_of(shard);
            if let Some((disk, _)) = disks.iter().find(|(disk, _)| disk.free < disk.reserve) {
                return Err(refusal(disk, 0));
            }
            if bytes <= SMALL_WRITE_BYTES as u64 && disks.iter().all(|(disk, _)| room(disk) > 0) {
                return Ok(Reservation::default());
            }
            let on_disk = REPLICA_DISK_FACTOR * bytes;
            if let Some(reservation) = self.space.reserve(&disks, on_disk)? {
                return Ok(reservation);
            }
            tokio::time::sleep(WAITING_INTERVAL).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_needs_room_on_every_disk_beside_the_writes_under_way() {
        let disk = |id, free| DiskReport {
            id,
            free,
            reserve: 100,
            pending: 50,
        };
        let (space, disks) = (
            Reservations::default(),
            [(disk(1, 900), 1), (disk(2, 350), 2)],
        );
        assert!(space.reserve(&disks, 101).is_err());
        let _first = space.reserve(&disks, 60).unwrap().unwrap();
        assert!(space.reserve(&disks, 60).unwrap().is_none());
        assert!(space.reserve(&disks[..1], 600).unwrap().is_some());
    }
}
