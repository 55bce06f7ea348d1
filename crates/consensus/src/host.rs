//! Receiving Raft's messages, for all the peers that a member runs.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use openraft::Snapshot;
use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse, TransferLeaderRequest};
use parking_lot::RwLock;
use tamarack_durable::Watermarks;
use tamarack_proto::raft::raft_service_server::{RaftService, RaftServiceServer};
use tamarack_proto::raft::{
    AppendRequest, AppendResponse, InstallRequest, InstallResponse, ProbeRequest, ProbeResponse,
    TransferRequest, TransferResponse, VoteRequest, VoteResponse,
};
use tamarack_proto::{Credentials, MOST_MESSAGE_BYTES};
use tokio::sync::mpsc;
use tonic::{Request, Response, Status, Streaming};

use crate::checkpoint::{Checkpoint, SnapshotSource};
use crate::directory::Directory;
use crate::group::{Group, unavailable};
use crate::machine::Machine;
use crate::{on_disk, wire};

pub struct Host {
    pub directory: Arc<Directory>,
    /// Of the member's folder.
    pub watermarks: Arc<Watermarks>,
    pub(crate) groups: RwLock<HashMap<u64, Arc<Group>>>,
}

impl Host {
    pub fn new(credentials: Credentials, watermarks: Arc<Watermarks>) -> Arc<Host> {
        Arc::new(Host {
            directory: Arc::new(Directory::new(credentials)),
            watermarks,
            groups: RwLock::default(),
        })
    }

    pub fn service(self: &Arc<Self>) -> RaftServiceServer<Host> {
        RaftServiceServer::from_arc(Arc::clone(self)).max_decoding_message_size(MOST_MESSAGE_BYTES)
    }

    /// Starts a peer, which then gets its messages. Of the entries that it has applied, it keeps
    /// the last `log_bytes`.
    pub async fn start(
        &self,
        peer: u64,
        folder: &Path,
        machine: Arc<dyn Machine>,
        log_bytes: u64,
    ) -> io::Result<Arc<Group>> {
        let (directory, watermarks) = (Arc::clone(&self.directory), Arc::clone(&self.watermarks));
        let group = Group::start(directory, watermarks, peer, folder, machine, log_bytes).await?;
        self.groups.write().insert(peer, Arc::clone(&group));
        Ok(group)
    }

    /// By the id of its peer here.
    pub fn group(&self, peer: u64) -> Result<Arc<Group>, Status> {
        let group = self.groups.read().get(&peer).cloned();
        group.ok_or_else(|| Status::unavailable("it is not running there"))
    }

    /// Returns once the peer has stopped. Its log closes when the last call has let go of it.
    pub async fn stop(&self, peer: u64) {
        let group = self.groups.write().remove(&peer);
        if let Some(group) = group {
            group.raft.shutdown().await.ok();
        }
    }
}

type Answer<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl RaftService for Host {
    async fn append(&self, request: Request<AppendRequest>) -> Answer<AppendResponse> {
        let request = request.into_inner();
        let group = self.group(request.to)?;
        if let Some(committed) = request.committed {
            group.note_committed(committed.index + 1);
        }
        if !request.entries.is_empty() {
            group.wait_for_room().await;
        }
        let entries = request.entries.into_iter().map(wire::unpack_entry);
        let request = AppendEntriesRequest {
            vote: wire::unpack_vote(request.ballot.unwrap_or_default()),
            prev_log_id: request.previous.map(wire::unpack_id),
            entries: entries.collect::<Result<_, _>>()?,
            leader_commit: request.committed.map(wire::unpack_id),
        };
        let mut response = AppendResponse::default();
        let outcome = group.raft.append_entries(request).await;
        match outcome.map_err(unavailable)? {
            AppendEntriesResponse::Success => {}
            AppendEntriesResponse::Conflict => response.conflict = true,
            AppendEntriesResponse::HigherVote(vote) => {
                response.higher = Some(wire::pack_vote(vote))
            }
            AppendEntriesResponse::PartialSuccess(_) => return Err(unavailable("not all written")),
        }
        Ok(Response::new(response))
    }

    async fn vote(&self, request: Request<VoteRequest>) -> Answer<VoteResponse> {
        let request = request.into_inner();
        let group = self.group(request.to)?;
        let candidacy = openraft::raft::VoteRequest {
            vote: wire::unpack_vote(request.ballot.unwrap_or_default()),
            last_log_id: request.last.map(wire::unpack_id),
            leadership_transfer: request.transfer,
        };
        let response = match request.pre_vote {
            true => group.raft.pre_vote(candidacy).await,
            false => group.raft.vote(candidacy).await,
        };
        let response = response.map_err(unavailable)?;
        Ok(Response::new(VoteResponse {
            ballot: Some(wire::pack_vote(response.vote)),
            granted: response.vote_granted,
            last: response.last_log_id.map(wire::pack_id),
        }))
    }

    async fn install(
        &self,
        request: Request<Streaming<InstallRequest>>,
    ) -> Answer<InstallResponse> {
        let mut requests = request.into_inner();
        let first = requests.message().await?.unwrap_or_default();
        let scratch = self.group(first.to)?.scratch.clone();
        let progress = wire::unpack_progress(first.progress.unwrap_or_default())?;
        let vote = wire::unpack_vote(first.ballot.unwrap_or_default());
        // Release 0.1 does not check before it sends.
        Checkpoint::check_vote(&progress, &vote).map_err(unavailable)?;
        let (pieces, queue) = mpsc::channel(2);
        let relay = async move {
            while let Ok(Some(request)) = requests.message().await
                && pieces.send(request).await.is_ok()
            {}
        };
        let receive = on_disk(move || Checkpoint::receive(&scratch, progress, queue));
        tracing::info!("replica {} is receiving a checkpoint", first.to);
        let checkpoint = tokio::join!(receive, relay).0.map_err(unavailable)?;
        let snapshot = Snapshot {
            meta: checkpoint.progress.clone(),
            snapshot: SnapshotSource::Received(checkpoint),
        };
        let group = self.group(first.to)?;
        let installed = group.raft.install_full_snapshot(vote, snapshot).await;
        Ok(Response::new(InstallResponse {
            ballot: Some(wire::pack_vote(installed.map_err(unavailable)?.vote)),
        }))
    }

    async fn transfer(&self, request: Request<TransferRequest>) -> Answer<TransferResponse> {
        let request = request.into_inner();
        let announcement = TransferLeaderRequest::new(
            wire::unpack_vote(request.ballot.unwrap_or_default()),
            request.successor,
            request.last.map(wire::unpack_id),
        );
        let group = self.group(request.to)?;
        let outcome = group.raft.handle_transfer_leader(announcement).await;
        outcome.map_err(unavailable)?.map_err(unavailable)?;
        Ok(Response::new(TransferResponse {}))
    }

    async fn probe(&self, request: Request<ProbeRequest>) -> Answer<ProbeResponse> {
        let request = request.into_inner();
        let group = self.group(request.to)?;
        if let Some(fault) = group.fault() {
            return Err(unavailable(fault));
        }
        if request.as_leader {
            drop(group.confirm().await?);
        }
        Ok(Response::new(ProbeResponse {}))
    }
}
