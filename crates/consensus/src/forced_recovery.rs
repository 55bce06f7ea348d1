//! Making one peer the whole of its group, when the others are lost for good.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use openraft::impls::leader_id_adv::LeaderId;
use openraft::storage::{RaftLogStorage, RaftLogStorageExt};
use openraft::{EntryPayload, LogIdOptionExt, RaftLogReader};
use tamarack_durable::Watermarks;

use crate::group::Group;
use crate::machine::{Machine, decode_progress};
use crate::on_disk;
use crate::peer::Peer;
use crate::wire::{Entry, LogId, Membership, PeerInfo, Vote};

/// Appends to a stopped peer's log a membership in which `survivor` is the only voter. Started
/// under that id, the peer elects itself and commits all that its log has. The id must be new, so
/// that the old group cannot reach it if it comes back after all.
pub async fn force_recovery(
    folder: PathBuf,
    machine: Arc<dyn Machine>,
    watermarks: Arc<Watermarks>,
    survivor: Peer,
    epoch: u64,
) -> io::Result<()> {
    let (mut log, progress) = on_disk(move || {
        let progress = decode_progress(&machine.progress()?)?;
        Ok((Group::open(&folder, machine, &watermarks)?.0, progress))
    })
    .await?;
    let mut last = log.get_log_state().await?.last_log_id;
    // The machine is ahead of the log if a checkpoint had only just been installed.
    if let Some(applied) = progress.last_log_id.filter(|&applied| Some(applied) > last) {
        log.purge(applied).await?;
        last = Some(applied);
    }
    let vote = log.read_vote().await?.map(|vote| vote.leader_id.term);
    let term = vote.max(last.map(|last| last.leader_id.term)).unwrap_or(0) + 1;
    log.save_vote(&Vote::new(term, survivor.id)).await?;
    let Peer { id, member } = survivor;
    let seats = BTreeMap::from([(id, PeerInfo { member, epoch })]);
    let alone = Membership::new(vec![BTreeSet::from([id])], seats).map_err(io::Error::other)?;
    let entry = Entry {
        log_id: LogId::new(LeaderId { term, node_id: id }, last.next_index()),
        payload: EntryPayload::Membership(alone),
    };
    log.blocking_append([entry]).await.map_err(io::Error::other)
}
