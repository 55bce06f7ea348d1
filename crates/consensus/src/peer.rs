//! A peer's address, and asking a peer whether it runs or leads.

use std::time::Duration;

use tamarack_proto::raft::ProbeRequest;
use tamarack_proto::raft::raft_service_client::RaftServiceClient;
use tokio::time::timeout;
use tonic::Status;

use crate::directory::{Directory, Lane, describe_failure};

const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub id: u64,
    /// The member that runs it.
    pub member: u64,
}

pub(crate) async fn probe(
    directory: &Directory,
    peer: Peer,
    as_leader: bool,
) -> Result<(), Status> {
    let mut client = RaftServiceClient::new(directory.channel(peer.member, Lane::Control)?);
    let request = ProbeRequest {
        to: peer.id,
        as_leader,
    };
    let answer = timeout(PROBE_TIMEOUT, client.probe(request)).await;
    let answer = answer.map_err(|_| Status::unavailable("it does not answer"))?;
    answer.map(drop).map_err(describe_failure)
}
