//! Having every replica of a shard check itself, and comparing what they hold.

use futures_util::future::join_all;
use tamarack_consensus::{ClusterMember, Lane, describe_failure};
use tamarack_durable::files;
use tamarack_proto::Link;
use tamarack_proto::cluster::node_service_client::NodeServiceClient;
use tamarack_proto::cluster::{CondemnRequest, InspectRequest, InspectResponse, Replica};
use tamarack_proto::shard::ShardId;
use tamarack_proto::v1::Finding;
use tonic::Status;

use super::Cluster;

/// Marks those that differ from a majority as damaged, and says whether there is such a majority.
fn compare(inspections: &mut [InspectResponse]) -> bool {
    let digests: Vec<u64> = inspections.iter().filter_map(|it| it.digest).collect();
    let count = |digest: u64| digests.iter().filter(|&&other| other == digest).count();
    let agreed = (digests.iter().copied()).find(|&digest| 2 * count(digest) > inspections.len());
    for inspection in inspections {
        let differs = |digest| Some(digest) != agreed && count(digest) < digests.len();
        if inspection.digest.is_some_and(differs) {
            inspection.fault = "its documents differ from another replica's".to_owned();
            inspection.damaged = true;
        } else if inspection.digest.is_none() && inspection.fault.is_empty() {
            inspection.fault =
                "it could not be compared, as it is behind or has no leader".to_owned();
        }
    }
    agreed.is_some()
}

impl Cluster {
    fn node_of(&self, replica: &Replica) -> Result<NodeServiceClient<Link>, Status> {
        let link = self.directory().channel(replica.member, Lane::Query)?;
        Ok(NodeServiceClient::new(link))
    }

    async fn inspect(&self, replica: &Replica, mark: Option<u64>) -> InspectResponse {
        let request = InspectRequest {
            replica: replica.id,
            mark,
        };
        let status = match async { self.node_of(replica)?.inspect(request).await }.await {
            Ok(response) => return response.into_inner(),
            Err(status) => describe_failure(status),
        };
        let view = self.view();
        let reported = view.of_replica(replica).map(|report| report.fault.clone());
        let reported = reported.filter(|fault| !fault.is_empty());
        InspectResponse {
            fault: reported.unwrap_or_else(|| status.message().to_owned()),
            ..InspectResponse::default()
        }
    }

    async fn condemn(&self, replica: &Replica, cause: &str) -> Result<(), Status> {
        let request = CondemnRequest {
            replica: replica.id,
            cause: cause.to_owned(),
        };
        self.node_of(replica)?.condemn(request).await.map(drop)
    }

    /// `mark` is the sequence number of the write at which they are compared.
    pub(crate) async fn verify(
        &self,
        shard: ShardId,
        mark: Option<u64>,
        repair: bool,
    ) -> Vec<Finding> {
        let catalog = self.catalog();
        let placement = catalog.placement(shard).into_iter();
        let replicas: Vec<Replica> = placement.flat_map(|it| it.staying()).copied().collect();
        let mut inspections = join_all(replicas.iter().map(|it| self.inspect(it, mark))).await;
        let has_sound_majority = compare(&mut inspections);
        let mut findings = Vec::new();
        for (replica, inspection) in replicas.iter().zip(inspections) {
            let is_to_go = repair && has_sound_majority && inspection.damaged;
            findings.push(Finding {
                server: self.directory().url_of(replica.member).unwrap_or_default(),
                replaced: is_to_go && self.condemn(replica, &inspection.fault).await.is_ok(),
                problem: inspection.fault,
            });
        }
        findings
    }

    /// Blocks.
    pub(crate) fn check_own_files(&self) -> std::io::Result<()> {
        self.own.check()?;
        files::read::<()>(&self.folder.join(super::machine::FILE_NAME))?;
        let group = self
            .group()
            .map_err(|it| std::io::Error::other(it.message()))?;
        group.check_log()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replica_is_judged_by_the_majority() {
        for (digests, has_majority, verdicts) in [
            ([Some(1), Some(1), Some(1)], true, "..."),
            ([Some(1), Some(2), Some(1)], true, ".x."),
            ([Some(1), None, Some(1)], true, ".?."),
            ([Some(1), None, Some(2)], false, "x?x"),
            ([Some(1), None, None], false, ".??"),
        ] {
            let mut inspections = digests.map(|digest| InspectResponse {
                digest,
                ..InspectResponse::default()
            });
            assert_eq!(compare(&mut inspections), has_majority);
            let found = inspections.map(|it| match (it.damaged, it.fault.is_empty()) {
                (true, _) => 'x',
                (false, true) => '.',
                (false, false) => '?',
            });
            assert_eq!(String::from_iter(found), verdicts);
        }
    }
}
