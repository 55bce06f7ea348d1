//! Sending Raft's messages.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::type_config::alias::SnapshotOf;
use openraft::{RaftNetworkFactory, RaftNetworkV2};
use tamarack_proto::raft::raft_service_client::RaftServiceClient;
use tamarack_proto::raft::{self as api, InstallRequest, ProbeRequest};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Response, Status};

use crate::checkpoint::{Checkpoint, SnapshotSource};
use crate::directory::{Directory, Lane};
use crate::on_disk;
use crate::wire::{self, PeerInfo, Types, Vote};

/// For a peer that answers pings and does nothing else. One that is gone is noticed sooner.
const REPLY_TIMEOUT: Duration = Duration::from_secs(60);

pub struct Network(pub Arc<Directory>);

impl RaftNetworkFactory<Types> for Network {
    type Network = PeerClient;

    async fn new_client(&mut self, peer: u64, info: &PeerInfo) -> PeerClient {
        PeerClient {
            directory: Arc::clone(&self.0),
            to: peer,
            member: info.member,
        }
    }
}

pub struct PeerClient {
    directory: Arc<Directory>,
    to: u64,
    member: u64,
}

impl PeerClient {
    fn client(
        &self,
        lane: Lane,
    ) -> Result<RaftServiceClient<tamarack_proto::Link>, Unreachable<Types>> {
        let channel = self.directory.channel(self.member, lane);
        Ok(RaftServiceClient::new(channel.map_err(unreachable)?))
    }

    async fn ask_for_vote(
        &self,
        request: VoteRequest<Types>,
        pre_vote: bool,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        let request = api::VoteRequest {
            to: self.to,
            ballot: Some(wire::pack_vote(request.vote)),
            last: request.last_log_id.map(wire::pack_id),
            pre_vote,
            transfer: request.leadership_transfer,
        };
        let response = reply(self.client(Lane::Control)?.vote(request), 0).await?;
        Ok(VoteResponse::new(
            wire::unpack_vote(response.ballot.unwrap_or_default()),
            response.last.map(wire::unpack_id),
            response.granted,
        ))
    }

    async fn install(
        &self,
        vote: Vote,
        source: SnapshotSource,
    ) -> Result<Vote, Unreachable<Types>> {
        // No checkpoint is made for a peer that is down.
        let probe = ProbeRequest {
            to: self.to,
            as_leader: false,
        };
        reply(self.client(Lane::Control)?.probe(probe), 0).await?;
        let checkpoint = on_disk(|| Checkpoint::of(source)).await;
        let checkpoint = checkpoint.map_err(unreachable)?;
        Checkpoint::check_vote(&checkpoint.progress, &vote).map_err(unreachable)?;
        let first = InstallRequest {
            to: self.to,
            ballot: Some(wire::pack_vote(vote)),
            progress: Some(wire::pack_progress(&checkpoint.progress)),
            ..InstallRequest::default()
        };
        let (pieces, requests) = mpsc::channel(2);
        // If reading fails, the receiver misses the last request, and says so.
        tokio::task::spawn_blocking(move || -> io::Result<()> { checkpoint.send(&pieces) });
        let requests = tokio_stream::once(first).chain(ReceiverStream::new(requests));
        let response = self.client(Lane::Bulk)?.install(requests).await;
        let ballot = response.map_err(unreachable)?.into_inner().ballot;
        Ok(wire::unpack_vote(ballot.unwrap_or_default()))
    }
}

fn unreachable(error: impl std::error::Error + 'static) -> Unreachable<Types> {
    Unreachable::new(&error)
}

/// Allows a second more for each megabyte that is sent.
async fn reply<T>(
    call: impl Future<Output = Result<Response<T>, Status>>,
    bytes: usize,
) -> Result<T, Unreachable<Types>> {
    let limit = REPLY_TIMEOUT + Duration::from_micros(bytes as u64);
    let reply = tokio::time::timeout(limit, call).await;
    let response = reply.map_err(unreachable)?.map_err(unreachable)?;
    Ok(response.into_inner())
}

impl RaftNetworkV2<Types> for PeerClient {
    type SnapshotData = SnapshotSource;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _option: RPCOption,
    ) -> Result<AppendEntriesResponse<Types>, RPCError<Types>> {
        let bytes = request.entries.iter().map(wire::payload_bytes).sum();
        let request = api::AppendRequest {
            to: self.to,
            ballot: Some(wire::pack_vote(request.vote)),
            previous: request.prev_log_id.map(wire::pack_id),
            entries: request.entries.iter().map(wire::pack_entry).collect(),
            committed: request.leader_commit.map(wire::pack_id),
        };
        let mut client = self.client(Lane::for_bytes(bytes))?;
        let response = reply(client.append(request), bytes).await?;
        Ok(match response.higher {
            Some(higher) => AppendEntriesResponse::HigherVote(wire::unpack_vote(higher)),
            None if response.conflict => AppendEntriesResponse::Conflict,
            None => AppendEntriesResponse::Success,
        })
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _option: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.ask_for_vote(request, false).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _option: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.ask_for_vote(request, true).await
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: SnapshotOf<Types, SnapshotSource>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _option: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        tokio::select! {
            vote = self.install(vote, snapshot.snapshot) => Ok(SnapshotResponse::new(vote?)),
            closed = cancel => Err(closed.into()),
        }
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _option: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        let request = api::TransferRequest {
            to: self.to,
            ballot: Some(wire::pack_vote(*request.from_leader())),
            successor: *request.to_node_id(),
            last: request.last_log_id().copied().map(wire::pack_id),
        };
        reply(self.client(Lane::Control)?.transfer(request), 0).await?;
        Ok(Ok(()))
    }
}
